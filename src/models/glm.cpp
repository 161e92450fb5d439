#include "models/glm.h"

namespace fastirls {
namespace {

// Past a link's limit the deviance is flat. The objective must go on rising as the score says, or a
// step could send a badly fitted row further out at no cost.
double loss_beyond_limits(const Tile& tile) {
  const Domain& limits = tile.family.unclamped;
  double sum = 0;
  for (Index i = 0; i < tile.count; ++i) {
    const double eta = tile.now.eta[i];
    const double y = tile.rows.y()[i];
    if (eta < limits.low) sum += 2 * tile.rows.prior()[i] * y * (limits.low - eta);
    if (eta > limits.high) sum += 2 * tile.rows.prior()[i] * (1 - y) * (eta - limits.high);
  }
  return sum;
}

// The deviance and the score take a probability's tails from mu, which a link holds at its limits,
// and of which 1 - mu loses its digits well before that. This gives the rows that are badly fitted
// there their true scores and observed weights, and returns what the deviance misses of their loss.
double mend_tails(Tile& tile, bool observed) {
  const Domain accurate = tile.family.accurate;
  if (!family_kernels().any_unlikely(tile.rows.rows(tile.now), padded(tile.count), accurate))
    return 0;
  double sum = 0;
  for (Index i = 0; i < tile.count; ++i) {
    const double eta = tile.now.eta[i];
    const double y = tile.rows.y()[i];
    // The share of the row's trials whose outcome is the unlikely one.
    const double share = int{eta > accurate.high} * (1 - y) + int{eta < accurate.low} * y;
    const double prior = tile.rows.prior()[i];
    if (share == 0 || prior == 0) continue;
    const LogTail tail = tile.family.link->log_tail(eta);
    sum +=
        2 * prior * share * (std::log(eta > 0 ? 1 - tile.now.mu[i] : tile.now.mu[i]) - tail.value);
    // The other trials have the logarithm of 1 - exp(tail), whose slope is -odds times the tail's.
    const double odds = 1 / std::expm1(-tail.value);
    const double net = share - (1 - share) * odds;
    tile.score()[i] = prior * net * tail.slope;
    if (!observed) continue;
    const double weight =
        (1 - share) * odds * (1 + odds) * tail.slope * tail.slope - net * tail.curvature;
    tile.weight()[i] = prior * std::max(weight, kEpsilon);
  }
  return sum;
}

void add_missed_loss(Tile& tile, const Range& eta, bool observed, GlmPass::Result& result) {
  const Family& family = tile.family;
  const double beyond = family.unclamped.slack(eta) < 0 ? loss_beyond_limits(tile) : 0;
  result.beyond_limits += beyond;
  result.missed += family.accurate.slack(eta) < 0 ? mend_tails(tile, observed) : beyond;
}

// Minus the derivative of v = prior (y - mu) slope / V(mu).
void observe_weights(Tile& tile) {
  const Means& now = tile.now;
  const double* v = tile.score();
  double* w = tile.weight();
  for (Index i = 0; i < tile.count; ++i)
    w[i] -= v[i] * (now.curvature[i] - now.slope[i] * now.growth[i]);
}

// When eta does not come from the coefficients, the step must also cover the gap: v += w gap.
void add_gap(Tile& tile, const LinearPredictor& linear) {
  const Index rows = padded(tile.count);
  double* excess = tile.scratch.data();
  linear(tile, tile.scratch);
  tile.rows.cover_zero_weight(tile.scratch.data());
  kernels().add_scaled(-1, tile.now.eta.data(), rows, excess);
  kernels().multiply_rows(tile.weight(), excess, rows, excess);
  kernels().add_scaled(-1, excess, rows, tile.score());
}

// A row whose variance overflows gets no score, which would pass for an optimum. That is its true
// score only if the variance grows well faster than the square of the mean.
bool loses_scores(const Family& family, double highest_mu) {
  constexpr double kSafeMean = 1e140;
  constexpr double kVanishingPower = 2.1;
  if (!(highest_mu > kSafeMean)) return false;
  if (!family.native()) return std::isinf(highest_mu * highest_mu);
  double variance[kWidestVector] = {highest_mu};
  family.distribution->variance(variance, kWidestVector, family.parameter, variance);
  return std::isinf(variance[0]) &&
         !(family.distribution->variance_power(family.parameter) > kVanishingPower);
}

}  // namespace

Sweep<GlmPass::Result> GlmPass::on(const Data& data) const {
  return {
      [this, means = MeanPredictor(data, at, observed || derivatives)](Tile& tile, Result& result) {
        Means& now = tile.now;
        double* v = tile.score();
        double* w = tile.weight();
        means(tile, now, within);
        if (with_deviance) result.deviance += tile.rows.deviance(now, means.external);
        WorkingTotals totals;
        family_kernels().working(tile.rows.rows(now), padded(tile.count), w, v, totals);
        if (observed || derivatives) tile.rows.differentiate(now, means.external);
        if (observed) observe_weights(tile);
        add_missed_loss(tile, totals.eta, observed, result);
        merge(result.working, totals, {});
        if (at.origin == Origin::response || at.origin == Origin::constant)
          add_gap(tile, means.linear);
      }};
}

Point GlmModel::point_from(const Position& at, const SumsRequest& request,
                           const GlmPass::Result& totals, Quadratic quadratic) const {
  const Family& family = problem_.family;
  const WorkingTotals& working = totals.working;
  Point point{at, request, std::move(quadratic), totals.deviance, working.eta};
  point.penalty = totals.missed;
  point.clamped = totals.beyond_limits > 0;
  point.mu = working.mu;
  // A probability near 1 has a huge size by the formula, but only a unit's rounding error.
  point.size = family.proportions ? problem_.weight : working.size;
  if (family.unit_scale) point.cancelled = problem_.weight * std::max(1.0, problem_.null_mean);
  if (family.native() && family.distribution->cancelling_deviance) point.cancelled = working.size;
  point.valid = std::isfinite(point.objective()) && std::isfinite(working.pearson) &&
                family.eta.contains(point.eta) && family.mu.contains(point.mu) &&
                is_finite(point.quadratic) && !loses_scores(family, point.mu.high);
  return point;
}

Point GlmModel::expand(const Position& at, const SumsRequest& request) {
  auto [totals, quadratic] =
      problem_.rows.reduce_distinct(GlmPass{at, request.observed}, request.pass());
  return point_from(at, request, totals, std::move(quadratic));
}

Point GlmModel::expand_last(const Position& from, const Position& at, const SumsRequest& request) {
  auto [totals, shares, last, quadratic] =
      problem_.rows.reduce(GlmPass{at, request.observed}, SharePass{from},
                           FinalPass{at.coefficients, problem_.null_mean}, request.pass());
  finished_ = {from, at, {totals, shares, last}};
  return point_from(at, request, totals, std::move(quadratic));
}

GlmStatistics GlmModel::finish(const Position& from, const Position& at) {
  if (!(finished_ && finished_->from == from && finished_->at == at))
    expand_last(from, at, {Products::none});
  return finished_->statistics;
}

}  // namespace fastirls
