#include "steps/direct.h"

namespace fastirls {
namespace {

class CholeskySolver final : public DirectSolver {
 public:
  using DirectSolver::DirectSolver;
  SumsRequest needs(bool observed) const override { return {Products::gram, observed}; }
  double error() const override { return kEpsilon / smallest_eigenvalue(); }

 private:
  bool decompose(const Point& point, const arma::uvec& left_out) override {
    root_ = cholesky(unshifted(point.quadratic.gram), left_out, 0, problem_.executor);
    return true;
  }
};

// The weak directions of one iteration nearly suit the next, so its sweep brings their Hessian
// products.
class RefinedSolver final : public DirectSolver {
 public:
  using DirectSolver::DirectSolver;
  SumsRequest needs(bool observed) const override {
    return {Products::gram, observed, directions_};
  }
  SumsRequest needs_early() const override {
    const LocalRows* rows = problem_.rows.local;
    const bool rough = rows != nullptr && rows->data.design.has_rough_gram() && !too_weak_ &&
                       directions_.columns.empty();
    return rough ? SumsRequest{Products::rough_gram} : needs(false);
  }

 private:
  bool decompose(const Point& point, const arma::uvec& left_out) override {
    const Quadratic& sums = point.quadratic;
    Refinement refined = refine(sums.gram, point.request.directions, sums.hessian_products,
                                left_out, goal(), problem_.executor);
    root_ = std::move(refined.root);
    // Indefinite information will be replaced, and is not worth another sweep.
    if (point.request.observed && refined.indefinite) {
      root_.smallest_pivot = -1;
      return true;
    }
    directions_ = std::move(refined.next);
    return refined.accurate;
  }

  // Cholesky's method may lose three digits on few rows, where a sweep costs nothing, and five on
  // many. A rough step keeps four.
  double goal() const {
    constexpr double kFewRows = 3000;
    constexpr double kHighest = 1e-3;
    constexpr double kLowest = 1e-5;
    constexpr double kRough = 1e-12;
    return rough_ ? kRough
                  : std::clamp(kHighest * kFewRows / problem_.rows_with_weight, kLowest, kHighest);
  }

  Directions directions_;
};

class QrSolver final : public DirectSolver {
 public:
  using DirectSolver::DirectSolver;
  SumsRequest needs(bool observed) const override { return {Products::triangles, observed}; }

 private:
  bool decompose(const Point& point, const arma::uvec& left_out) override {
    const Quadratic& sums = point.quadratic;
    RotatedSystem system = from_triangle(sums.positive, left_out, problem_.executor);
    rotated_ = std::move(system.rotated);
    root_ = sums.negative.size == 0 ? std::move(system.root)
                                    : subtract(system.root, sums.negative, problem_.executor);
    return true;
  }
  // Observed weights can be zero where the score is not, which no right-hand side can express.
  arma::vec half_step(const Point& point) const override {
    return point.request.observed ? DirectSolver::half_step(point) : rotated_;
  }

  arma::vec rotated_;
};

}  // namespace

std::optional<arma::vec> DirectSolver::divide_singular(const Quadratic& sums) const {
  // A relative pivot below this is a column that is left free.
  constexpr double kFreePivot = 1e-11;
  const CholeskyFactor root =
      cholesky(unshifted(sums.gram), left_out(), kFreePivot, problem_.executor);
  if (arma::all(root.missing() == left_out())) return std::nullopt;
  return root.solve(sums.score);
}

// With the levels first, R = [D, B; 0, T]. So T is the root of what the levels leave of the
// regressors, and D^-1 B has their projections.
Conclusion DirectSolver::conclude() {
  if (problem_.levels == 0)
    return {root_, problem_.control.decomposition == Decomposition::cholesky ? error() : 0};
  const Index p = problem_.regressors();
  Conclusion result{{{p, 0, 0}, {}, arma::mat(0, p), root_.triangle, {}}, 0, root_.border};
  for (Index j = 0; j < p; ++j) {
    for (Index i = 0; i < problem_.levels; ++i) {
      double& entry = result.projections.at(i, j);
      entry = root_.has(j) && root_.diagonal[i] != 0 ? entry / root_.diagonal[i] : 0;
    }
  }
  return result;
}

std::unique_ptr<RankedSolver> make_solver(const Problem& problem) {
  if (problem.levels > 0 && problem.rows.local != nullptr) return make_absorbed_solver(problem);
  const Decomposition method = problem.control.decomposition;
  if (method == Decomposition::cholesky) return std::make_unique<CholeskySolver>(problem);
  if (method == Decomposition::qr) return std::make_unique<QrSolver>(problem);
  return std::make_unique<RefinedSolver>(problem);
}

}  // namespace fastirls
