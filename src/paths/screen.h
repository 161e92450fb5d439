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
        score_(std::move(score)) {
    for (const Group& group : coordinates.groups())
      bounds_.push_back({group.norm(score_), group.lasso});
  }

  // Takes the residuals at a new point. Returns the groups whose scores there may reach the lasso's
  // at this strength.
  Indices candidates(arma::vec residuals, double strength) {
    // For the rounding in the variance of a column whose mean is large.
    constexpr double kMargin = 1.01;
    const double squares = arma::accu(arma::square(residuals_));
    const double c = squares > 0 ? arma::accu(residuals % residuals_) / squares : 0;
    const double change =
        kMargin * root_weight_ * std::sqrt(arma::accu(arma::square(residuals - c * residuals_)));
    residuals_ = std::move(residuals);
    score_ *= c;
    Indices groups(bounds_.size());
    Index count = 0;
    Index g = 0;
    for (Bound& bound : bounds_) {
      bound.norm = std::abs(c) * bound.norm + change;
      // The processor could not foresee a branch here.
      groups[count] = g++;
      count += bound.norm < strength * bound.lasso ? 0 : 1;
    }
    groups.resize(count);
    return groups;
  }

  // Takes in the scores of some groups, and returns them with its estimates of the others.
  const arma::vec& with_scores(const Slice& found, const arma::vec& own) {
    found.scatter(own, score_);
    for (const Index g : found.groups) bounds_[g].norm = coordinates_.groups()[g].norm(score_);
    return score_;
  }

 private:
  // For a group: the most that the norm of its score can be, and its lasso.
  struct Bound {
    double norm;
    double lasso;
  };

  const Coordinates& coordinates_;
  double root_weight_;
  arma::vec residuals_;
  arma::vec score_;
  std::vector<Bound> bounds_;
};

}  // namespace fastirls
