// Maximising a mixed model's marginal likelihood.
#pragma once

#include "mixed/hessian.h"

namespace fastirls {

struct MixedOptimum {
  Point point;
  InverseHessian hessian = {};
  // The fall in the loss that Newton's step still promises.
  double decrement = kInfinity;
  int iterations = 0;
  bool converged = false;
};

// The likelihood is left at the optimum. Unless it `is_final`, as for a profile, the Hessian is
// approximate and no other start is tried. Throws NoValidStart.
MixedOptimum maximise_mixed(MixedObjective& objective, Problem& problem, const arma::vec& start,
                            bool is_final);

}  // namespace fastirls
