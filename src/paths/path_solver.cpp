#include "paths/path_solver.h"

namespace fastirls {
namespace {

// As in glmnet, the sequence for a smaller alpha starts where it does for this one.
constexpr double kLeastAlpha = 1e-3;

// The link of these rows' mean response. A family evaluated in R uses the mean of all the rows.
double null_eta(const Problem& problem, const PriorPass::Result& totals) {
  if (!problem.family.native()) return problem.null_eta;
  const double eta = problem.family.eta_at(totals.weighted_y / totals.weight);
  return std::isfinite(eta) ? eta : problem.null_eta;
}

}  // namespace

PathSolver::PathSolver(const Problem& problem, Evaluator& evaluator, const PathSettings& settings,
                       int fold, const Moments& own, const Moments& whole)
    : problem_(problem),
      evaluator_(evaluator),
      state_(fold, own.columns.squares->weight(),
             Coordinates(settings.penalty, problem.scaling, own.columns,
                         fold == 0 ? nullptr : &whole.columns, problem.executor),
             problem.executor),
      intercept_(settings.penalty.intercept) {
  state_.accuracy.share = evaluator.step_share;
  state_.whole = state_.coordinates.slice_where([](const Group&) { return true; });
  path.constant = state_.coordinates.constant();
  path.nearly_constant = state_.coordinates.nearly_constant();
  fit_null_model(own.rows);
  const double alpha = settings.penalty.alpha;
  for (const Group& group : state_.coordinates.groups()) {
    if (group.is_penalised())
      lambda_max =
          std::max(lambda_max, group.norm(state_.last.score) / (state_.weight * group.factor));
  }
  lambda_max /= std::max(alpha, kLeastAlpha);
  if (alpha >= kLeastAlpha) path.null_above = lambda_max;
  state_.last_lambda = lambda_max;
  const double deviance =
      settings.ridge_deviance > 0 ? settings.ridge_deviance : path.null_deviance;
  if (settings.relative_ridge && deviance > 0)
    state_.coordinates.scale_ridge(std::sqrt(state_.weight / deviance));
}

// The intercept starts where the mean offset, or else an extreme one, gives the mean response.
void PathSolver::fit_null_model(const PriorPass::Result& totals) {
  const arma::vec zero(state_.coordinates.size());
  PendingFit null{&state_, 0, {}};
  state_.working_set = state_.coordinates.slice(Indices(intercept_ ? 1 : 0, 0));
  for (const double offset :
       {totals.weighted_offset / totals.weight, totals.offset.low, totals.offset.high}) {
    state_.last = {zero, zero};
    if (intercept_) state_.last.at[0] = null_eta(problem_, totals) - offset;
    if (find_alone(null)) break;
  }
  if (!state_.curvature) throw NoValidStart();
  path.null_deviance = null.estimate.deviance;
  const bool explained = null.found && path.null_deviance <= null.noise;
  state_.last = null.estimate;
  state_.working_set =
      state_.coordinates.slice_where([](const Group& group) { return !group.is_penalised(); });
  if (null.found && count_of(state_.working_set.groups) > Index{intercept_}) find_alone(null);
  constexpr double kPerfect = 1e-9;
  // A response that is constant, or that the offset explains, leaves only rounding. For a fold,
  // that null model is its path.
  const bool constant = explained || (intercept_ && totals.y.low == totals.y.high &&
                                      totals.offset.low == totals.offset.high);
  const bool perfect =
      constant ? state_.fold == 0
               : null.found && std::abs(null.estimate.deviance) <= kPerfect * path.null_deviance;
  path.diverges = state_.diverges = (null.found && null.diverges) || perfect;
  failed_ = perfect || !null.found || !complete_score(null.estimate, 0);
  state_.last = null.estimate;
  state_.working_set = state_.whole;
}

// Warm starts need close values of lambda, so wide gaps are filled with values that are not kept.
void PathSolver::set_lambda(const std::vector<double>& lambda) {
  constexpr double kWidestRatio = 2;
  constexpr double kLowestShare = 1e-6;
  double above = lambda_max;
  for (const double value : lambda) {
    while (above > kWidestRatio * std::max(value, kLowestShare * lambda_max)) {
      above /= kWidestRatio;
      steps_.push_back({above, false});
    }
    steps_.push_back({value, true});
    above = std::min(above, value);
  }
  while (!has_ended() && steps_[next_].lambda >= path.null_above) keep();
}

void PathSolver::keep() {
  if (!steps_[next_++].wanted) return;
  const arma::vec& at = state_.last.at;
  const Slice active =
      state_.coordinates.slice_where([&](const Group& group) { return group.norm(at) > 0; });
  if (problem_.levels > 0) {
    const Point point = evaluate(active, at, Needs::deviance).point;
    failed_ = !point.valid;
    if (point.valid)
      path.solutions.push_back(
          {run_of(0, problem_.columns()), point.coefficients(), std::max(point.loss, 0.0)});
    return;
  }
  path.solutions.push_back(
      {active.columns, active.to_columns(active.gather(at)), std::max(state_.last.deviance, 0.0)});
}

// The groups that are in the model, or would enter at this strength.
void PathSolver::narrow_working_set(const Estimate& estimate, double strength) {
  state_.working_set = state_.coordinates.slice_where([&](const Group& group) {
    return group.lasso == 0 || group.norm(estimate.at) > 0 ||
           would_enter(group, estimate.score, strength);
  });
}

// The squared distance in the metric of the curvature, as a share of the deviance. It is about the
// contraction of steps that use a curvature taken so far away.
double PathSolver::distance(const arma::vec& from, const Estimate& to) const {
  const Slice& groups = state_.working_set;
  const arma::vec change = groups.gather(to.at - from);
  return arma::accu(change % groups.times(*state_.curvature, change, groups)) /
         std::abs(state_.last.deviance);
}

// Each guess minimises the quadratic approximation at the last solution, whose score is first
// corrected by the last gradient error.
void PathSolver::propose(Index most, std::vector<PendingFit>& batch) {
  const bool exact = problem_.family.constant_weights;
  const std::size_t first = batch.size();
  Estimate guess = state_.last;
  if (evaluator_.curvature_cost == 0) most = 1;
  if (!gradient_error_.empty() && steps_[next_].lambda > 0) guess.score += gradient_error_;
  for (std::size_t k = next_; k < steps_.size() && static_cast<Index>(k - next_) < most; ++k) {
    PendingFit fit{&state_, steps_[k].lambda, {}};
    // The strong rule: a score seldom changes faster than lambda does.
    if (evaluator_.screens)
      narrow_working_set(guess, state_.weight * std::max(0.0, 2 * fit.lambda - state_.last_lambda));
    state_.active_set.minimise(state_.curvature, state_.working_set, fit.strength(),
                               state_.accuracy, guess);
    if (k > next_ && !exact &&
        !(distance(batch[first].estimate.at, guess) < evaluator_.batch_width))
      break;
    fit.estimate = guess;
    batch.push_back(std::move(fit));
  }
  if (evaluator_.curvature_cost == 0 || exact) return;
  const Estimate& middle = batch[(first + batch.size()) / 2].estimate;
  if (!(distance(state_.curvature_at, middle) < tolerable_contraction(evaluator_)))
    state_.wants_curvature = true;
}

void PathSolver::accept(std::vector<PendingFit>& batch) {
  const auto is_own = [this](const PendingFit& fit) { return fit.state == &state_; };
  const bool single = std::count_if(batch.begin(), batch.end(), is_own) == 1;
  for (PendingFit& fit : batch) {
    if (!is_own(fit)) continue;
    if (single && fit.found && !fit.gradient_error.empty()) {
      gradient_error_ = gradient_error_.empty() ? fit.gradient_error
                                                : arma::vec(gradient_error_ + fit.gradient_error);
    } else {
      gradient_error_.reset();
    }
    failed_ = !finish(fit);
    if (failed_) return;
    path.diverges = state_.diverges = state_.diverges || fit.diverges;
    state_.last = std::move(fit.estimate);
    state_.last_lambda = fit.lambda;
    keep();
  }
}

// By Newton's method from the last solution, which is sure to be valid.
bool PathSolver::find_alone(PendingFit& fit) {
  std::vector<PendingFit> alone{{&state_, fit.lambda, state_.last}};
  solve_batch(problem_, evaluator_, alone, true);
  fit = std::move(alone.front());
  return fit.found;
}

Evaluation PathSolver::evaluate(const Slice& groups, const arma::vec& at, Needs needs) {
  const Request request{&groups.columns, groups.to_columns(groups.gather(at)), state_.fold, needs};
  return std::move(evaluator_.evaluate({request}).front());
}

// The score becomes exact in every group that could enter at this strength.
bool PathSolver::complete_score(Estimate& estimate, double strength) {
  Slice candidates;
  if (screen_) {
    Evaluation rows = evaluate(state_.working_set, estimate.at, Needs::deviance);
    if (!rows.point.valid) return false;
    candidates = screen_->candidates(std::move(rows.residuals), estimate.at, strength);
  }
  const Slice& groups = screen_ ? candidates : state_.whole;
  Evaluation evaluation = evaluate(groups, estimate.at);
  const arma::vec score = groups.to_coordinates(evaluation.score);
  estimate.score = screen_ ? screen_->with_scores(groups, score) : score;
  estimate.deviance = evaluation.point.loss;
  if (!screen_ && evaluator_.screens && intercept_)
    screen_.emplace(state_.coordinates, state_.weight, std::move(evaluation.residuals), score);
  return evaluation.point.valid;
}

// A solution in the working set stands only if no other group would enter. If one would, the set is
// widened and the fit repeated.
bool PathSolver::finish(PendingFit& fit) {
  while (fit.found || find_alone(fit)) {
    if (state_.working_set.groups.size() == state_.whole.groups.size()) return true;
    if (!complete_score(fit.estimate, fit.strength())) return false;
    std::vector<bool> within(state_.coordinates.size());
    for (const Index j : state_.working_set.coordinates) within[j] = true;
    Slice wider = state_.coordinates.slice_where([&](const Group& group) {
      return within[group.first] || would_enter(group, fit.estimate.score, fit.strength());
    });
    if (wider.groups.size() == state_.working_set.groups.size()) return true;
    state_.working_set = std::move(wider);
    state_.last = fit.estimate;
    fit.found = false;
  }
  return false;
}

}  // namespace fastirls
