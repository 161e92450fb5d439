// A design of regressors, followed by an indicator for every level of some absorbed factors.
//
// It gives only X b and X'v. What takes the place of X'WX is in effects/.
#pragma once

#include <array>

#include "design/design.h"

namespace fastirls {

// Looking up a row's level and adding to its sum, in multiply-adds.
constexpr double kLevelWork = 48;

struct AbsorbedFactor {
  const int* codes = nullptr;  // from 1
  Index levels = 0;
  // How many levels the earlier factors have.
  Index first = 0;

  // A row's level, counted over all the factors.
  Index level(Index row) const { return first + codes[row] - 1; }
};

// The first factor is eliminated exactly, so it should have the most levels.
struct Effects {
  Index rows = 0;
  std::vector<AbsorbedFactor> factors = {};

  Index levels() const { return factors.back().first + factors.back().levels; }
  void add(const int* codes, Index count) {
    factors.push_back({codes, count, factors.empty() ? 0 : levels()});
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

class AbsorbedDesign final : public Design {
 public:
  AbsorbedDesign(std::unique_ptr<Design> regressors, Effects effects);

  const Design& regressors() const { return *regressors_; }
  const Effects& effects() const { return effects_; }

  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* coefficients) const override;
  std::vector<double> metric(const double* covariance, const Executor& executor) const override;
  Index sums_size(bool with_gram) const override;
  void collect(const double* sums, double* score, Gram* gram) const override;
  double work_per_row(bool with_gram) const override;

 private:
  std::unique_ptr<Design> regressors_;
  Effects effects_;
};

}  // namespace fastirls
