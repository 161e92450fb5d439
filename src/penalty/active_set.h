// The minimum of a quadratic plus the penalty, by an active-set method: Newton's step on the free
// groups, by conjugate gradients, cut where a group reaches zero or a limit.
#pragma once

#include "penalty/face_inverse.h"

namespace fastirls {

// A point in all the coordinates, with minus the derivative of half the deviance there.
struct Estimate {
  arma::vec at;
  arma::vec slope;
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

  // Moves the groups in `scope` to the minimum of half the deviance's quadratic plus `strength`
  // times the penalty. The deviance, and the slope in the scope, follow the quadratic.
  Progress minimise(const std::shared_ptr<const Curvature>& curvature, const Slice& scope,
                    double strength, const StepAccuracy& accuracy, Estimate& estimate);

 private:
  const Coordinates& coordinates_;
  const Executor& executor_;
  FaceInverse inverse_;
};

// Whether a group at zero would move, at this strength.
bool would_enter(const Group& group, const arma::vec& slope, double strength);

// The penalty for a strength of 1, and its derivative in the groups that are not zero.
double penalty_at(const Coordinates& coordinates, const Slice& scope, const arma::vec& at);
arma::vec penalty_slope(const Coordinates& coordinates, const arma::vec& at);

}  // namespace fastirls
