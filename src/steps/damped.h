// Newton's step for information that may be indefinite. If it is, the diagonal is raised until it
// is not (Levenberg and Marquardt). The rank is given, and not decided here.
#pragma once

#include "irls/step_solver.h"

namespace fastirls {

class DampedSolver final : public StepSolver {
 public:
  explicit DampedSolver(const Problem& problem) : problem_(problem) {}

  SumsRequest needs(bool /*observed*/) const override {
    return {Products::gram, false, directions_};
  }

  bool factorise(Point& point) override {
    // Below this, a refined pivot is only rounding error.
    constexpr double kLostPivot = 1e-28;
    const Gram& gram = point.quadratic.gram;
    damping_ = 0;
    if (problem_.control.decomposition == Decomposition::cholesky) {
      root_ = cholesky(gram, problem_.fixed, 0, problem_.executor);
      if (!(root_.smallest_pivot > 0)) damp(gram);
      return true;
    }
    Refinement refined = refine(gram, point.request.directions, point.quadratic.hessian_products,
                                problem_.fixed, kLeastShare, problem_.executor);
    root_ = std::move(refined.root);
    directions_ = refined.indefinite ? Directions{} : std::move(refined.next);
    if (!refined.indefinite && !refined.accurate) return false;
    if (refined.indefinite || !(root_.smallest_pivot > kLostPivot)) damp(gram);
    return true;
  }

  bool is_positive_definite() const override { return damping_ == 0; }
  Step solve(const Point& point) const override {
    const arma::vec half = root_.forward(point.quadratic.score);
    return {root_.backward(half), arma::accu(arma::square(half)), damping_ < kSlight};
  }
  const arma::vec& column_norms() const override { return root_.norms; }
  const CholeskyFactor& root() const { return root_; }

 private:
  // Less than this is what a flat ridge needs.
  static constexpr double kSlight = 1e-5;

  void damp(const Gram& gram) {
    constexpr double kLeast = 1e-12;
    constexpr double kMost = 1e12;
    do {
      damping_ = damping_ < kSlight ? std::max(kLeast, 100 * damping_) : 4 * damping_;
      Gram raised = gram;
      for (Index j = 0; j < gram.shape.columns; ++j)
        raised.add(j, j, damping_ * (std::abs(gram(j, j)) + kEpsilon));
      root_ = cholesky(raised, problem_.fixed, 0, problem_.executor);
    } while (!(root_.smallest_pivot > 0) && damping_ < kMost);
  }

  const Problem& problem_;
  Directions directions_;
  CholeskyFactor root_;
  double damping_ = 0;
};

}  // namespace fastirls
