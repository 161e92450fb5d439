// Which groups' scores must be found again, after the rows' residuals have changed.
//
// With r the rows' scores over the roots of their prior weights, a group's score is Q'r, where the
// columns of Q are orthogonal and have the root of the total weight as their length. So if r
// becomes c r + e, the score becomes c times the old one, give or take that root times |e|. Along a
// path e is small, and most groups are sure to stay out without their columns being read.
#pragma once

#include "penalty/coordinates.h"

namespace fastirls {

class Screen {
 public:
  // The columns of `coordinates` must be centred. `score` is in all of them, at these residuals.
  Screen(const Coordinates& coordinates, double weight, arma::vec residuals, arma::vec score)
      : coordinates_(coordinates),
        root_weight_(std::sqrt(weight)),
        residuals_(std::move(residuals)),
        score_(std::move(score)),
        error_bound_(coordinates.groups().size()) {}

  // Takes the residuals at a new point. Returns the groups that are in the model there, or may
  // enter at this strength.
  Slice candidates(arma::vec residuals, const arma::vec& at, double strength) {
    // For the rounding in the variance of a column whose mean is large.
    constexpr double kMargin = 1.01;
    const double squares = arma::accu(arma::square(residuals_));
    const double c = squares > 0 ? arma::accu(residuals % residuals_) / squares : 0;
    const double change = std::sqrt(arma::accu(arma::square(residuals - c * residuals_)));
    residuals_ = std::move(residuals);
    score_ *= c;
    error_bound_ = std::abs(c) * error_bound_ + kMargin * root_weight_ * change;
    Indices groups;
    for (Index g = 0; g < length_of(error_bound_); ++g) {
      const Group& group = coordinates_.groups()[g];
      if (group.norm(at) > 0 || !(group.norm(score_) + error_bound_[g] < strength * group.lasso))
        groups.push_back(g);
    }
    return coordinates_.slice(std::move(groups));
  }

  // Takes in the scores of some groups, and returns them with its estimates of the others.
  const arma::vec& with_scores(const Slice& found, const arma::vec& own) {
    found.scatter(own, score_);
    for (const Index g : found.groups) error_bound_[g] = 0;
    return score_;
  }

 private:
  const Coordinates& coordinates_;
  double root_weight_;
  arma::vec residuals_;
  arma::vec score_;
  // For each group, a bound on the error of that estimate of its score.
  arma::vec error_bound_;
};

}  // namespace fastirls
