// What the methods that minimise a quadratic plus the penalty take and give.
#pragma once

#include "penalty/coordinates.h"

namespace fastirls {

// A score must pass the lasso's by this share, so that a copy of a free column stays out.
constexpr double kEntryMargin = 1e-10;
// A ridge that keeps rounding from sending a step along a flat direction, as a share of the
// curvature of a standardised column.
constexpr double kLeastCurvature = 1e-14;

// A point in all the coordinates. Its score is minus the gradient of half the deviance.
struct Estimate {
  arma::vec at;
  arma::vec score;
  double deviance = 0;
};

// A step stops when the fall that remains is below `least`; or, unless no other step will follow,
// below `share` of its own.
struct StepAccuracy {
  double share = 0;
  double least = 0;
  // A predicted fall below this may be lost to rounding.
  double negligible = 0;
  bool is_only_step = false;

  double enough(double fall) const { return std::max(least, is_only_step ? 0 : share * fall); }
};

struct Progress {
  // In the deviance plus twice the penalty.
  double fall = 0;
  bool exact = false;
};

// Whether a group at zero would move, at this strength.
inline bool would_enter(const Group& group, const arma::vec& score, double strength) {
  return group.norm(score) > strength * group.lasso * (1 + kEntryMargin) &&
         (score[group.first] > 0 ? group.limits.high : group.limits.low) != 0;
}

}  // namespace fastirls
