// The step solvers that make a triangular root of the information.
#pragma once

#include "irls/step_solver.h"
#include "steps/aliasing.h"

namespace fastirls {

class DirectSolver : public StepSolver {
 public:
  explicit DirectSolver(const Problem& problem) : problem_(problem), rank_(problem) {}

  bool factorise(Point& point) final {
    bool complete = false;
    do {
      complete = decompose(point, rank_.left_out(point.coefficients()));
      smallest_eigenvalue_ = root_.smallest_eigenvalue();
    } while (rank_.settle(root_, smallest_eigenvalue_, point.at.coefficients));
    return complete;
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

  const Root& root() const { return root_; }
  const Rank& rank() const { return rank_; }
  double smallest_eigenvalue() const { return smallest_eigenvalue_; }
  // An estimate of the root's relative error.
  virtual double error() const { return kEpsilon / std::sqrt(smallest_eigenvalue_); }

 protected:
  // Sets the root. False if it needs another sweep.
  virtual bool decompose(const Point& point, const arma::uvec& left_out) = 0;
  // Solves R'x = score.
  virtual arma::vec half_step(const Point& point) const {
    return root_.forward(point.quadratic.score);
  }

  const Problem& problem_;
  Root root_;

 private:
  Rank rank_;
  double smallest_eigenvalue_ = 1;
};

// The one that the settings name.
std::unique_ptr<DirectSolver> make_solver(const Problem& problem);

}  // namespace fastirls
