#include "safeguards/domain.h"

#include "irls/convergence.h"
#include "models/barrier.h"
#include "models/exterior_penalty.h"
#include "models/feasibility.h"

namespace fastirls {
namespace {

// These descents and paths are Newton's method on convex functions, and take far fewer.
constexpr int kMostNewtonSteps = 60;

// A typical distance of eta from the boundary.
double reach(const Problem& problem) {
  return problem.family.eta.slack({problem.null_eta, problem.null_eta});
}

}  // namespace

std::optional<Position> central_start(const Problem& problem, StepSolver& solver) {
  // Six clearances, each 30 times narrower, reach down to 2e-8 of the typical distance.
  constexpr int kTries = 6;
  constexpr double kNarrowing = 30;
  // A start must keep this share of its clearance. A step that promises less than this share of the
  // loss shows that the clearance cannot be had.
  constexpr double kLeastSlack = 0.01;
  constexpr double kHopeless = 1e-6;
  const Domain& domain = problem.family.eta;
  PassModel constant(problem.rows, FeasibilityPass{{problem.null_eta, problem.null_eta}});
  const Irls projection{constant, solver};
  Point point = projection.evaluate({problem.base});
  if (!point.valid) throw NotFinite();
  projection.expand(point);
  Position start{problem.base + solver.solve(point).change};
  if (!domain.bounded()) return start;

  double clearance = reach(problem) / 2;
  for (int tries = 0; tries < kTries; ++tries, clearance /= kNarrowing) {
    PassModel inside(problem.rows,
                     FeasibilityPass{{domain.low + clearance, domain.high - clearance}});
    const auto is_inside = [&](const Point& at) { return domain.slack(at.eta) >= clearance / 2; };
    const auto is_done = [&](const Move& move) {
      return is_inside(move.to) || move.step.decrement <= kHopeless * move.from.loss;
    };
    point = inside.expand(start, {});
    if (!is_inside(point))
      point = descend_until({inside, solver}, point, is_done, kMostNewtonSteps).point;
    start = point.at;
    if (domain.slack(point.eta) > kLeastSlack * clearance) return start;
  }
  return std::nullopt;
}

Position pulled_towards(const Problem& problem, StepSolver& solver, const Position& from,
                        const Domain& target) {
  // It is only a start: no row need come nearer than 1, and a gain of 1% is not worth a step.
  constexpr double kNear = 1;
  constexpr double kSmallGain = 0.01;
  PassModel model(problem.rows, FeasibilityPass{target});
  const Irls irls{model, solver};
  const auto is_done = [](const Move& move) {
    return move.to.loss < kNear || move.step.decrement <= kSmallGain * move.from.loss;
  };
  return descend_until(irls, irls.evaluate(from), is_done, kMostNewtonSteps).point.at;
}

bool has_lost_slack(const Problem& problem, const Point& point) {
  constexpr double kLostSlack = 1e-9;
  const Domain& domain = problem.family.eta;
  return domain.bounded() && domain.slack(point.eta) < kLostSlack * reach(problem);
}

// Scoring's weights explode at the boundary, and hide a score that is not zero. Such a fit is still
// moving, relative to its small slack, or has lost the slack to rounding.
bool near_boundary(const Problem& problem, const Descent& descent) {
  constexpr double kMoving = 0.01;
  constexpr double kSmallSlack = 0.01;
  const Domain& domain = problem.family.eta;
  if (!domain.bounded() || descent.ending == Ending::exhausted) return false;
  if (descent.ending != Ending::reached || descent.last.left_domain) return true;
  const double now = domain.slack(descent.point.eta);
  const double before = domain.slack(descent.last.from_eta);
  const bool moving = std::abs(now - before) > kMoving * before;
  return moving ? now < kSmallSlack * reach(problem) : has_lost_slack(problem, descent.point);
}

namespace {

// From outside, by a growing exterior penalty. A step moves all the rows that are beyond the limits
// at once, where a barrier is stopped by each in turn. Empty unless it arrives.
std::optional<ClosedOptimum> by_exterior_penalty(const Problem& problem, const GlmModel& glm,
                                                 StepSolver& solver, const Point& from,
                                                 double freedom) {
  // The clearance costs this share of the tolerance at most, but must stand out from rounding.
  constexpr double kShareOfTolerance = 0.1;
  constexpr double kLeastClearance = 1e-13;
  // The penalty starts stiffer than a typical row. It grows once a step is small beside the
  // penalty; and at once as far as is needed, within a limit, if it left the same rows outside,
  // which shows in how little is left to gain. Faster schedules pin rows that should be free.
  constexpr double kFirstStiffness = 100;
  constexpr double kStiffening = 30;
  constexpr double kMostStiffening = 1000;
  constexpr double kCentred = 0.5;
  constexpr double kUnchanged = 1e-3;
  // Rounding can leave a row that rests on a limit this many clearances inside.
  constexpr double kAtLimit = 100;
  const double scale = deviance_scale(glm, from);
  const double tolerance = kShareOfTolerance * problem.control.epsilon;
  const double clearance =
      std::max(tolerance * std::min(reach(problem), scale / problem.weight),
               kLeastClearance * std::max(reach(problem), std::abs(problem.null_eta)));
  const Domain& domain = problem.family.eta;
  const Domain limits{domain.low + clearance, domain.high - clearance};
  double stiffness =
      kFirstStiffness / freedom * scale / problem.rows_with_weight / std::pow(reach(problem), 2);
  Position at = from.at;
  for (int steps = 0; steps < kMostNewtonSteps;) {
    AdjustedGlm model = exterior_penalty_model(glm, limits, stiffness);
    const Irls irls{model, solver};
    const auto is_inside = [&](const Point& point) { return domain.slack(point.eta) > 0; };
    bool unchanged = false;
    const auto is_centred = [&](const Move& move) {
      unchanged = move.length == 1 && solver.decrement(move.to) < kUnchanged * move.step.decrement;
      if (!move.from.request.observed) return false;
      if ((move.length == 1 ? solver.decrement(move.to) : move.step.decrement) <= tolerance * scale)
        return true;
      if (is_inside(move.to) || move.length < 1) return false;
      return unchanged || move.step.decrement < kCentred * move.to.penalty;
    };
    const Descent descent =
        descend_until(irls, irls.evaluate(at, true), is_centred, kMostNewtonSteps - steps, true);
    if (descent.ending != Ending::reached) break;
    at = descent.point.at;
    if (is_inside(descent.point))
      return ClosedOptimum{at, domain.slack(descent.point.eta) < kAtLimit * clearance, true};
    steps += descent.iterations;
    stiffness *= unchanged ? std::clamp(-2 * limits.slack(descent.point.eta) / clearance,
                                        kStiffening, kMostStiffening)
                           : kStiffening;
  }
  return std::nullopt;
}

// From inside, as a logarithmic barrier loses its weight.
// A stage's deviance is within 2 weight of the optimum's for each row, so the weight starts at a
// hundredth of the deviance for a row and ends at a tenth of the tolerance.
ClosedOptimum follow_barrier(const Problem& problem, const GlmModel& glm, StepSolver& solver,
                             const Point& from, double freedom) {
  constexpr double kFirstWeight = 0.01;
  constexpr double kLastWeight = 0.1;
  // After a tangent step and a cut this deep, a stage takes two or three steps.
  constexpr double kShrink = 0.03;
  // A stage ends when its decrement is this share of its weight, well inside Newton's fast region.
  constexpr double kCentred = 0.1;
  // An active row's slack falls with the weight, or at least with its root; another's stays.
  constexpr double kActive = 0.6;
  // Below this share of its typical size, a slack is mostly rounding error.
  constexpr double kLeastSlack = 1e-12;
  // Newton's method leaves a boundary slowly, so the path begins this far towards the centre.
  constexpr double kInwards = 0.1;

  Position start = from.at;
  if (const std::optional<Position> centre = central_start(problem, solver))
    start.coefficients += freedom * kInwards * (centre->coefficients - from.coefficients());
  const auto per_row = [&](const Point& point) {
    return deviance_scale(glm, point) / problem.rows_with_weight;
  };
  const double first_weight = freedom * kFirstWeight * per_row(from);
  BarrierPass barrier{first_weight, first_weight, reach(problem)};
  ClosedOptimum optimum{from.at};
  double slack_before = kNaN;
  for (int stage = 0; stage < kMostNewtonSteps; ++stage) {
    AdjustedGlm model = barrier_model(glm, barrier, start);
    const Irls irls{model, solver};
    const auto is_centred = [&](const Move& move) {
      return move.step.decrement <= kCentred * barrier.weight + irls.decrement_noise(move.from);
    };
    const Descent descent =
        descend_until(irls, irls.evaluate(start, true), is_centred, kMostNewtonSteps, true);
    if (!descent.point.valid) break;
    const double slack = problem.family.eta.slack(descent.point.eta);
    optimum = {descent.point.at, slack < kActive * slack_before};
    const double last_weight = kLastWeight * problem.control.epsilon * per_row(descent.point);
    if (stage > 0 && (barrier.weight < last_weight || slack < kLeastSlack * barrier.reach)) {
      // Rounding can stall a stage at its optimum, but so can a step that is no descent.
      optimum.converged = descent.ending == Ending::reached ||
                          (descent.ending == Ending::stalled &&
                           score_is_small(irls, problem.control, descent.point));
      break;
    }
    slack_before = slack;
    start = optimum.position;
    barrier = {kShrink * barrier.weight, barrier.weight, barrier.reach};
  }
  return optimum;
}

}  // namespace

// The weights of the rows at the boundary explode on either path, which is no fault of the design.
ClosedOptimum closed_optimum(const Problem& problem, const GlmModel& glm, StepSolver& solver,
                             const Point& from, double freedom) {
  const StepSolver::Roughly roughly(solver);
  if (problem.family.native() && problem.family.unit_scale) {
    if (const auto optimum = by_exterior_penalty(problem, glm, solver, from, freedom))
      return *optimum;
  }
  return follow_barrier(problem, glm, solver, from, freedom);
}

}  // namespace fastirls
