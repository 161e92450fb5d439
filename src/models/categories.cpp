// The likelihoods of unordered and of ordered categories.
#include "models/likelihood.h"

namespace fastirls {
namespace {

// Each row's largest predictor, the first category's zero included, is taken from all.
double multinomial(const LikelihoodTile& rows) {
  const Numbers shares = rows.response.shares;
  const Kernels& kernel = kernels();
  const Index count = rows.tile.count;
  const Index d = rows.tile.predictors;
  const double* prior = rows.prior();
  double* top = rows.tile.scratch.data();
  double* total = rows.tile.spare.data();
  double* seen = rows.tile.now.mu.data();
  rows.tile.scratch.fill(0);
  for (Index k = 0; k < d; ++k) {
    const double* eta = rows.eta(k);
    for (Index i = 0; i < padded(count); ++i) top[i] = std::min(top[i], -eta[i]);
  }
  kernel.exponentials(top, padded(count), total);
  double sum = kernel.dot(prior, top, count);
  for (Index k = 0; k < d; ++k) {
    double* eta = rows.eta(k);
    if (shares)
      kernel.read(shares.from((k + 1) * rows.response.rows + rows.tile.first), count, 0, 1, seen);
    for (Index i = 0; !shares && i < count; ++i)
      seen[i] = static_cast<double>(rows.y()[i] == static_cast<double>(k + 2));
    kernel.multiply_rows(seen, prior, padded(count), rows.tile.score(k));
    sum += kernel.dot(rows.tile.score(k), eta, count);
    kernel.add_scaled(1, top, padded(count), eta);
    kernel.exponentials(eta, padded(count), eta);
    kernel.add_scaled(1, eta, padded(count), total);
  }
  for (Index i = 0; i < padded(count); ++i) top[i] = 1 / total[i];
  for (Index k = 0; k < d; ++k) {
    double* probability = rows.eta(k);
    kernel.multiply_rows(probability, top, padded(count), probability);
    std::fill_n(seen, padded(count), 0);
    kernel.add_scaled(-1, prior, count, seen);
    kernel.multiply_rows(seen, probability, padded(count), seen);
    kernel.add_scaled(1, seen, count, rows.tile.score(k));
    for (Index l = 0; l <= k; ++l)
      kernel.multiply_rows(seen, rows.eta(l), padded(count), rows.tile.weight(k, l));
    kernel.add_scaled(-1, seen, count, rows.tile.weight(k, k));
  }
  return sum - rows.weighted_logs(total);
}

double ordinal(const LikelihoodTile& rows, const Link& link, double highest) {
  Tile& tile = rows.tile;
  const double* y = rows.y();
  const double* eta = rows.eta(0);
  double* high = rows.eta(1);
  double* low = rows.eta(2);
  // The first and last categories have an open end.
  constexpr double kBeyond[] = {kInfinity, 0};
  for (Index i = 0; i < padded(tile.count); ++i) {
    high[i] += kBeyond[int{y[i] < highest}] - eta[i];
    low[i] -= kBeyond[int{y[i] > 1}] + eta[i];
  }
  const Tails upper(link, high, tile.count);
  const Tails lower(link, low, tile.count);
  for (Index i = 0; i < tile.count; ++i) {
    const double prior = rows.prior()[i];
    high[i] = upper.between(lower, i);
    const double reciprocal = 1 / high[i];
    const double up = upper.density[i] * reciprocal;
    const double down = lower.density[i] * reciprocal;
    const double up_up = prior * up * (up - upper.growth[i]);
    const double down_down = prior * down * (down + lower.growth[i]);
    const double up_down = -prior * up * down;
    tile.score(0)[i] = prior * (down - up);
    tile.score(1)[i] = prior * up;
    tile.score(2)[i] = -prior * down;
    tile.weight(0, 0)[i] = up_up + down_down + 2 * up_down;
    tile.weight(1, 0)[i] = -(up_up + up_down);
    tile.weight(1, 1)[i] = up_up;
    tile.weight(2, 0)[i] = -(down_down + up_down);
    tile.weight(2, 1)[i] = up_down;
    tile.weight(2, 2)[i] = down_down;
  }
  return rows.weighted_logs(high);
}

double binary(const LikelihoodTile& rows, const Link& link) {
  const Tails tails(link, rows.eta(0), rows.tile.count);
  double* probability = rows.tile.scratch.data();
  double* v = rows.tile.score(0);
  double* w = rows.tile.weight(0, 0);
  for (Index i = 0; i < rows.tile.count; ++i) {
    const auto positive = static_cast<double>(rows.y()[i] > 0);
    probability[i] = positive * tails.below[i] + (1 - positive) * tails.above[i];
    const double slope = (2 * positive - 1) * tails.density[i] / probability[i];
    v[i] = rows.prior()[i] * slope;
    w[i] = v[i] * (slope - tails.growth[i]);
  }
  return rows.weighted_logs(probability);
}

}  // namespace

TileLikelihood category_likelihood(const Likelihood& likelihood) {
  if (likelihood.kind == Likelihood::Kind::multinomial) return multinomial;
  return [likelihood](const LikelihoodTile& rows) {
    return likelihood.kind == Likelihood::Kind::ordinal
               ? ordinal(rows, likelihood.probability(), likelihood.largest)
               : binary(rows, likelihood.probability());
  };
}

}  // namespace fastirls
