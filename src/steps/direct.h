// The step solvers that make a triangular root of the information.
#pragma once

#include "irls/step_solver.h"
#include "steps/aliasing.h"

namespace fastirls {

class DirectSolver : public StepSolver {
 public:
  DirectSolver(const Problem& problem, std::shared_ptr<Rank> rank)
      : executor_(problem.executor), rank_(std::move(rank)) {}

  void factorise(Point& point) final {
    do {
      root_ = decompose(point.quadratic, rank_->left_out(point.coefficients()));
      smallest_eigenvalue_ = root_.smallest_eigenvalue();
    } while (rank_->settle(root_, smallest_eigenvalue_, point.at.coefficients));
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
  double log_determinant() const final { return root_.log_determinant(); }

  const Root& root() const { return root_; }
  double smallest_eigenvalue() const { return smallest_eigenvalue_; }
  bool is_indefinite() const { return root_.smallest_pivot < kIndefinite; }

 protected:
  virtual Root decompose(const Quadratic& quadratic, const arma::uvec& left_out) = 0;
  // Solves R'x = score.
  virtual arma::vec half_step(const Point& point) const {
    return root_.forward(point.quadratic.score);
  }

  const Executor& executor_;

 private:
  // A relative pivot more negative than this is no rounding error.
  static constexpr double kIndefinite = -1e-6;

  std::shared_ptr<Rank> rank_;
  Root root_;
  double smallest_eigenvalue_ = 1;
};

// Its relative error is about the machine epsilon over the smallest eigenvalue.
class CholeskySolver final : public DirectSolver {
 public:
  using DirectSolver::DirectSolver;
  Products needs() const override { return Products::gram; }
  bool is_positive_definite() const override {
    return !is_indefinite() && smallest_eigenvalue() > kSingular;
  }
  Covariance covariance() const override { return root().covariance(executor_); }

 private:
  // At this eigenvalue only two digits of the root are right.
  static constexpr double kSingular = 1e-14;

  Root decompose(const Quadratic& quadratic, const arma::uvec& left_out) override {
    return cholesky(quadratic.gram, left_out, 0, executor_);
  }
};

// Its relative error is about the machine epsilon over the square root of the smallest eigenvalue.
class QrSolver final : public DirectSolver {
 public:
  using DirectSolver::DirectSolver;
  Products needs() const override { return Products::triangles; }
  bool is_positive_definite() const override {
    return !is_indefinite() && smallest_eigenvalue() > kSingular;
  }
  Covariance covariance() const override { return root().covariance_root(executor_); }

 private:
  // At this eigenvalue only four digits of the root are right.
  static constexpr double kSingular = 1e-24;

  Root decompose(const Quadratic& quadratic, const arma::uvec& left_out) override {
    RotatedSystem system = from_triangle(quadratic.positive, left_out, nullptr, executor_);
    rotated_ = std::move(system.rotated);
    if (quadratic.negative.size == 0) return std::move(system.root);
    return subtract(system.root, quadratic.negative, executor_);
  }
  // Observed weights can be zero where the score is not, which no right-hand side can express.
  arma::vec half_step(const Point& point) const override {
    return point.order.observed ? DirectSolver::half_step(point) : rotated_;
  }

  arma::vec rotated_;
};

}  // namespace fastirls
