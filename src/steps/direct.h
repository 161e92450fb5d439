// The step solvers that make a triangular root of the information.
#pragma once

#include "steps/ranked.h"

namespace fastirls {

class DirectSolver : public RankedSolver {
 public:
  using RankedSolver::RankedSolver;

  bool factorise(Point& point) final {
    // Single precision leaves a step five digits at this eigenvalue.
    constexpr double kRoughEnough = 1e-3;
    const bool complete = decompose(point, fixed_or_aliased());
    smallest_eigenvalue_ = root_.smallest_eigenvalue();
    if (point.request.products == Products::rough_gram && !(smallest_eigenvalue_ > kRoughEnough)) {
      too_weak_ = true;
      return false;
    }
    if (std::exchange(has_rank_, true) || !may_hide_aliasing(problem_, root_, smallest_eigenvalue_))
      return complete;
    aliasing_.emplace(find_aliasing(problem_))
        .move_off_aliased(problem_.fixed, point.at.coefficients);
    return factorise(point);
  }
  bool is_positive_definite() const final {
    // With this error, only about three digits of the root are right.
    constexpr double kLargestError = 1e-3;
    return smallest_eigenvalue_ > 0 && error() < kLargestError;
  }
  Step solve(const Point& point) const final {
    const arma::vec half = half_step(point);
    return {root_.backward(half), arma::accu(arma::square(half))};
  }
  double decrement(const Point& point) const final {
    return arma::accu(arma::square(root_.forward(point.quadratic.score)));
  }
  arma::uvec left_out() const final { return root_.missing(); }
  const arma::vec& column_norms() const final { return root_.norms; }
  Covariance covariance() const final { return root_.covariance(problem_.executor); }
  double log_determinant() const final { return root_.log_determinant(); }

  double smallest_eigenvalue() const final { return smallest_eigenvalue_; }
  arma::vec scattered_change(int number) const final {
    return root_.backward(scattered_direction(problem_.columns(), number));
  }
  arma::vec divide(const std::vector<double>& score) const final { return root_.solve(score); }
  std::optional<arma::vec> divide_singular(const Quadratic& sums) const final;
  Products singular_needs() const final { return Products::gram; }
  Conclusion conclude() final;

 protected:
  // An estimate of the root's relative error.
  virtual double error() const { return kEpsilon / std::sqrt(smallest_eigenvalue_); }
  // Sets the root. False if it needs another sweep.
  virtual bool decompose(const Point& point, const arma::uvec& left_out) = 0;
  // Solves R'x = score.
  virtual arma::vec half_step(const Point& point) const {
    return root_.forward(point.quadratic.score);
  }

  CholeskyFactor root_;
  // Whether single precision has been found not to do.
  bool too_weak_ = false;

 private:
  bool has_rank_ = false;
  double smallest_eigenvalue_ = 1;
};

}  // namespace fastirls
