// Log probabilities of counts, with their derivatives in a = log(mu) and b = log(theta).
#pragma once

#include <cmath>

#include "family/derivatives.h"
#include "family/special.h"
#include "simd/kernels.h"

namespace fastirls {

// The negative binomial, or for an infinite theta the Poisson.
class CountDistribution {
 public:
  // Whole counts up to `largest` are looked up.
  CountDistribution(double theta, double largest) : theta_(theta) {
    constexpr double kLongestTable = 1024;
    table_.resize(static_cast<std::size_t>(std::min(largest + 1, kLongestTable)));
    for (std::size_t y = 1; y < table_.size(); ++y)
      table_[y] = compute_own_part(static_cast<double>(y));
  }

  // For a tile: the means, and log(1 + mu / theta).
  struct Rows {
    alignas(kCacheLine) double mu[kTileRows];
    alignas(kCacheLine) double spread[kTileRows];
  };
  void load(const double* eta, Index count, Rows& rows) const {
    kernels().exponentials(eta, padded(count), rows.mu);
    const double scale = 1 / theta_;
    for (Index i = 0; i < padded(count); ++i) rows.spread[i] = rows.mu[i] * scale;
    if (scale == 0) return;
    kernels().logarithms_of_one_plus(rows.spread, padded(count), rows.spread);
    // With a tiny theta, a zero is still likely where the mean overflows.
    constexpr double kHuge = 600;
    for (Index i = 0; i < count; ++i) {
      if (!(rows.spread[i] > kHuge)) continue;
      rows.spread[i] = eta[i] - std::log(theta_);
      rows.mu[i] = std::numeric_limits<double>::max() / 2;
    }
  }

  ValueAndDerivatives at_zero(const Rows& rows, Index i) const {
    const double mu = rows.mu[i];
    if (std::isinf(theta_)) return {-mu, -mu, 0, -mu};
    const double share = mu / (mu + theta_);
    const double value = -theta_ * rows.spread[i];
    const double slope = theta_ * share;
    return {value,          -slope,
            value + slope,  -slope * (1 - share),
            -slope * share, value + slope * (1 + share)};
  }

  // What a count adds to that.
  ValueAndDerivatives above_zero(double y, double eta, const Rows& rows, Index i) const {
    const ValueAndDerivatives own = y < static_cast<double>(table_.size())
                                        ? table_[static_cast<std::size_t>(y)]
                                        : compute_own_part(y);
    const double share = rows.mu[i] / (rows.mu[i] + theta_);
    const double bend = share * (1 - share);
    return own +
           y * ValueAndDerivatives{eta - rows.spread[i], 1 - share, share, -bend, bend, -bend};
  }

 private:
  // log Gamma(y + theta) - log Gamma(theta) - y log(theta) - log(y!)
  ValueAndDerivatives compute_own_part(double y) const {
    if (std::isinf(theta_)) return {-log_gamma(y + 1)};
    const double first = theta_ * digamma_step(y, theta_);
    return {saturated_negative_binomial(y, theta_) - y * std::log(y) +
                (y + theta_) * std::log1p(y / theta_),
            0,
            first - y,
            0,
            0,
            first + theta_ * theta_ * trigamma_step(y, theta_)};
  }

  double theta_;
  std::vector<ValueAndDerivatives> table_;
};

// log(1 - exp(x)), for the log probability of a zero.
inline ValueAndDerivatives complement(const ValueAndDerivatives& zero) {
  const double rest = -std::expm1(zero.value);
  const double odds = (rest < 0.5 ? 1 - rest : std::exp(zero.value)) / rest;
  return chained(zero, std::log(rest), -odds, -odds / rest);
}

}  // namespace fastirls
