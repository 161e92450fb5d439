// The logistic likelihood of each stratum's responses, given their sum. Every stratum has both
// zeros and ones, and its rows have one weight.
//
// The score is X'(y - E y) and the information X' Var(y) X, both given that sum.
#pragma once

#include "irls/model.h"
#include "passes/groups.h"

namespace fastirls {

class ConditionalModel final : public Model {
 public:
  explicit ConditionalModel(WholeGroups& strata);

  bool has_unit_scale() const override { return true; }
  // It always sums the information.
  Point expand(const Position& at, const SumsRequest& request) override;

  // Unless this is null, a sweep writes E y here.
  double* probabilities = nullptr;

 private:
  // Where the ones are the majority, it is the zeros that count as events, and eta changes sign.
  struct Stratum {
    Index events;
    double sign;
    double weight;
  };
  struct Sums {
    double log_likelihood = 0;
    Range eta;
    std::vector<double> products;
  };

  void add(const BlockProducts& products, GroupBlock& block, Sums& sums) const;

  WholeGroups& rows_;
  std::vector<Stratum, CacheAligned<Stratum>> strata_;
  // 1 in the rows that are events.
  std::vector<std::uint8_t> events_;
  double total_weight_ = 0;
  // For each row, on average.
  double recursion_work_ = 0;
};

}  // namespace fastirls
