// Newton's step for information that may be indefinite. If it is, the diagonal is raised until it
// is not (Levenberg and Marquardt). The rank is given, and not decided here.
#pragma once

#include "algebra/cholesky_factor.h"
#include "irls/step_solver.h"

namespace fastirls {

class DampedSolver final : public StepSolver {
 public:
  DampedSolver(arma::uvec fixed, const Executor& executor)
      : fixed_(std::move(fixed)), executor_(executor) {}

  SumsRequest needs(bool /*observed*/) const override { return {Products::gram}; }

  bool factorise(Point& point) override {
    constexpr double kLeastDamping = 1e-12;
    constexpr double kMostDamping = 1e12;
    const Gram& gram = point.quadratic.gram;
    root_ = cholesky(gram, fixed_, 0, executor_);
    for (damping_ = 0; !(root_.smallest_pivot > 0) && damping_ < kMostDamping;) {
      damping_ = damping_ < kSlight ? std::max(kLeastDamping, 100 * damping_) : 4 * damping_;
      Gram raised = gram;
      for (Index j = 0; j < gram.shape.columns; ++j)
        raised.add(j, j, damping_ * (std::abs(gram(j, j)) + kEpsilon));
      root_ = cholesky(raised, fixed_, 0, executor_);
    }
    return true;
  }

  bool is_positive_definite() const override { return damping_ == 0; }
  Step solve(const Point& point) const override {
    const arma::vec half = root_.forward(point.quadratic.score);
    return {root_.backward(half), arma::accu(arma::square(half)), damping_ < kSlight};
  }
  double decrement(const Point& point) const override { return solve(point).decrement; }
  const arma::vec& column_norms() const override { return root_.norms; }
  const CholeskyFactor& root() const { return root_; }

 private:
  // Less than this is what a flat ridge needs.
  static constexpr double kSlight = 1e-5;

  arma::uvec fixed_;
  const Executor& executor_;
  CholeskyFactor root_;
  double damping_ = 0;
};

}  // namespace fastirls
