// The minimum of a quadratic plus the penalty, by an active-set method: Newton's step on the free
// groups, by conjugate gradients, cut where a group reaches zero or a limit.
#pragma once

#include "penalty/free_set_inverse.h"

namespace fastirls {

// A point in all the coordinates. Its score is minus the gradient of half the deviance.
struct Estimate {
  arma::vec at;
  arma::vec score;
  double deviance = 0;
};

// A step stops when the fall that remains is below `share` of its own, or below `least`.
struct StepAccuracy {
  double share = 0;
  double least = 0;
};

struct Progress {
  // In the deviance plus twice the penalty.
  double fall = 0;
  bool exact = false;
};

class ActiveSet {
 public:
  ActiveSet(const Coordinates& coordinates, const Executor& executor)
      : coordinates_(coordinates), executor_(executor), inverse_(coordinates, executor) {}

  // Moves the groups of the working set to the minimum of the quadratic approximation of half the
  // deviance, plus `strength` times the penalty. The estimate's deviance, and its score in the
  // working set, become those of the approximation.
  Progress minimise(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
                    double strength, const StepAccuracy& accuracy, Estimate& estimate);

 private:
  const Coordinates& coordinates_;
  const Executor& executor_;
  FreeSetInverse inverse_;
};

// Whether a group at zero would move, at this strength.
bool would_enter(const Group& group, const arma::vec& score, double strength);

// The penalty for a strength of 1, and its derivative in the groups that are not zero.
double penalty_at(const Coordinates& coordinates, const Slice& working_set, const arma::vec& at);
arma::vec penalty_gradient(const Coordinates& coordinates, const arma::vec& at);

}  // namespace fastirls
