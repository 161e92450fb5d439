// When a fit has converged.
#ifndef FASTIRLS_IRLS_CONVERGENCE_H
#define FASTIRLS_IRLS_CONVERGENCE_H

#include "irls/loop.h"

namespace fastirls {

// The deviance that the tolerance is relative to. stats::glm adds 0.1 to it, which would end a fit
// too soon when the response, and so the deviance, is in small units.
inline double deviance_scale(const Problem& problem, const Point& point) {
  const double floor =
      problem.family.unit_scale ? 0.1 : std::min(0.1, 1e-12 * point.sums.totals[kSize]);
  return std::abs(point.deviance()) + floor;
}

// In multiples of epsilon. Where scoring zigzags, stats::glm stops with up to about this much left.
constexpr double kScoreTolerance = 30;

// The score test: whether the fall that another step promises is negligible.
inline bool score_is_small(const Solver& solver, const Point& point) {
  const Problem& problem = solver.problem();
  // A deviance of proportions or counts cannot fall below zero, whatever the model predicts.
  const double possible =
      std::min(solver.decrement(point), problem.family.unit_scale ? point.deviance() : kInfinity);
  return possible <= kScoreTolerance * problem.control.epsilon * deviance_scale(problem, point) +
                         solver.objective_noise(point);
}

// The goal of the user's control settings, which also demands that the score is near zero.
inline Goal convergence_goal(const Solver& solver) {
  const Problem& problem = solver.problem();
  const Control& control = problem.control;
  Goal goal;
  goal.max_iterations = control.max_iterations;
  goal.newton = control.newton;
  goal.yields_to_boundary = !control.firth;

  if (control.firth) {
    // The iteration is only linear, so the step itself, in standard errors, must be small.
    goal.reached = [&](const Move& move) {
      return move.from.from_coefficients() &&
             move.step.decrement <=
                 std::pow(control.epsilon, 2) + 100 * solver.decrement_noise(move.to);
    };
    return goal;
  }

  const auto tolerance = [&control](const Point& point) {
    return control.epsilon * (std::abs(point.deviance()) + 0.1);
  };
  const auto settled = [&, tolerance](const Move& move) {
    if (!control.by_coefficients) {
      return std::abs(move.to.deviance() - move.from.deviance()) <
             std::max(tolerance(move.to), solver.objective_noise(move.to));
    }
    const arma::vec change =
        arma::abs(unstandardise(problem.scaling, move.length * move.step.change));
    const arma::vec size = arma::abs(unstandardise(problem.scaling, move.to.coefficients())) + 0.1;
    return move.from.from_coefficients() &&
           (arma::all(change < control.epsilon * size) ||
            move.step.decrement <= solver.decrement_noise(move.to));
  };
  goal.reached = [&, settled](const Move& move) {
    return settled(move) && score_is_small(solver, move.to);
  };
  goal.likely_last = [tolerance](const Point& point, const Step& step) {
    return point.from_coefficients() && step.decrement < tolerance(point);
  };
  return goal;
}

}  // namespace fastirls

#endif
