#include "irls/domain.h"

#include "irls/convergence.h"

namespace fastirls {
namespace {

constexpr int kInnerIterations = 60;

// The distance from the range to the nearer end of the domain.
double slack(const Range& eta, const Domain& domain) {
  return std::min(eta.low - domain.low, domain.high - eta.high);
}

double slack(const Problem& problem, const Point& point) {
  return slack(point.sums.ranges[kEtaRange], problem.family.eta);
}

// A typical distance of eta from the boundary.
double reach(const Problem& problem) {
  return slack({problem.null_eta, problem.null_eta}, problem.family.eta);
}

}  // namespace

std::optional<Position> central_start(Solver& solver) {
  const Problem& problem = solver.problem();
  const Domain& domain = problem.family.eta;
  Request request;
  request.objective = Objective::feasibility;
  request.at = {Origin::constant, problem.base, problem.null_eta};
  Point point = solver.evaluate(request, true);
  if (!point.valid) throw NotFinite();
  const Step projection = solver.step(point);
  request.at = {Origin::coefficients, problem.base + projection.change};
  if (!domain.bounded()) return request.at;

  // Pull eta a margin's width inside; if the design cannot, try a narrower margin.
  double margin = reach(problem) / 2;
  for (int tries = 0; tries < 6; ++tries, margin /= 30) {
    request.target = {domain.low + margin, domain.high - margin};
    point = solver.evaluate(request, false);
    if (slack(problem, point) < margin / 2) {
      Goal goal;
      goal.max_iterations = kInnerIterations;
      goal.reached = [&](const Move& move) {
        return slack(problem, move.to) >= margin / 2 ||
               move.step.decrement <= 1e-6 * move.from.deviance();
      };
      point = descend(solver, std::move(point), goal).point;
    }
    request.at = point.request.at;
    if (slack(problem, point) > margin / 100) return request.at;
  }
  return std::nullopt;
}

Position pulled_towards(Solver& solver, const Position& from, const Domain& target) {
  Request request;
  request.objective = Objective::feasibility;
  request.at = from;
  request.target = target;
  Goal goal;
  goal.max_iterations = kInnerIterations;
  goal.reached = [](const Move& move) {
    return move.to.deviance() < 1 || move.step.decrement <= 1e-2 * move.from.deviance();
  };
  return descend(solver, solver.evaluate(request, true), goal).point.request.at;
}

bool near_boundary(const Problem& problem, const Descent& descent) {
  if (!problem.family.eta.bounded() || problem.control.firth) return false;
  if (descent.ending == Ending::blocked || descent.ending == Ending::stalled) return true;
  if (descent.ending != Ending::reached) return false;
  // Scoring's weights explode at the boundary, and hide a score that is not zero. Such a fit is
  // still moving, relative to its tiny slack, or has lost the slack to rounding.
  const double now = slack(problem, descent.point);
  const double before = slack(descent.previous_eta, problem.family.eta);
  const bool moving = std::abs(now - before) > 0.01 * before;
  return descent.cut_step || now < (moving ? 1e-2 : 1e-9) * reach(problem);
}

BarrierOptimum follow_barrier(Solver& solver, const Point& from) {
  constexpr double kShrink = 0.03;
  const Problem& problem = solver.problem();
  Request request;
  request.at = from.request.at;
  request.observed = true;
  // Newton's method leaves a boundary slowly, so the path begins well inside.
  if (const std::optional<Position> centre = central_start(solver)) {
    request.at.coefficients = 0.9 * from.coefficients() + 0.1 * centre->coefficients;
  }
  const double per_row = deviance_scale(problem, from) / problem.rows;
  request.barrier = {0.01 * per_row, 0.01 * per_row, reach(problem)};

  BarrierOptimum optimum{from.request.at};
  double slack_before = kNaN;
  for (int stage = 0; stage < kInnerIterations; ++stage) {
    Point point = solver.evaluate(request, true);
    if (!point.valid) break;
    Goal goal;
    goal.max_iterations = kInnerIterations;
    goal.newton = true;
    goal.reached = [&](const Move& move) {
      return move.step.decrement <=
             0.1 * request.barrier.weight + solver.decrement_noise(move.from);
    };
    const Descent descent = descend(solver, std::move(point), goal);
    const double now = slack(problem, descent.point);
    // Along the path, an active row's slack falls with the weight, or at least with its root.
    optimum = {descent.point.request.at, now < 0.6 * slack_before};
    const double last_weight =
        0.1 * problem.control.epsilon * deviance_scale(problem, descent.point) / problem.rows;
    if (stage > 0 &&
        (request.barrier.weight < last_weight || now < 1e-12 * request.barrier.reach)) {
      // Rounding can stall a stage at its optimum, but so can a step that is no descent.
      optimum.converged =
          descent.ending == Ending::reached ||
          (descent.ending == Ending::stalled && score_is_small(solver, descent.point));
      break;
    }
    slack_before = now;
    request.at = optimum.position;
    // The old weight in the second derivative makes the first step follow the path's tangent.
    request.barrier.curvature = request.barrier.weight;
    request.barrier.weight *= kShrink;
  }
  return optimum;
}

}  // namespace fastirls
