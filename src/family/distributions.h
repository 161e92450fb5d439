// The distributions. Each gives its variance V(mu), the derivative of log V(mu), and the deviance
// of one row of unit weight. `a` is the distribution's parameter.
#ifndef FASTIRLS_FAMILY_DISTRIBUTIONS_H
#define FASTIRLS_FAMILY_DISTRIBUTIONS_H

#include "simd/maths.h"

namespace fastirls::FASTIRLS_TARGET {

// y log(y / mu), which is 0 at y = 0.
FASTIRLS_INLINE Vec y_log_ratio(Vec y, Vec mu) { return y * log(y == 0 ? splat(1) : y / mu); }

struct Gaussian {
  static FASTIRLS_INLINE Vec variance(Vec /*mu*/, double /*a*/) { return splat(1); }
  static FASTIRLS_INLINE Vec growth(Vec /*mu*/, double /*a*/) { return splat(0); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) { return (y - mu) * (y - mu); }
};

struct Binomial {
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu * (1 - mu); }
  static FASTIRLS_INLINE Vec growth(Vec mu, double a) { return (1 - 2 * mu) / variance(mu, a); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return 2 * (y_log_ratio(y, mu) + y_log_ratio(1 - y, 1 - mu));
  }
};

struct Bernoulli : Binomial {
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return -2 * log(y == 0 ? 1 - mu : mu);
  }
};

struct Poisson {
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double /*a*/) { return 1 / mu; }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return 2 * (y_log_ratio(y, mu) - (y - mu));
  }
};

struct Gamma {
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu * mu; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double /*a*/) { return 2 / mu; }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    const Vec ratio = y / mu;
    return 2 * ((ratio - 1) - log(ratio));
  }
};

// stats::quasi admits zeros with variance mu^2: it counts them as 1 inside the logarithm.
struct QuasiGamma : Gamma {
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return at_least(2 * ((y - mu) / mu - log((y == 0 ? splat(1) : y) / mu)), splat(0));
  }
};

struct InverseGaussian {
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu * mu * mu; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double /*a*/) { return 3 / mu; }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    const Vec relative = (y - mu) / mu;
    return relative * relative / y;
  }
};

// The parameter is theta. MASS counts a response below 1 as 1 inside the first logarithm.
struct NegativeBinomial {
  static FASTIRLS_INLINE Vec variance(Vec mu, double a) { return mu + mu * mu / a; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double a) { return 1 / mu + 1 / (mu + a); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double a) {
    // log((y + a) / (mu + a)). Near 1 the ratio has lost digits, which its distance from 1
    // restores.
    const Vec ratio = (y + a) / (mu + a);
    const Vec lost = ((y - mu) / (mu + a) - (ratio - 1)) / ratio;
    const Vec log_ratio = log(ratio) + (ratio > 0.5 ? lost : splat(0));
    return 2 * (y * log(at_least(y, splat(1)) / mu) - (y + a) * log_ratio);
  }
};

// V(mu) = mu^a. statmod counts a zero response as 0.1 where it would otherwise give infinity.
struct Tweedie {
  static FASTIRLS_INLINE Vec variance(Vec mu, double a) { return pow(mu, a); }
  static FASTIRLS_INLINE Vec growth(Vec mu, double a) { return a / mu; }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double a) {
    const Vec positive = y == 0 ? splat(0.1) : y;
    if (a == 2) return 2 * (y * (1 / mu - 1 / positive) - log(positive / mu));
    if (a == 1) return Poisson::deviance(y, mu, a);
    const Vec y_power = pow(positive, 1 - a);
    const Vec mu_power = pow(mu, 1 - a);
    const Vec y_term = y == 0 ? splat(a < 2 ? 0 : kInfinity) : y * y_power;
    return 2 * (y * (y_power - mu_power) / (1 - a) - (y_term - mu * mu_power) / (2 - a));
  }
};

// A distribution's functions over the rows of a tile.
template <typename D>
struct DistributionOverRows {
  static void variance(const double* mu, Index rows, double a, double* out) {
    for (Index i = 0; i < rows; i += kLanes) store(out + i, D::variance(load(mu + i), a));
  }
  static void growth(const double* mu, Index rows, double a, double* out) {
    for (Index i = 0; i < rows; i += kLanes) store(out + i, D::growth(load(mu + i), a));
  }
  static void deviance(const double* y, const double* mu, Index rows, double a, double* out) {
    for (Index i = 0; i < rows; i += kLanes)
      store(out + i, D::deviance(load(y + i), load(mu + i), a));
  }
  static constexpr DistributionKernels kKernels = {variance, growth, deviance};
};

}  // namespace fastirls::FASTIRLS_TARGET

#endif
