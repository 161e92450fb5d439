// When a fit has converged, by the user's settings.
#pragma once

#include "irls/loop.h"

namespace fastirls {

// stats::glm adds this to a deviance, or here also to a coefficient, before taking a share of it.
constexpr double kToleranceFloor = 0.1;
// In multiples of epsilon. Where scoring zigzags, stats::glm stops with up to about this much left.
constexpr double kScoreTolerance = 30;

// `unit` is what one row adds to the loss, roughly.
inline double glm_tolerance(const Control& control, const Point& point, double unit = 1) {
  return control.epsilon * (std::abs(point.loss) + kToleranceFloor * unit);
}

// The deviance that other tolerances are relative to. The fixed floor would end a fit too soon when
// the response is in small units, so there it is the deviance of a fit that is right to six digits.
inline double deviance_scale(const Model& model, const Point& point) {
  constexpr double kNearlyExact = 1e-12;
  return std::abs(point.loss) +
         std::min(kToleranceFloor, model.has_unit_scale() ? kInfinity : kNearlyExact * point.size);
}

// The score test: whether the fall that another step promises is negligible.
inline bool score_is_small(const Irls& irls, const Control& control, const Point& point) {
  // A deviance of proportions or counts cannot fall below zero, whatever the quadratic predicts.
  const double possible =
      std::min(irls.solver.decrement(point), irls.model.has_unit_scale() ? point.loss : kInfinity);
  return possible <= kScoreTolerance * control.epsilon * deviance_scale(irls.model, point) +
                         irls.objective_noise(point);
}

inline bool meets_criterion(const Irls& irls, const Problem& problem, const Move& move) {
  const Control& control = problem.control;
  if (!control.by_coefficients) {
    // Where rounding may hide the change, the fall that the step promised stands in for it. That
    // has far less noise, so the fit stops where exact arithmetic would.
    constexpr double kQuieter = 1e-3;
    const double change = std::abs(move.to.loss - move.from.loss);
    const double tolerance = glm_tolerance(control, move.to);
    const double noise = irls.objective_noise(move.to);
    return change < tolerance ||
           (change < noise &&
            move.step.decrement < tolerance + kQuieter * noise + irls.decrement_noise(move.to));
  }
  const arma::vec change = unstandardise(problem.scaling, move.length * move.step.change);
  const arma::vec value = unstandardise(problem.scaling, move.to.coefficients());
  return move.from.from_coefficients() &&
         (arma::all(arma::abs(change) < control.epsilon * (arma::abs(value) + kToleranceFloor)) ||
          move.step.decrement <= irls.decrement_noise(move.to));
}

inline bool has_converged(const Irls& irls, const Problem& problem, const Move& move) {
  // A linear model's second step gains nothing, and so leaves nothing for the score test to solve.
  const bool stood_still = irls.model.has_constant_weights() && move.from.from_coefficients() &&
                           move.step.exact && move.step.decrement < kEpsilon * move.to.loss;
  return meets_criterion(irls, problem, move) &&
         (stood_still || score_is_small(irls, problem.control, move.to));
}

}  // namespace fastirls
