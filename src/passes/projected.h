// The sums for columns U = X T - F G: some combinations of the regressors, less the absorbed
// effects that nearly explain them. U is formed row by row, so nothing cancels in its products.
// The rows' prior weights stand for W.
#pragma once

#include "design/effects.h"
#include "effects/lanes.h"
#include "passes/pass.h"

namespace fastirls {

struct ProjectedPass {
  const Effects& effects;
  const arma::mat& mixtures;     // T
  const arma::mat& projections;  // G
  // They become U'WU, and F'WU with one column to spare.
  arma::mat& products;
  arma::mat& by_level;
  // Room for G, in lanes.
  std::vector<LaneTable>& tables;

  struct Result {};
  Sweep<Result> on(const Data& data) const;
};

}  // namespace fastirls
