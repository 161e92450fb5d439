// Factors whose levels have coefficients but no columns, so that a solver must eliminate them.
#pragma once

#include <array>

#include "simd/level_kernels.h"

namespace fastirls {

// Looking up a row's level and adding to its sum, in multiply-adds.
constexpr double kLevelWork = 48;

// The first factor is eliminated exactly, so it should have the most levels.
struct Effects {
  Index rows = 0;
  std::vector<AbsorbedFactor> factors = {};

  Index levels() const {
    return factors.empty() ? 0 : factors.back().first + factors.back().levels;
  }
  FactorList list() const { return {factors.data(), static_cast<Index>(factors.size())}; }
  void add(const int* codes, Index count) { factors.push_back({codes, count, levels()}); }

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
