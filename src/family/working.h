// From the means and variances of a tile to the quantities of an IRLS step.
#pragma once

#include "simd/maths.h"

namespace fastirls::FASTIRLS_TARGET {

// The working weights w, and the rows' scores v = w (y - mu) / slope.
inline void working(const RowValues& rows, Index count, double* w, double* v, WorkingTotals& sums) {
  Extent eta = empty_extent();
  Extent mean = empty_extent();
  Vec pearson{};
  Vec size{};
  for (Index i = 0; i < count; i += kLanes) {
    const Vec mu = load(rows.mu + i);
    const Vec slope = load(rows.slope + i);
    const Vec residual = load(rows.y + i) - mu;
    const Vec precision = load(rows.prior + i) / load(rows.variance + i);
    store(w + i, precision * slope * slope);
    store(v + i, precision * slope * residual);
    pearson += precision * residual * residual;
    size += precision * mu * mu;
    include(eta, load(rows.eta + i));
    include(mean, mu);
  }
  sums.pearson += total(pearson);
  sums.size += total(size);
  widen(sums.eta, eta);
  widen(sums.mu, mean);
}

inline void working_residuals(const RowValues& rows, Index count, double* out) {
  for (Index i = 0; i < count; i += kLanes) {
    store(out + i, (load(rows.y + i) - load(rows.mu + i)) / load(rows.slope + i));
  }
}

inline bool all_binary(const double* y, Index count) {
  Vec distance{};
  for (Index i = 0; i < count; i += kLanes) distance += abs(load(y + i) * (1 - load(y + i)));
  return total(distance) == 0;
}

// Whether some proportion has an outcome that is unlikely at an eta outside `accurate`.
inline bool any_unlikely(const RowValues& rows, Index count, const Domain& accurate) {
  Vec shares{};
  for (Index i = 0; i < count; i += kLanes) {
    const Vec eta = load(rows.eta + i);
    const Vec y = load(rows.y + i);
    shares += eta > accurate.high ? 1 - y : (eta < accurate.low ? y : splat(0));
  }
  return total(shares) != 0;
}

// The deviance of 0/1 responses whose weights are 0 or 1, by one logarithm of the product of many
// rows' probabilities. NaN if a product is too small to have kept its digits.
inline double binary_deviance(const double* y, const double* prior, const double* mu, Index count) {
  constexpr Index kRun = 16 * kLanes;
  constexpr double kSmallest = 1e-290;
  Vec sum{};
  for (Index first = 0; first < count; first += kRun) {
    Vec product = splat(1);
    for (Index i = first; i < count && i < first + kRun; i += kLanes) {
      const Vec fitted = load(y + i) == 0 ? 1 - load(mu + i) : load(mu + i);
      product *= load(prior + i) == 0 ? splat(1) : at_least(fitted, splat(0));
    }
    sum += product > kSmallest ? log(product) : splat(kNaN);
  }
  return -2 * total(sum);
}

// The largest share of a row's working residual that a step took, among the rows that could be
// separated: those whose response is 0 (if zeros count) or 1 (if ones count).
inline double largest_share(const RowValues& before, const double* eta, Index count, bool zeros,
                            bool ones) {
  Vec largest{};
  const Vec zero = splat(zeros ? 0 : kNaN);
  const Vec one = splat(ones ? 1 : kNaN);
  for (Index i = 0; i < count; i += kLanes) {
    const Vec y = load(before.y + i);
    const Vec moved = (load(eta + i) - load(before.eta + i)) * load(before.slope + i);
    const Vec share = load(before.prior + i) > 0 ? moved / (y - load(before.mu + i)) : splat(0);
    largest = at_least(largest, y == zero ? share : (y == one ? share : splat(0)));
  }
  Range range;
  widen(range, {largest, largest});
  return range.high;
}

// The parts of the negative binomial's score and information for theta that involve the mean.
inline void add_theta_terms(const RowValues& rows, Index count, double theta, double& score,
                            double& information) {
  Vec first{};
  Vec second{};
  for (Index i = 0; i < count; i += kLanes) {
    const Vec mu = load(rows.mu + i);
    const Vec prior = load(rows.prior + i);
    const Vec reciprocal = 1 / (mu + theta);
    const Vec excess = (load(rows.y + i) - mu) * reciprocal;
    first -= prior * (log1p(mu / theta) + excess);
    second -= prior * reciprocal * (mu / theta + excess);
  }
  score += total(first);
  information += total(second);
}

}  // namespace fastirls::FASTIRLS_TARGET
