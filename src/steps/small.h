// Elimination for a small, well-conditioned information A. It calls no LAPACK, so a thread may use
// it. The rank is given, and not decided here.
//
// With A = L D L', it turns the rows of [A, I] into those of [D L', M], where M is the inverse of
// L. A step, M' D^-1 M score, is then two products, with no substitution to wait on.
#pragma once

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
    take(gram);
    const auto add_combination = kernels().add_combination;
    definite_ = true;
    for (Index k = 0; k < p_ && definite_; ++k) {
      if (!has(k)) continue;
      for (Index j = 0; j < k; ++j) scratch_[j] = -row(j)[k] * reciprocals_[j];
      // Row j of D L' is zero before its diagonal, and that of M after it.
      const Index end = width_ + padded(k);
      for (Index j = 0, from = k - k % kWidestVector; from < end; j += kBand) {
        const Index to = std::min(end, width_ + j + kBand);
        add_combination({row(j) + from, stride(), k - j}, to - from, &scratch_[j], row(k) + from);
        from = to;
      }
      definite_ = row(k)[k] > kLeastPivot * norms_[k] * norms_[k];
      reciprocals_[k] = 1 / row(k)[k];
    }
    if (!definite_ && !point.request.observed) throw IllConditioned();
    return true;
  }

  bool is_positive_definite() const override { return definite_; }
  Step solve(const Point& point) const override { return divide(point.quadratic.score.data()); }
  Step divide(const double* score) const {
    Step step;
    step.decrement = variance_of(score);
    double* change = &scratch_[width_];
    std::fill_n(change, width_, 0);
    kernels().add_combination(inverse_rows(), width_, scratch_.data(), change);
    step.change = arma::vec(change, p_);
    return step;
  }
  const arma::vec& column_norms() const override { return norms_; }

  // x' A^-1 x. It leaves D^-1 M x in the scratch.
  double variance_of(const double* x) const {
    double* own = &scratch_[width_];
    std::copy_n(x, p_, own);
    std::fill_n(scratch_.data(), p_, 0);
    pad(own, p_, 0);
    kernels().add_cross(inverse_rows(), {own, 0, 1}, width_, 1, scratch_.data(), 0);
    double sum = 0;
    for (Index k = 0; k < p_; ++k) {
      sum += scratch_[k] * scratch_[k] * reciprocals_[k];
      scratch_[k] *= reciprocals_[k];
    }
    return sum;
  }
  // The same for a column of the identity.
  double variance_of_column(Index j) const {
    double sum = 0;
    for (Index k = j; k < p_; ++k) sum += row(k)[width_ + j] * row(k)[width_ + j] * reciprocals_[k];
    return sum;
  }

 private:
  // How many columns of M are eliminated together.
  static constexpr Index kBand = 4 * kWidestVector;

  // The spare vector keeps long rows from competing for the same cache sets.
  Index stride() const { return 2 * width_ + (p_ > kBand ? kWidestVector : 0); }
  double* row(Index k) { return &rows_[stride() * k]; }
  const double* row(Index k) const { return &rows_[stride() * k]; }
  Columns inverse_rows() const { return {row(0) + width_, stride(), p_}; }

  void take(const Gram& gram) {
    p_ = gram.shape.columns;
    width_ = padded(p_);
    rows_.resize(stride() * p_);
    std::fill(rows_.begin(), rows_.end(), 0.0);
    reciprocals_.assign(p_, 0);
    scratch_.resize(2 * width_);
    norms_.set_size(p_);
    const bool is_dense = gram.shape.diagonal_count == 0;
    for (Index k = 0; k < p_; ++k) {
      double* own = row(k);
      for (Index j = k; j < p_; ++j) own[j] = is_dense ? gram.core()[j * p_ + k] : gram(k, j);
      own[width_ + k] = 1;
      norms_[k] = has(k) ? std::sqrt(std::abs(own[k])) : 0;
    }
  }

  arma::uvec fixed_;
  Index p_ = 0;
  Index width_ = 0;
  Buffer rows_;
  // Of D, and zero for a column that is left out.
  std::vector<double> reciprocals_;
  mutable Buffer scratch_;
  arma::vec norms_;
  bool definite_ = false;
};

}  // namespace fastirls
