// Cholesky's method for a small, well-conditioned information. It calls no LAPACK, so a thread may
// use it. The rank is given, and not decided here.
#pragma once

#include "algebra/blocked.h"
#include "irls/step_solver.h"

namespace fastirls {

// The expected information is too near to singular for this solver.
struct IllConditioned : std::exception {};

class SmallSolver final : public StepSolver {
 public:
  // The least share of a column's sum of squares that the others must leave unexplained.
  static constexpr double kLeastPivot = 1e-7;

  // No step changes the coefficients that are marked, of which there may be fewer than all.
  void leave_out(const arma::uvec& fixed) {
    fixed_ = fixed;
    basis.reset();
  }
  bool has(Index j) const { return j >= static_cast<Index>(fixed_.n_elem) || fixed_[j] == 0; }

  SumsRequest needs(bool observed) const override { return {Products::gram, observed}; }

  bool factorise(Point& point) override {
    Gram& gram = point.quadratic.gram;
    gram = unshifted(std::move(gram));
    const Index p = gram.shape.columns;
    root_.set_size(p, p);
    norms_.set_size(p);
    definite_ = true;
    for (Index j = 0; j < p && definite_; ++j) {
      double* column = root_.colptr(j);
      for (Index i = 0; i <= j; ++i) column[i] = has(j) ? gram(i, j) : 0;
      norms_[j] = std::sqrt(std::abs(column[j]));
      substitute(root_, 0, j, column);
      const double pivot = column[j] - kernels().dot(column, column, j);
      definite_ = !has(j) || pivot > kLeastPivot * norms_[j] * norms_[j];
      column[j] = std::sqrt(pivot);
    }
    if (!definite_ && !point.request.observed) throw IllConditioned();
    return true;
  }

  bool is_positive_definite() const override { return definite_; }
  Step solve(const Point& point) const override {
    Step step{arma::vec(point.quadratic.score)};
    step.decrement = variance_of(step.change);
    substitute_upwards(root_, step.change);
    return step;
  }
  const arma::vec& column_norms() const override { return norms_; }

  // x' information^-1 x, for an x that is zero before `first`. It is overwritten.
  double variance_of(arma::vec& x, Index first = 0) const {
    substitute(root_, first, length_of(x), x.memptr());
    return kernels().dot(x.memptr(), x.memptr(), length_of(x));
  }

 private:
  arma::uvec fixed_;
  arma::mat root_;
  arma::vec norms_;
  bool definite_ = false;
};

}  // namespace fastirls
