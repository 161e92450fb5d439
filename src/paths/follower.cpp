#include "paths/follower.h"

namespace fastirls {
namespace {

// As in glmnet, the sequence for a smaller alpha starts where it does for this one.
constexpr double kLeastAlpha = 1e-3;

// The linear predictor of the rows' mean response, or for a family in R that of all the rows'.
double null_eta(const Problem& problem, const PriorPass::Result& totals) {
  if (!problem.family.native()) return problem.null_eta;
  TileVector eta(totals.weighted_y / totals.weight);
  problem.family.link->eta(eta.data(), kWidestVector, problem.family.link_parameter, eta.data());
  return std::isfinite(eta[0]) ? eta[0] : problem.null_eta;
}

}  // namespace

Follower::Follower(const Problem& problem, Prober& prober, const PathRequest& request, int fold,
                   const Moments& own, const Moments& whole)
    : problem_(problem),
      prober_(prober),
      track_(fold, own.columns.squares->weight(),
             Coordinates(request.penalty, problem.scaling, own.columns,
                         fold == 0 ? nullptr : &whole.columns, problem.executor),
             problem.executor),
      intercept_(request.penalty.intercept) {
  track_.accuracy.share = prober.step_share;
  track_.whole = track_.coordinates.slice_where([](const Group&) { return true; });
  fit_null_model(own.rows);
  const double alpha = request.penalty.alpha;
  for (const Group& group : track_.coordinates.groups()) {
    if (group.is_penalised())
      lambda_max =
          std::max(lambda_max, group.norm(track_.last.slope) / (track_.weight * group.factor));
  }
  lambda_max /= std::max(alpha, kLeastAlpha);
  if (alpha >= kLeastAlpha) null_above = lambda_max;
  track_.last_lambda = lambda_max;
  if (request.relative_ridge && null_deviance > 0)
    track_.coordinates.scale_ridge(std::sqrt(track_.weight / null_deviance));
}

// The intercept starts where the mean offset, or else an extreme one, gives the mean response.
void Follower::fit_null_model(const PriorPass::Result& totals) {
  const arma::vec zero(track_.coordinates.size());
  Sought null{&track_, 0, {}};
  track_.scope = track_.coordinates.slice(Indices(intercept_ ? 1 : 0, 0));
  for (const double offset :
       {totals.weighted_offset / totals.weight, totals.offset.low, totals.offset.high}) {
    track_.last = {zero, zero};
    if (intercept_) track_.last.at[0] = null_eta(problem_, totals) - offset;
    if (find_alone(null)) break;
  }
  if (!track_.curvature) throw NoValidStart();
  null_deviance = null.estimate.deviance;
  const bool explained = null.found && null_deviance <= null.noise;
  track_.last = null.estimate;
  track_.scope =
      track_.coordinates.slice_where([](const Group& group) { return !group.is_penalised(); });
  if (null.found && count_of(track_.scope.groups) > Index{intercept_}) find_alone(null);
  constexpr double kPerfect = 1e-9;
  // A response that is constant, or that the offset explains, leaves only rounding. For a fold,
  // that null model is its path.
  const bool constant = explained || (intercept_ && totals.y.low == totals.y.high &&
                                      totals.offset.low == totals.offset.high);
  const bool perfect =
      constant ? track_.fold == 0
               : null.found && std::abs(null.estimate.deviance) <= kPerfect * null_deviance;
  track_.runs_away = (null.found && null.runs_away) || perfect;
  failed_ = perfect || !null.found || !complete_slope(null.estimate, 0);
  track_.last = null.estimate;
  track_.scope = track_.whole;
}

// A solution is easily found only from one nearby.
void Follower::aim_at(const std::vector<double>& lambda) {
  constexpr double kWidestRatio = 2;
  constexpr double kLowestShare = 1e-6;
  double above = lambda_max;
  for (const double value : lambda) {
    while (above > kWidestRatio * std::max(value, kLowestShare * lambda_max)) {
      above /= kWidestRatio;
      rungs_.push_back({above, false});
    }
    rungs_.push_back({value, true});
    above = std::min(above, value);
  }
  while (!has_ended() && rungs_[next_].lambda >= null_above) keep();
}

void Follower::keep() {
  if (!rungs_[next_++].wanted) return;
  const arma::vec& at = track_.last.at;
  const Slice active =
      track_.coordinates.slice_where([&](const Group& group) { return group.norm(at) > 0; });
  solutions.push_back(
      {active.columns, active.to_columns(active.gather(at)), std::max(track_.last.deviance, 0.0)});
}

// The groups that are in the model, or would enter at this strength.
void Follower::narrow_scope(const Estimate& estimate, double strength) {
  track_.scope = track_.coordinates.slice_where([&](const Group& group) {
    return group.lasso == 0 || group.norm(estimate.at) > 0 ||
           would_enter(group, estimate.slope, strength);
  });
}

// The squared distance in the curvature, as a share of the deviance. A curvature from so far away
// has about this contraction.
double Follower::distance(const arma::vec& from, const Estimate& to) const {
  const Slice& all = track_.whole;
  const arma::vec change = to.at - from;
  return arma::accu(change % all.times(*track_.curvature, change, all)) /
         std::abs(track_.last.deviance);
}

// The guesses are the solutions for the quadratic at the last solution, which will miss about as
// much as it last did.
void Follower::propose(Index most, std::vector<Sought>& batch) {
  const bool exact = problem_.family.constant_weights;
  const std::size_t first = batch.size();
  Estimate guess = track_.last;
  if (prober_.curvature_cost == 0) most = 1;
  if (!missed_.empty() && rungs_[next_].lambda > 0) guess.slope += missed_;
  for (std::size_t k = next_; k < rungs_.size() && static_cast<Index>(k - next_) < most; ++k) {
    Sought sought{&track_, rungs_[k].lambda, {}};
    // The strong rule: a slope seldom changes faster than lambda does.
    if (prober_.screens)
      narrow_scope(guess, track_.weight * std::max(0.0, 2 * sought.lambda - track_.last_lambda));
    track_.solver.minimise(track_.curvature, track_.scope, sought.strength(), track_.accuracy,
                           guess);
    if (k > next_ && !exact && !(distance(batch[first].estimate.at, guess) < prober_.reach)) break;
    sought.estimate = guess;
    batch.push_back(std::move(sought));
  }
  if (prober_.curvature_cost == 0 || exact) return;
  const Estimate& middle = batch[(first + batch.size()) / 2].estimate;
  if (!(distance(track_.curved_at, middle) < tolerable_contraction(prober_)))
    track_.wants_curvature = true;
}

void Follower::accept(std::vector<Sought>& batch) {
  const auto is_own = [this](const Sought& sought) { return sought.track == &track_; };
  const bool single = std::count_if(batch.begin(), batch.end(), is_own) == 1;
  for (Sought& sought : batch) {
    if (!is_own(sought)) continue;
    if (single && sought.found && !sought.surprise.empty()) {
      missed_ = missed_.empty() ? sought.surprise : arma::vec(missed_ + sought.surprise);
    } else {
      missed_.reset();
    }
    failed_ = !settle(sought);
    if (failed_) return;
    track_.runs_away = track_.runs_away || sought.runs_away;
    track_.last = std::move(sought.estimate);
    track_.last_lambda = sought.lambda;
    keep();
  }
}

// From the last solution, which is sure to be valid.
bool Follower::find_alone(Sought& sought) {
  std::vector<Sought> alone{{&track_, sought.lambda, track_.last}};
  descend_together(problem_, prober_, alone, true);
  sought = std::move(alone.front());
  return sought.found;
}

Sounding Follower::sound(const Slice& groups, const arma::vec& at, Depth depth) {
  const Probe probe{&groups.columns, groups.to_columns(groups.gather(at)), track_.fold, depth};
  return std::move(prober_.probe({probe}).front());
}

// The slope becomes exact in every group that could enter at this strength.
bool Follower::complete_slope(Estimate& estimate, double strength) {
  Slice doubtful;
  if (screen_) {
    Sounding rows = sound(track_.scope, estimate.at, Depth::deviance);
    if (!rows.point.valid) return false;
    doubtful = screen_->doubtful(std::move(rows.residuals), estimate.at, strength);
  }
  const Slice& groups = screen_ ? doubtful : track_.whole;
  Sounding sounding = sound(groups, estimate.at);
  const arma::vec slope = groups.to_coordinates(sounding.score);
  estimate.slope = screen_ ? screen_->with_slopes(groups, slope) : slope;
  estimate.deviance = sounding.point.loss;
  if (!screen_ && prober_.screens && intercept_)
    screen_.emplace(track_.coordinates, track_.weight, std::move(sounding.residuals), slope);
  return sounding.point.valid;
}

// A solution in a narrow scope stands only if no other group would enter.
bool Follower::settle(Sought& sought) {
  while (sought.found || find_alone(sought)) {
    if (track_.scope.groups.size() == track_.whole.groups.size()) return true;
    if (!complete_slope(sought.estimate, sought.strength())) return false;
    std::vector<bool> within(track_.coordinates.size());
    for (const Index j : track_.scope.coordinates) within[j] = true;
    Slice wider = track_.coordinates.slice_where([&](const Group& group) {
      return within[group.first] || would_enter(group, sought.estimate.slope, sought.strength());
    });
    if (wider.groups.size() == track_.scope.groups.size()) return true;
    track_.scope = std::move(wider);
    track_.last = sought.estimate;
    sought.found = false;
  }
  return false;
}

}  // namespace fastirls
