// Factors whose levels have coefficients but no columns, so that a solver must eliminate them.
#pragma once

#include <array>

#include "simd/level_kernels.h"

namespace fastirls {

// Looking up a row's level and adding to its sum, in multiply-adds.
constexpr double kLevelWork = 48;

// The first factor is eliminated exactly, with its slopes, so it should have the most columns. A
// slope is one more factor, which has the same codes as the one that it follows.
struct Effects {
  Index rows = 0;
  std::vector<AbsorbedFactor> factors = {};

  Index levels() const {
    return factors.empty() ? 0 : factors.back().first + factors.back().levels;
  }
  FactorList list() const { return {factors.data(), static_cast<Index>(factors.size())}; }
  bool has_slopes() const { return list().has_slopes(); }
  // How many columns each level of factor k has: its own, and its slopes.
  Index depth(Index k) const {
    Index end = k + 1;
    while (end < list().count && factors[end].is_slope()) ++end;
    return end - k;
  }
  void add(const int* codes, Index count) { factors.push_back({codes, count, levels()}); }
  // For the last factor.
  void add_slope(const double* values) {
    factors.push_back({factors.back().codes, factors.back().levels, levels(), values});
  }

  // Calls visit(factors). A few come as an array, which a loop over rows can keep in registers.
  template <typename Visit>
  void with_factors(Visit visit) const {
    switch (factors.size()) {
      case 1:
        return visit(std::array<AbsorbedFactor, 1>{factors[0]});
      case 2:
        return visit(std::array{factors[0], factors[1]});
      case 3:
        return visit(std::array{factors[0], factors[1], factors[2]});
      default:
        return visit(factors);
    }
  }
};

}  // namespace fastirls
