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

Solution solution_at(const Slice& groups, const arma::vec& at, double deviance) {
  const arma::vec coefficients = groups.to_columns(groups.gather(at));
  const arma::uvec active = arma::find(coefficients);
  Solution solution{Indices(active.n_elem), coefficients(active), std::max(deviance, 0.0)};
  for (arma::uword j = 0; j < active.n_elem; ++j) solution.columns[j] = groups.columns[active[j]];
  return solution;
}

}  // namespace

PathSolver::PathSolver(const Problem& problem, Evaluator& evaluator, const PathSettings& settings,
                       int fold, const Moments& own, const Moments& whole)
    : problem_(problem),
      evaluator_(evaluator),
      state_(fold, own.columns.squares,
             Coordinates(settings.penalty, problem.scaling, own.columns,
                         fold == 0 ? nullptr : &whole.columns, problem.executor),
             problem.executor),
      extrapolation_(state_.coordinates,
                     is_quadratic(problem.family) && settings.penalty.alpha == 1),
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
  const Indices intercepts = state_.coordinates.intercepts();
  state_.working_set = state_.coordinates.slice(intercepts);
  for (const double offset :
       {totals.weighted_offset / totals.weight, totals.offset.low, totals.offset.high}) {
    state_.last = {zero, zero};
    if (intercept_ && has_classes()) {
      // Where the classes are equally likely, the scores give their shares.
      const arma::vec scores = evaluate(state_.working_set, zero, Needs::score).score;
      const double even = 1 / static_cast<double>(scores.n_elem);
      state_.working_set.scatter(arma::log(arma::clamp(scores / totals.weight + even, kEpsilon, 1)),
                                 state_.last.at);
    } else if (intercept_) {
      state_.last.at[0] = null_eta(problem_, totals) - offset;
    }
    if (find_alone(null)) break;
  }
  if (!state_.curvature) throw NoValidStart();
  path.null_deviance = null.estimate.deviance;
  const bool explained = null.found && path.null_deviance <= null.noise;
  state_.last = null.estimate;
  state_.working_set =
      state_.coordinates.slice_where([](const Group& group) { return !group.is_penalised(); });
  if (null.found && count_of(state_.working_set.groups) > count_of(intercepts)) find_alone(null);
  constexpr double kPerfect = 1e-9;
  // A response that is constant, or that the offset explains, leaves only rounding. For a fold,
  // that null model is its path.
  const bool constant =
      explained || (intercept_ && !has_classes() && totals.y.low == totals.y.high &&
                    totals.offset.low == totals.offset.high);
  const bool perfect =
      constant ? state_.fold == 0
               : null.found && std::abs(null.estimate.deviance) <= kPerfect * path.null_deviance;
  path.diverges = state_.diverges = (null.found && null.diverges) || perfect;
  failed_ = perfect || !null.found || !complete_score(null.estimate);
  state_.last = null.estimate;
  if (has_classes()) state_.coordinates.centre_unpenalised(state_.last.at);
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
  const Slice& groups = state_.working_set;
  if (problem_.levels > 0) {
    const Point point = evaluate(groups, at, Needs::deviance).point;
    failed_ = !point.valid;
    if (point.valid)
      path.solutions.push_back(
          {run_of(0, problem_.columns()), point.coefficients(), std::max(point.loss, 0.0)});
    return;
  }
  if (!has_classes()) {
    path.solutions.push_back(solution_at(groups, at, state_.last.deviance));
    return;
  }
  arma::vec centred = at;
  state_.coordinates.centre_penalised(centred, steps_[next_ - 1].lambda > 0);
  const Slice active =
      state_.coordinates.slice_where([&](const Group& group) { return group.norm(centred) > 0; });
  path.solutions.push_back(solution_at(active, centred, state_.last.deviance));
}

// To the groups that are in the model, or that the strong rule keeps: a score seldom changes faster
// than lambda does.
void PathSolver::narrow_working_set(double lambda) {
  const double strength = state_.weight * std::max(0.0, 2 * lambda - state_.last_lambda);
  Indices groups = state_.coordinates.groups_where([&](const Group& group) {
    return group.lasso == 0 || group.norm(state_.last.at) > 0 ||
           would_enter(group, state_.last.score, strength);
  });
  if (groups != state_.working_set.groups)
    state_.working_set = state_.coordinates.slice(std::move(groups));
}

// The squared distance in the metric of the curvature, as a share of the deviance. It is about the
// contraction of steps that use a curvature taken so far away.
double PathSolver::distance(const arma::vec& from, const Estimate& to) const {
  const Slice& groups = state_.working_set;
  const arma::vec change = groups.gather(to.at - from);
  return arma::accu(change % groups.times(*state_.curvature, change, groups)) /
         std::abs(state_.last.deviance);
}

