// The Hessian of a mixed model's objective, by differences of its exact gradient.
#pragma once

#include "mixed/objective.h"

namespace fastirls {

struct InverseHessian {
  // Made positive definite, so that it gives a step of a safe length.
  arma::mat for_steps;
  // Without the directions in which the objective is flat. In a linear model the coefficients'
  // block is that of known variances.
  arma::mat covariance = {};
  // The direction of the most negative curvature, if there is one.
  arma::vec downhill = {};
  // Whether the coefficients' block could be had, and is positive definite.
  bool definite = true;
  // How many directions are flat.
  int flat = 0;
};

// Unless it is `exact`, the coefficients' block is that of the penalised least squares, which needs
// no differences. The objective gets new slopes of its modes.
InverseHessian inverse_hessian(MixedObjective& objective, const Point& point, bool exact,
                               const Executor& executor);

}  // namespace fastirls
