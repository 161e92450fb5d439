#include "safeguards/fitter.h"

#include "irls/convergence.h"
#include "safeguards/domain.h"

namespace fastirls {

double likelihood_of(const GlmStatistics& statistics, const Problem& problem) {
  if (!problem.family.has_likelihood) return kNaN;
  return problem.family.distribution->log_likelihood({statistics.last.likelihood_terms,
                                                      statistics.glm.deviance, problem.weight,
                                                      problem.all_rows, problem.rows_with_weight});
}

Fit Fitter::fit(const std::optional<arma::vec>& start) {
  if (problem_.columns() == 0) {
    if (!glm_.expand({}, {}).valid) throw NoValidStart();
    Fit offset_only;
    offset_only.statistics = glm_.finish({}, {});
    return offset_only;
  }
  const Position from_response{problem_.base, Origin::response};
  if (start) begin({*start});
  if (best_) untried_ = from_response;
  if (!best_) begin(from_response);
  search();
  if (!best_) throw NoValidStart();
  return conclude();
}

// stats::glm's own steps decide which minimum it finds. If they lead nowhere, they are guarded.
void Fitter::begin(const Position& start) {
  try {
    best_ = run(start, StepMode::as_glm);
  } catch (const NotFinite&) {
    best_.reset();
  }
  first_is_best_ = best_ && (!best_->has_risen || best_->is_interior_optimum());
  if (first_is_best_) return;
  best_.reset();
  keep_if_best(run(start, StepMode::guarded));
}

bool Fitter::satisfied() {
  return best_ &&
         (best_->converged() ? !best_->point().clamped && !best_->lost_digits : !best_->off_path);
}

void Fitter::recover() {
  if (untried_) keep_if_best(run(*untried_, StepMode::guarded));
  if (untried_ && satisfied()) return;
  if (const auto centre = central_start(problem_, solver_))
    keep_if_best(run(*centre, StepMode::free));
}

void Fitter::explore(const Position& start) {
  optionally([&] {
    std::optional<Attempt> result = run(start, StepMode::exploring);
    if (result && result->converged()) keep_if_best(std::move(result));
  });
}

void Fitter::optionally(const std::function<void()>& search) {
  try {
    search();
  } catch (const NotFinite&) {
    if (!best_) throw;
  }
}

int Fitter::affordable_starts(double doubt) const {
  constexpr double kMostStarts = 48;
  // Multiply-adds in one sweep of all the starts together, so that a search takes less time than
  // stats::glm does. A family in R is ten times dearer, and on large data gets no starts.
  constexpr double kBudget = 4e6;
  const double family_work = (problem_.family.native() ? 1 : 10) * kFamilyWork;
  const double fewest_starts = problem_.family.native() ? 4 : 0;
  const double work = problem_.rows_with_weight * family_work + problem_.dense_work();
  return static_cast<int>(std::min(kMostStarts, doubt * std::max(fewest_starts, kBudget / work)));
}

Position Fitter::valid_start(const Point& from, arma::vec move) {
  // Gentle cuts keep the start far from where it came from; forty leave a thousandth of the move.
  constexpr double kCut = 0.85;
  constexpr int kMostCuts = 40;
  Position start;
  for (int cuts = 0; cuts < kMostCuts; ++cuts, move *= kCut) {
    start.coefficients = from.coefficients() + move;
    if (glm_.expand(start, {}).valid) break;
  }
  return start;
}

std::optional<Attempt> Fitter::attempt(Point start, StoppingRule& rule) {
  Attempt result{descend(irls(), std::move(start), rule, problem_.control.max_iterations)};
  if (!result.point().from_coefficients()) return std::nullopt;
  // Huge coefficients that cancel cost eta its digits, and every test of convergence then passes.
  // These bound the square of its relative error.
  constexpr double kDoubtful = 1e-12;
  constexpr double kWorthless = 1e-4;
  const Point& end = result.point();
  const double error = irls().decrement_noise(end) / std::max(end.size, end.loss);
  result.noise = irls().objective_noise(end);
  result.lost_digits = error > kDoubtful;
  if (result.converged() && error > kWorthless) result.descent.ending = Ending::stalled;
  result.off_path = result.descent.ending == Ending::stalled;
  result.boundary = result.descent.last.left_domain && problem_.family.eta.bounded();
  return result;
}

double Fitter::resolution(const Point& point) const {
  // Two converged descents to one optimum can differ by several times the tolerance.
  constexpr double kTolerances = 10;
  return kTolerances * problem_.control.epsilon * deviance_scale(glm_, point);
}

void Fitter::keep_if_best(std::optional<Attempt> result) {
  if (!result || (best_ && !better(*result, *best_))) return;
  best_ = std::move(result);
  first_is_best_ = false;
}

bool Fitter::better(const Attempt& a, const Attempt& b) const {
  // R's family functions square the mean, and beyond this give NaN.
  constexpr double kLargestMean = 1e150;
  const auto overflows = [](const Attempt& x) { return magnitude(x.point().mu) > kLargestMean; };
  if (overflows(a) != overflows(b) && (overflows(a) ? b : a).converged()) return overflows(b);
  const double gain = b.point().objective() - a.point().objective();
  // An objective that rounding has blurred, where the other's is sharp, may only look the lower.
  constexpr double kBlurred = 100;
  const auto is_blurred = [&](const Attempt& x, const Attempt& other) {
    return !x.boundary && x.noise > resolution(x.point()) && x.noise > kBlurred * other.noise;
  };
  if (is_blurred(a, b) && (b.converged() || gain < a.noise)) return false;
  if (is_blurred(b, a) && gain > -b.noise) return true;
  if (!can_rank(a, b) || std::abs(gain) <= resolution(b.point()) + (a.lost_digits ? a.noise : 0))
    return a.converged() && !b.converged();
  return gain > 0;
}

// Only progress is reported: not a rise, nor another attempt until it gains on the earlier ones.
void Fitter::report(int iteration, const Point& point) {
  if (!problem_.control.report || settled_) return;
  const bool gains = best_ ? is_lower(point.objective(), best_->point())
                           : !irls().model.has_objective() ||
                                 point.loss <= lowest_reported_ + irls().objective_noise(point);
  // A guarded attempt begins by repeating the steps of the unguarded one.
  if (!gains || (iteration == last_reported_ && point.loss == lowest_reported_)) return;
  last_reported_ = iteration;
  lowest_reported_ = point.loss;
  problem_.control.report(iteration, point.loss);
}

Fit Fitter::fit_at(const Attempt& result, const Position& weights_at) {
  Fit fit;
  fit.coefficients = result.point().coefficients();
  fit.weights_at = weights_at;
  Irls{glm_, solver_}.expand_at(weights_at);
  fit.information = solver_.conclude();
  fit.statistics = glm_.finish(weights_at, result.point().at);
  fit.iterations = result.descent.iterations;
  // On the boundary the weights explode, and the path to it had its own test.
  fit.converged = result.converged() && (fit.information.solved || result.boundary);
  fit.boundary = result.boundary;
  if (problem_.control.diagnose && solver_.aliasing()) {
    fit.null_direction = solver_.aliasing()->null_direction(problem_.fixed);
    fit.doubtful_rank = solver_.aliasing()->doubtful;
  }
  return fit;
}

}  // namespace fastirls
