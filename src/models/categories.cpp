// The likelihoods of unordered and of ordered categories.
#include "models/joint.h"

namespace fastirls {
namespace {

// Each row's largest predictor, the first category's zero included, is taken from all.
double multinomial(const JointTile& rows, Numbers shares, Index all_rows) {
  const Kernels& kernel = kernels();
  const Index count = rows.tile.count;
  const Index d = rows.predictors;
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
    if (shares) kernel.read(shares.from((k + 1) * all_rows + rows.tile.first), count, 0, 1, seen);
    for (Index i = 0; !shares && i < count; ++i)
      seen[i] = static_cast<double>(rows.y()[i] == static_cast<double>(k + 2));
    kernel.multiply_rows(seen, prior, padded(count), rows.score(k));
    sum += kernel.dot(rows.score(k), eta, count);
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
    kernel.add_scaled(1, seen, count, rows.score(k));
    for (Index l = 0; l <= k; ++l)
      kernel.multiply_rows(seen, rows.eta(l), padded(count), rows.weight(k, l));
    kernel.add_scaled(-1, seen, count, rows.weight(k, k));
  }
  return sum - rows.weighted_logs(total);
}

// `cuts` has an infinite one at either end.
double ordinal(const JointTile& rows, const std::vector<double>& cuts, Latent latent) {
  const Index count = rows.tile.count;
  const Index c = rows.constants;
  const double* y = rows.y();
  const double* eta = rows.eta(0);
  double* high = rows.tile.scratch.data();
  double* low = rows.tile.spare.data();
  for (Index i = 0; i < padded(count); ++i) {
    const auto j = static_cast<std::size_t>(y[i]);
    high[i] = cuts[j] - eta[i];
    low[i] = cuts[j - 1] - eta[i];
  }
  const Tails upper(latent, high, count);
  const Tails lower(latent, low, count);
  // The infinite cuts have their derivatives written to scratch.
  std::vector<double*> scores(c + 2, low);
  std::vector<double*> across(c + 2, low);
  for (Index k = 1; k <= c; ++k) {
    scores[k] = rows.score(k);
    across[k] = rows.weight(k, 0);
  }
  std::vector<double> among(3 * (c + 2));
  double* v = rows.score(0);
  double* w = rows.weight(0, 0);
  for (Index i = 0; i < count; ++i) {
    const auto j = static_cast<Index>(y[i]);
    const double prior = rows.prior()[i];
    high[i] = upper.between(lower, i);
    const double reciprocal = 1 / high[i];
    const double up = upper.density[i] * reciprocal;
    const double down = lower.density[i] * reciprocal;
    const double up_up = prior * up * (up - upper.growth[i]);
    const double down_down = prior * down * (down + lower.growth[i]);
    const double up_down = -prior * up * down;
    v[i] = prior * (down - up);
    w[i] = up_up + down_down + 2 * up_down;
    scores[j][i] = prior * up;
    scores[j - 1][i] = -prior * down;
    across[j][i] = -(up_up + up_down);
    across[j - 1][i] = -(down_down + up_down);
    among[3 * j] += up_up;
    among[3 * j + 1] += down_down;
    among[3 * j + 2] += up_down;
  }
  for (Index k = 0; k < c; ++k) {
    rows.among_constants[k * c + k] += among[3 * (k + 1)] + among[3 * (k + 2) + 1];
    if (k > 0) rows.among_constants[k * c + k - 1] += among[3 * (k + 1) + 2];
  }
  return rows.weighted_logs(high);
}

double binary(const JointTile& rows, Latent latent) {
  const Tails tails(latent, rows.eta(0), rows.tile.count);
  double* probability = rows.tile.scratch.data();
  double* v = rows.score(0);
  double* w = rows.weight(0, 0);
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

Likelihood multinomial_likelihood(Index categories, Numbers shares, Index rows) {
  return {categories - 1, 0, [=](const arma::vec& /*constants*/) {
            return [=](const JointTile& tile) { return multinomial(tile, shares, rows); };
          }};
}

Likelihood ordinal_likelihood(Index categories, Latent latent) {
  return {1, categories - 1, [=](const arma::vec& thresholds) {
            std::vector<double> cuts{-kInfinity};
            cuts.insert(cuts.end(), thresholds.begin(), thresholds.end());
            cuts.push_back(kInfinity);
            return [=](const JointTile& tile) { return ordinal(tile, cuts, latent); };
          }};
}

Likelihood binary_likelihood(Latent latent) {
  return {1, 0, [=](const arma::vec& /*constants*/) {
            return [=](const JointTile& tile) { return binary(tile, latent); };
          }};
}

}  // namespace fastirls
