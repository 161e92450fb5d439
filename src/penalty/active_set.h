// The minimum of a quadratic plus the penalty, by an active-set method: Newton's step on the free
// groups, by conjugate gradients, cut where a group reaches zero or a limit.
#pragma once

#include "penalty/estimate.h"
#include "penalty/free_set_inverse.h"

namespace fastirls {

class ActiveSet {
 public:
  ActiveSet(const Coordinates& coordinates, const Executor& executor)
      : coordinates_(coordinates), executor_(executor), inverse_(coordinates, executor) {}

  // As Minimiser::minimise().
  Progress minimise(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
                    double strength, const StepAccuracy& accuracy, Estimate& estimate);
  void expect_slow_iterations() { inverse_.expect_slow_iterations(); }

 private:
  const Coordinates& coordinates_;
  const Executor& executor_;
  FreeSetInverse inverse_;
};

}  // namespace fastirls
