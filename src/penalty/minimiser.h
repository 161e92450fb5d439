// The minimum of a quadratic plus the penalty, by the method that suits the problem.
//
// Coordinate descent needs no matrix and lets many coordinates enter and leave at once, but slows
// on correlated columns and on nearly as many as there are rows. The active set takes over once the
// descent's extra work would have paid for a Cholesky factor.
#pragma once

#include "penalty/active_set.h"
#include "penalty/coordinate_descent.h"

namespace fastirls {

class Minimiser {
 public:
  Minimiser(const Coordinates& coordinates, const Executor& executor);

  // Moves the groups of the working set to the minimum of the quadratic approximation of half the
  // deviance, plus `strength` times the penalty. The estimate's deviance, and its score in the
  // working set, become those of the approximation.
  Progress minimise(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
                    double strength, StepAccuracy accuracy, Estimate& estimate);

 private:
  Progress descend(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
                   double strength, const StepAccuracy& accuracy, Estimate& estimate);

  std::unique_ptr<CoordinateDescent> descent_;
  ActiveSet active_set_;
  // In multiply-adds.
  double extra_work_ = 0;
  bool descent_is_slow_ = false;
};

}  // namespace fastirls
