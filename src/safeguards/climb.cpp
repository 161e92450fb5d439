#include "safeguards/climb.h"

#include "irls/convergence.h"
#include "passes/shifts.h"
#include "steps/damped.h"

namespace fastirls {
namespace {

double tolerance_at(const Control& control, const Point& point, const Terrain& terrain) {
  return control.epsilon * (std::abs(point.loss) + kToleranceFloor * terrain.unit);
}

// Near a maximum Newton's method squares the decrement. On the way to infinity it only divides it
// by e, and each step moves some rows by a whole unit.
class Ascent final : public StoppingRule {
 public:
  Ascent(const Irls& irls, const Control& control, const Distance& distance, const Terrain& terrain)
      : irls_(irls), control_(control), distance_(distance), terrain_(terrain) {}

  StepOptions options(const Point& /*from*/, const Step& step) const override {
    // So small a gain cannot lead to another maximum's slope.
    constexpr double kHarmless = 0.01;
    const bool checked =
        terrain_.rugged && (step.decrement > kHarmless * terrain_.unit || !step.exact);
    return {false, checked ? std::min(1.0, reach_ / distance_(step.change)) : 1};
  }

  Ending test(const Move& move, int iteration) override {
    constexpr double kSlow = 0.05;
    constexpr double kRemaining = 1e-6;
    constexpr double kLevel = 1e-3;
    constexpr int kSlowSteps = 3;
    if (control_.report) control_.report(iteration, move.to.loss);
    reach_ = move.length < 1 && !move.rose && !move.left_domain ? 2 * reach_ : kFirstReach;
    const double decrement = move.step.decrement;
    const double contraction = decrement / std::exchange(last_, decrement);
    // A large sample does not make a coefficient's fifth digit matter less.
    const double tolerance = std::min(tolerance_at(control_, move.to, terrain_),
                                      1e3 * control_.epsilon * terrain_.unit) +
                             irls_.decrement_noise(move.to);
    slow_steps_ = contraction > kSlow ? slow_steps_ + 1 : 0;
    if (!move.step.exact && decrement > kLevel * kLevel * tolerance) return Ending::none;
    if (slow_steps_ >= kSlowSteps)
      return decrement < kLevel * tolerance ? Ending::reached : Ending::none;
    const bool quick = slow_steps_ == 0 && decrement < tolerance;
    return quick || decrement < kRemaining * tolerance ? Ending::reached : Ending::none;
  }

 private:
  const Irls& irls_;
  const Control& control_;
  const Distance& distance_;
  Terrain terrain_;
  // The longest step. It grows while steps that long succeed.
  static constexpr double kFirstReach = 3;
  double reach_ = kFirstReach;
  double last_ = 0;
  int slow_steps_ = -1;
};

}  // namespace

Summit climb(Model& model, const Problem& problem, const arma::vec& start, const arma::uvec& fixed,
             const Distance& distance, const Terrain& terrain) {
  DampedSolver solver(fixed, problem.executor);
  const Irls irls{model, solver};
  Point first = irls.evaluate({start});
  if (!first.valid) throw NoValidStart();
  Ascent rule(irls, problem.control, distance, terrain);
  Descent descent = descend(irls, std::move(first), rule, problem.control.max_iterations);
  solver.factorise(descent.point);
  const Step next = solver.solve(descent.point);
  const double tolerance =
      tolerance_at(problem.control, descent.point, terrain) + irls.objective_noise(descent.point);
  // Rounding can stall a descent that has nothing left to gain.
  const bool converged = descent.ending == Ending::reached ||
                         (descent.ending == Ending::stalled && next.decrement < tolerance);
  Summit summit{std::move(descent.point), solver.root(), solver.is_positive_definite(), converged,
                descent.iterations};
  // A finite maximum leaves a step of about its standard errors times the root of the decrement.
  constexpr double kSurelyFinite = 1e-18;
  constexpr double kStillMoving = 0.01;
  const bool may_move = next.decrement > kSurelyFinite * terrain.unit || !summit.definite ||
                        solver.root().smallest_eigenvalue() < kLeastShare || summit.iterations > 12;
  if (next.decrement < tolerance && may_move && distance(next.change) > kStillMoving) {
    summit.onward = next.change;
    summit.converged = true;
  }
  return summit;
}

Distance predictor_distance(const Problem& problem, Index predictors) {
  return [&problem, predictors](const arma::vec& change) {
    const Index p = problem.columns();
    double largest = 0;
    for (Index k = 0; k < predictors; ++k)
      largest =
          std::max(largest, largest_shift(problem.rows, arma::vec(change.memptr() + k * p, p)));
    for (Index j = predictors * p; j < length_of(change); ++j)
      largest = std::max(largest, std::abs(change[j]));
    return largest;
  };
}

Aliasing aliased_columns(const Problem& problem) {
  arma::vec zero(problem.columns(), arma::fill::zeros);
  const Quadratic sums =
      std::get<1>(problem.rows.reduce(ShiftPass{zero}, ProductPass{Products::gram}));
  if (!is_finite(sums)) throw NotFinite();
  const CholeskyFactor root = cholesky(unshifted(sums.gram), problem.fixed, 0, problem.executor);
  Rank rank(problem);
  rank.settle(root, root.smallest_eigenvalue(), zero);
  Aliasing found = rank.aliasing().value_or(Aliasing{problem.fixed, {}});
  found.norms = root.norms;
  return found;
}

}  // namespace fastirls
