// Which groups' slopes must be found again, after the rows' residuals have changed.
//
// With r the rows' scores over the roots of their prior weights, a group's slope is Q'r, where the
// columns of Q are orthogonal and have the root of the total weight as their length. So if r
// becomes c r + e, the slope becomes c times the old one, give or take that root times |e|. Along a
// path e is small, and most groups are sure to stay out without their columns being read.
#pragma once

#include "penalty/coordinates.h"

namespace fastirls {

class Screen {
 public:
  // The columns of `coordinates` must be centred. `slope` is in all of them, at these residuals.
  Screen(const Coordinates& coordinates, double weight, arma::vec residuals, arma::vec slope)
      : coordinates_(coordinates),
        root_weight_(std::sqrt(weight)),
        residuals_(std::move(residuals)),
        slope_(std::move(slope)),
        slack_(coordinates.groups().size()) {}

  // Moves on to the residuals at a point. Returns the groups that are in the model there, or may
  // enter at this strength.
  Slice doubtful(arma::vec residuals, const arma::vec& at, double strength) {
    // For the rounding in the variance of a column whose mean is large.
    constexpr double kMargin = 1.01;
    const double squares = arma::accu(arma::square(residuals_));
    const double c = squares > 0 ? arma::accu(residuals % residuals_) / squares : 0;
    const double change = std::sqrt(arma::accu(arma::square(residuals - c * residuals_)));
    residuals_ = std::move(residuals);
    slope_ *= c;
    slack_ = std::abs(c) * slack_ + kMargin * root_weight_ * change;
    Indices groups;
    for (Index g = 0; g < length_of(slack_); ++g) {
      const Group& group = coordinates_.groups()[g];
      if (group.norm(at) > 0 || !(group.norm(slope_) + slack_[g] < strength * group.lasso))
        groups.push_back(g);
    }
    return coordinates_.slice(std::move(groups));
  }

  // Takes in the slopes of some groups, and returns them with its estimates of the others.
  const arma::vec& with_slopes(const Slice& found, const arma::vec& own) {
    found.scatter(own, slope_);
    for (const Index g : found.groups) slack_[g] = 0;
    return slope_;
  }

 private:
  const Coordinates& coordinates_;
  double root_weight_;
  arma::vec residuals_;
  arma::vec slope_;
  // For each group, how far its true slope can be from that.
  arma::vec slack_;
};

}  // namespace fastirls
