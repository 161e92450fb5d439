#include "safeguards/gee_fitter.h"

#include "steps/damped.h"

namespace fastirls {

Optimum solve_equations(GeeModel& model, const Problem& problem, const arma::vec& start) {
  const Control& control = problem.control;
  DampedSolver solver(problem);
  const Irls irls{model, solver};
  // Whether a step moves the means by less than epsilon times the size of the residuals.
  const auto is_small = [&](double decrement, const Point& point) {
    return decrement <=
           control.epsilon * control.epsilon * model.pearson() + irls.decrement_noise(point);
  };
  const auto has_settled = [&](const Move& move) {
    if (control.report) control.report(move.iteration, move.to.loss);
    return is_small(move.step.decrement, move.to);
  };
  const auto descend_from_start = [&] {
    Point first = irls.evaluate({start});
    if (!first.valid) throw NoValidStart();
    if (control.max_iterations == 0) return Descent{std::move(first), {}, 0, Ending::reached};
    return descend_until(irls, std::move(first), has_settled, control.max_iterations);
  };
  Descent descent = descend_from_start();
  // The equations jump where the correlation leaves its range, and may have no root on either side.
  if (descent.ending != Ending::reached && model.hold_shrunk()) descent = descend_from_start();
  // A line search that failed has left the model elsewhere.
  if (descent.ending == Ending::stalled) descent.point = irls.evaluate(descent.point.at);
  irls.expand(descent.point);
  const bool converged =
      descent.ending == Ending::reached || is_small(solver.decrement(descent.point), descent.point);
  return {std::move(descent.point), solver.root(), solver.is_positive_definite(), converged,
          descent.iterations};
}

}  // namespace fastirls
