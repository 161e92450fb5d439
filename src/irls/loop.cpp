#include "irls/loop.h"

namespace fastirls {
namespace {

constexpr int kMostShortenings = 80;
constexpr int kPatience = 3;
constexpr double kWildStep = 1e-4;

struct Trial {
  Point point;
  double length = 1;
  bool found = false;
  bool left_domain = false;
  bool rose = false;
};

// The score's component along the step, which at the step's start is its decrement.
double slope_along(const Step& step, const Point& point) {
  return arma::accu(arma::vec(point.sums.score) % step.change);
}

bool improves(const Solver& solver, const Point& from, const Point& to, const Step& step) {
  if (!from.from_coefficients()) return true;
  if (from.request.objective == Objective::likelihood && !solver.problem().has_objective()) {
    // The score's integral along the step, by the trapezoid rule, stands in for the objective.
    return slope_along(step, to) > -0.8 * step.decrement - solver.decrement_noise(from);
  }
  return to.objective() <= from.objective() + solver.objective_noise(from);
}

// Firth's iteration leaves out how the leverages change, and so creeps. The length that would have
// zeroed the score along one step suits the next (Barzilai and Borwein).
double secant_length(const Point& from, const Step& step, const Trial& trial) {
  if (from.request.leverage.empty()) return 1;
  const double fall = step.decrement - slope_along(step, trial.point);
  return fall > 0 ? std::clamp(trial.length * step.decrement / fall, 0.1, 8.0) : 1;
}

// Halves the step until it stays in the domain and, if `guarded`, does not raise the objective.
Trial take_step(Solver& solver, const Point& from, const Step& step, double length, Request next,
                bool guarded) {
  Trial trial;
  trial.length = length;
  for (int tries = 0; tries < kMostShortenings; ++tries) {
    next.at = {Origin::coefficients, from.coefficients() + trial.length * step.change};
    trial.point = solver.evaluate(next, tries == 0 && !next.finish);
    const bool improved = trial.point.valid && improves(solver, from, trial.point, step);
    trial.found = guarded ? improved : trial.point.valid;
    if (!improved) (trial.point.valid ? trial.rose : trial.left_domain) = true;
    if (trial.found || !from.from_coefficients()) break;
    trial.length /= tries < 24 ? 2 : 1024;
    next.finish = false;
  }
  return trial;
}

Request next_request(const Point& point, const Step& step, const Goal& goal, bool newton) {
  Request next;
  next.objective = point.request.objective;
  next.target = point.request.target;
  next.barrier = point.request.barrier;
  next.barrier.curvature = next.barrier.weight;
  next.observed = newton;
  next.finish = goal.likely_last && goal.likely_last(point, step);
  if (next.finish) next.previous = point.request.at;
  return next;
}

}  // namespace

Descent descend(Solver& solver, Point start, const Goal& goal) {
  const Problem& problem = solver.problem();
  const bool may_use_newton =
      !problem.control.firth && start.request.objective == Objective::likelihood;
  Descent descent{std::move(start), {}, {}};
  descent.previous = descent.point.request.at;
  descent.off_path = goal.off_path;
  Point& point = descent.point;
  const auto end = [&descent](Ending ending) {
    descent.ending = ending;
    return std::move(descent);
  };

  bool reached_before = false;
  double lowest = kInfinity;
  double length = 1;
  int idle_steps = 0;
  int cut_steps = 0;
  while (descent.iterations < goal.max_iterations) {
    const Step step = solver.step(point);
    const bool newton = may_use_newton && (goal.newton || descent.off_path);
    const bool guarded = descent.off_path || descent.iterations >= goal.unguarded_iterations;
    if (guarded && descent.climbed) return end(Ending::exhausted);
    Trial trial =
        take_step(solver, point, step, length, next_request(point, step, goal, newton), guarded);
    if (!trial.found) {
      descent.off_path = true;
      return end(point.from_coefficients() ? Ending::stalled : Ending::invalid_first_step);
    }

    const bool reached = goal.reached({point, trial.point, step, trial.length});
    const bool idle = trial.length < 1 &&
                      point.objective() - trial.point.objective() <= solver.objective_noise(point);
    length = secant_length(point, step, trial);
    descent.previous = point.request.at;
    descent.previous_eta = point.sums.ranges[kEtaRange];
    descent.plain_step = trial.length == 1 && !point.request.observed;
    descent.cut_step = trial.left_domain && problem.family.eta.bounded();
    descent.last_decrement = step.decrement;
    if (trial.rose) (guarded ? descent.off_path : descent.climbed) = true;
    point = std::move(trial.point);
    ++descent.iterations;
    if (goal.report) goal.report(descent.iterations, point);

    // Off glm's path the tolerance need not match glm's, and one more Newton step squares the
    // error.
    if (reached && (reached_before || !descent.off_path || !goal.likely_last))
      return end(Ending::reached);
    reached_before = reached;
    lowest = std::min(lowest, point.objective());
    const bool late = descent.iterations >= kScoringIterations;
    if (late && !descent.climbed) descent.off_path = true;
    // A path that has climbed is not followed through wild steps, nor for long far above its best.
    if (descent.climbed && (trial.length < kWildStep || (late && point.objective() > 2 * lowest)))
      return end(Ending::exhausted);
    if (descent.cut_step && (descent.off_path || trial.length < 0.01)) ++cut_steps;
    if (goal.yields_to_boundary && cut_steps == kPatience) return end(Ending::blocked);
    idle_steps = idle && may_use_newton && problem.has_objective() ? idle_steps + 1 : 0;
    if (idle_steps == kPatience) return end(Ending::stalled);
  }
  return end(reached_before ? Ending::reached : Ending::exhausted);
}

}  // namespace fastirls