// If every step takes a new curvature, the one guess is extrapolated. Otherwise each minimises
// the quadratic approximation at the last solution, whose score is first corrected by the last
// gradient error.
void PathSolver::propose(Index most, std::vector<PendingFit>& batch) {
  if (evaluator_.screens()) narrow_working_set(steps_[next_].lambda);
  if (extrapolates()) {
    batch.push_back({&state_, steps_[next_].lambda, state_.last});
    if (!state_.diverges)
      extrapolation_.predict(steps_[next_].lambda, state_.working_set, batch.back().estimate.at);
    return;
  }
  const bool exact = problem_.family.constant_weights;
  const std::size_t first = batch.size();
  Estimate guess = state_.last;
  if (!gradient_error_.empty() && steps_[next_].lambda > 0) guess.score += gradient_error_;
  for (std::size_t k = next_; k < steps_.size() && static_cast<Index>(k - next_) < most; ++k) {
    PendingFit fit{&state_, steps_[k].lambda, {}};
    state_.minimiser.minimise(state_.curvature, state_.working_set, fit.strength(), state_.accuracy,
                              guess);
    if (k > next_ && !exact &&
        !(distance(batch[first].estimate.at, guess) < evaluator_.batch_width))
      break;
    fit.estimate = guess;
    batch.push_back(std::move(fit));
  }
  if (exact) return;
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
    if (has_classes()) state_.coordinates.centre_unpenalised(state_.last.at);
    if (extrapolates()) extrapolation_.add(fit.lambda, state_.last.at);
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

// The score becomes exact in all the groups.
bool PathSolver::complete_score(Estimate& estimate) {
  // A shorter column is read as quickly as it is screened.
  constexpr double kLeastScreened = 64 * kDenseWork;
  const Evaluation evaluation = evaluate(state_.whole, estimate.at, Needs::score);
  estimate.score = state_.whole.to_coordinates(evaluation.score);
  estimate.deviance = evaluation.point.loss;
  if (evaluator_.column_work > kLeastScreened && intercept_ && !has_classes() &&
      evaluation.point.valid)
    screen_.emplace(state_.coordinates, state_.weight,
                    evaluate(state_.working_set, estimate.at, Needs::deviance).residuals,
                    estimate.score);
  return evaluation.point.valid;
}

// It becomes exact in the groups outside the working set that could enter at this strength; and
// inside it too, if the next guess will be made from it.
bool PathSolver::screen_score(Screen& screen, Estimate& estimate, double strength) {
  const Slice& working_set = state_.working_set;
  const Indices& within = working_set.groups;
  Evaluation rows = evaluate(working_set, estimate.at, Needs::deviance);
  if (!rows.point.valid) return false;
  const Indices candidates = screen.candidates(std::move(rows.residuals), strength);
  Indices chosen;
  chosen.reserve(candidates.size());
  if (extrapolates()) {
    std::set_difference(candidates.begin(), candidates.end(), within.begin() + 1, within.end(),
                        std::back_inserter(chosen));
    const Slice groups = state_.coordinates.slice(std::move(chosen));
    const arma::vec own = working_set.gather(estimate.score);
    estimate.score =
        screen.with_scores(groups, groups.to_coordinates(rows.score_in(groups.columns)));
    working_set.scatter(own, estimate.score);
    estimate.deviance = rows.point.loss;
    return kernels().all_finite({estimate.score.memptr(), nullptr}, length_of(estimate.score));
  }
  std::set_union(candidates.begin(), candidates.end(), within.begin(), within.end(),
                 std::back_inserter(chosen));
  const Slice groups = state_.coordinates.slice(std::move(chosen));
  const Evaluation evaluation = evaluate(groups, estimate.at, Needs::score);
  estimate.score = screen.with_scores(groups, groups.to_coordinates(evaluation.score));
  estimate.deviance = evaluation.point.loss;
  return evaluation.point.valid;
}

// A solution in the working set stands only if no other group would enter. If one would, the set is
// widened and the fit repeated.
bool PathSolver::finish(PendingFit& fit) {
  while (fit.found || find_alone(fit)) {
    if (state_.working_set.groups.size() == state_.whole.groups.size()) return true;
    if (!(screen_ ? screen_score(*screen_, fit.estimate, fit.strength())
                  : complete_score(fit.estimate)))
      return false;
    const Indices& within = state_.working_set.groups;
    const Indices entering = state_.coordinates.groups_where(
        [&](const Group& group) { return would_enter(group, fit.estimate.score, fit.strength()); });
    Indices wider;
    std::set_union(within.begin(), within.end(), entering.begin(), entering.end(),
                   std::back_inserter(wider));
    if (wider.size() == within.size()) return true;
    state_.working_set = state_.coordinates.slice(std::move(wider));
    state_.last = fit.estimate;
    fit.found = false;
  }
  return false;
}

}  // namespace fastirls
