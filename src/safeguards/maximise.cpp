#include "safeguards/maximise.h"

#include "irls/convergence.h"
#include "passes/shifts.h"
#include "steps/damped.h"

namespace fastirls {
namespace {

// Near a maximum Newton's method squares the decrement. On the way to infinity it only divides it
// by e, and each step moves some rows by a whole unit.
class NewtonStepRule final : public StoppingRule {
 public:
  NewtonStepRule(const Irls& irls, const Control& control, const Distance& distance,
                 bool is_concave, double unit)
      : irls_(irls), control_(control), distance_(distance), is_concave_(is_concave), unit_(unit) {}

  StepOptions options(const Point& /*from*/, const Step& step) const override {
    // A step whose predicted gain is below this is too small to reach another local maximum, and is
    // not shortened.
    constexpr double kHarmless = 0.01;
    const bool checked = !is_concave_ && (step.decrement > kHarmless * unit_ || !step.exact);
    return {false, checked ? std::min(1.0, reach_ / distance_(step.change)) : 1};
  }

  Ending test(const Move& move) override {
    constexpr double kSlow = 0.05;
    constexpr double kRemaining = 1e-6;
    constexpr double kLevel = 1e-3;
    constexpr int kSlowSteps = 3;
    if (control_.report) control_.report(move.iteration, move.to.loss);
    reach_ = move.length < 1 && !move.rose && !move.left_domain ? 2 * reach_ : kFirstReach;
    const double decrement = move.step.decrement;
    const double contraction = decrement / std::exchange(last_, decrement);
    // A large sample does not make a coefficient's fifth digit matter less.
    const double tolerance =
        std::min(glm_tolerance(control_, move.to, unit_), 1e3 * control_.epsilon * unit_) +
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
  bool is_concave_;
  // What one row adds to the loss, roughly.
  double unit_;
  // The longest step. It grows while steps that long succeed.
  static constexpr double kFirstReach = 3;
  double reach_ = kFirstReach;
  double last_ = 0;
  int slow_steps_ = -1;
};

}  // namespace

Optimum maximise(Model& model, const Problem& problem, const arma::vec& start, bool is_concave,
                 Distance distance) {
  if (!distance)
    distance = [&](const arma::vec& change) { return largest_shift(problem.rows, change); };
  const double unit = std::min(1.0, problem.weight / problem.rows_with_weight);
  DampedSolver solver(problem);
  const Irls irls{model, solver};
  Point first = irls.evaluate({start});
  if (!first.valid) throw NoValidStart();
  NewtonStepRule rule(irls, problem.control, distance, is_concave, unit);
  Descent descent = descend(irls, std::move(first), rule, problem.control.max_iterations);
  irls.expand(descent.point);
  const Step next = solver.solve(descent.point);
  const double tolerance =
      glm_tolerance(problem.control, descent.point, unit) + irls.objective_noise(descent.point);
  // Rounding can stall a descent that has nothing left to gain.
  const bool converged = descent.ending == Ending::reached ||
                         (descent.ending == Ending::stalled && next.decrement < tolerance);
  Optimum optimum{std::move(descent.point), solver.root(), solver.is_positive_definite(), converged,
                  descent.iterations};
  // A finite maximum leaves a step of about its standard errors times the root of the decrement.
  constexpr double kSurelyFinite = 1e-18;
  constexpr double kStillMoving = 0.01;
  const bool may_move = next.decrement > kSurelyFinite * unit || !optimum.definite ||
                        solver.root().smallest_eigenvalue() < kLeastShare ||
                        optimum.iterations > 12;
  if (next.decrement < tolerance && may_move && distance(next.change) > kStillMoving) {
    optimum.divergent_direction = next.change;
    optimum.converged = true;
  }
  return optimum;
}

}  // namespace fastirls
