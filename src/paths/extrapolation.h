// A guess at the next solution of a path, from a polynomial through the last few.
#pragma once

#include <deque>

#include "penalty/coordinates.h"

namespace fastirls {

class Extrapolation {
 public:
  // The polynomial is in log(lambda), or in lambda for a path that is piecewise linear.
  Extrapolation(const Coordinates& coordinates, bool piecewise_linear)
      : coordinates_(coordinates), piecewise_linear_(piecewise_linear) {
    // Groups without a penalty may be aliased. Nothing then corrects an error, and a high degree
    // would multiply it.
    Index unpenalised = 0;
    for (const Group& group : coordinates.single().groups())
      unpenalised += group.is_penalised() ? 0 : group.size;
    if (unpenalised > 1 + Index{coordinates.has_intercept()}) most_points_ = 2;
  }

  void add(double lambda, const arma::vec& at) {
    if (points_.size() == most_points_) points_.pop_back();
    points_.push_front({abscissa(lambda), at});
  }

  // Moves the groups of the working set from the last solution. None leaves or passes zero.
  void predict(double lambda, const Slice& working_set, arma::vec& at) const {
    constexpr double kLongestReach = 3;
    const double t = abscissa(lambda);
    if (points_.size() < 2 || !(points_[0].t - t <= kLongestReach * (points_[1].t - points_[0].t)))
      return;
    const arma::vec guess = polynomial(t, working_set);
    if (!guess.is_finite()) return;
    const double* own = guess.memptr();
    for (const Index g : working_set.groups) {
      const Group& group = coordinates_.groups()[g];
      double agreement = 0;
      for (Index j = 0; j < group.size; ++j) agreement += own[j] * at[group.first + j];
      const bool at_zero = group.lasso > 0 && agreement <= 0;
      for (Index j = group.first; j < group.first + group.size; ++j, ++own)
        at[j] = at_zero ? 0 : std::clamp(*own, group.limits.low, group.limits.high);
    }
  }

 private:
  struct Known {
    double t;
    arma::vec at;
  };

  double abscissa(double lambda) const { return piecewise_linear_ ? lambda : std::log(lambda); }

  // Newton's form. A term is about the error of the sum before it, so after the linear one each is
  // added only if the next is smaller.
  arma::vec polynomial(double t, const Slice& working_set) const {
    arma::vec sum = working_set.gather(points_[0].at);
    // The divided differences that end at the oldest point so far.
    std::vector<arma::vec> differences{sum};
    arma::vec term;
    double term_size = kInfinity;
    double product = 1;
    for (std::size_t i = 1; i < points_.size(); ++i) {
      arma::vec next = working_set.gather(points_[i].at);
      for (std::size_t k = 0; k < i; ++k) {
        differences[k].swap(next);
        next = (next - differences[k]) * (1 / (points_[i - k - 1].t - points_[i].t));
      }
      differences.push_back(next);
      product *= t - points_[i - 1].t;
      next *= product;
      const double size = kernels().dot(next.memptr(), next.memptr(), length_of(next));
      if (i > 2 && !(size < term_size)) break;
      if (i != 2) sum += i == 1 ? next : term;
      term = std::move(next);
      term_size = size;
    }
    return sum;
  }

  const Coordinates& coordinates_;
  bool piecewise_linear_;
  std::size_t most_points_ = 8;
  // The latest first.
  std::deque<Known> points_;
};

}  // namespace fastirls
