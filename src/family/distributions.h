// The distributions. Each gives its variance V(mu), its growth d log V / dmu with that one's slope,
// the deviance of one row of unit weight, and the first mean that stats::glm tries. `a` is its
// parameter.
#pragma once

#include "simd/maths.h"
#include "simd/products.h"

namespace fastirls::FASTIRLS_TARGET {

// y log(y / mu), which is 0 at y = 0.
FASTIRLS_INLINE Vec y_log_ratio(Vec y, Vec mu) { return y * log(y == 0 ? splat(1) : y / mu); }

FASTIRLS_INLINE Vec zeros_replaced(Vec y, double value) { return y == 0 ? splat(value) : y; }

inline double weighted_log_responses(const LikelihoodRows& rows, double /*a*/) {
  alignas(kCacheLine) double logs[kTileRows];
  over_rows<log>(rows.y, rows.count, logs);
  return dot(rows.prior, logs, rows.count);
}

// Without a dispersion, the terms are the saturated model's log-likelihood.
inline double below_saturated(const LikelihoodSums& sums) { return sums.terms - sums.deviance / 2; }

// A distribution's traits, unless it states others. See Distribution in family/family.h.
struct DistributionDefaults {
  static constexpr const char* kConvexLinks = "";
  static constexpr const char* kConstantWeightLinks = "";
  static constexpr bool kTrueDeviance = true;
  static constexpr bool kCancellingDeviance = false;
  static constexpr std::nullptr_t likelihood_terms = nullptr;
  static constexpr std::nullptr_t log_likelihood = nullptr;
  static double variance_power(double /*a*/) { return kNaN; }
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return y; }
};

// A likelihood with a dispersion is taken, as in stats, at the deviance over the total weight.
struct Gaussian : DistributionDefaults {
  static constexpr const char* kName = "gaussian";
  static constexpr const char* kConvexLinks = " identity ";
  static constexpr const char* kConstantWeightLinks = " identity ";
  static Support support(double /*a*/) { return Support::real; }
  static double variance_power(double /*a*/) { return 0; }
  static FASTIRLS_INLINE Vec variance(Vec /*mu*/, double /*a*/) { return splat(1); }
  static FASTIRLS_INLINE Vec growth(Vec /*mu*/, double /*a*/) { return splat(0); }
  static FASTIRLS_INLINE Vec growth_slope(Vec /*mu*/, double /*a*/) { return splat(0); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) { return (y - mu) * (y - mu); }
  static double likelihood_terms(const LikelihoodRows& rows, double /*a*/) {
    Vec sum{};
    for (Index i = 0; rows.weighted && i < rows.count; i += kLanes)
      sum += log(zeros_replaced(load(rows.prior + i), 1));
    return total(sum);
  }
  // Here the weights are precisions. stats sums the logarithms of them all, zeros included.
  static double log_likelihood(const LikelihoodSums& s) {
    if (s.rows_with_weight < s.rows) return -kInfinity;
    return (s.terms - s.rows * (__builtin_log(2 * kPi * s.deviance / s.rows) + 1)) / 2;
  }
};

struct Binomial : DistributionDefaults {
  static constexpr const char* kName = "binomial";
  static Support support(double /*a*/) { return Support::unit; }
  static FASTIRLS_INLINE Vec start(Vec y, Vec trials) { return (trials * y + 0.5) / (trials + 1); }
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu * (1 - mu); }
  static FASTIRLS_INLINE Vec growth(Vec mu, double a) { return (1 - 2 * mu) / variance(mu, a); }
  static FASTIRLS_INLINE Vec growth_slope(Vec mu, double /*a*/) {
    return -1 / (mu * mu) - 1 / ((1 - mu) * (1 - mu));
  }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return 2 * (y_log_ratio(y, mu) + y_log_ratio(1 - y, 1 - mu));
  }
  // The same for responses that are all 0 or 1, with one logarithm.
  static FASTIRLS_INLINE Vec binary_deviance(Vec y, Vec mu, double /*a*/) {
    return -2 * log(y == 0 ? 1 - mu : mu);
  }
  // stats rounds the trials and the successes, so the terms also trade the rows' own deviance for
  // that of the rounded rows.
  static double likelihood_terms(const LikelihoodRows& rows, double a) {
    if (rows.binary && !rows.weighted) return 0;
    double saturated = 0;
    Vec traded{};
    for (Index i = 0; i < rows.count; i += kLanes) {
      const Vec y = load(rows.y + i);
      const Vec prior = load(rows.prior + i);
      const Vec trials = load(rows.trials + i);
      const Vec whole = rounded(trials);
      const Vec successes = rounded(trials * y);
      const Vec times = prior * whole > 0 ? prior / trials : splat(0);
      const Vec mu = load(rows.mu + i);
      if (rows.binary) {
        traded += (prior - times * whole) * binary_deviance(y, mu, a);
        continue;
      }
      traded += prior * deviance(y, mu, a) -
                times * whole * deviance(times > 0 ? successes / whole : y, mu, a);
      for (Index k = 0; k < kLanes; ++k) {
        if (times[k] == 0) continue;
        saturated += times[k] * (saturated_poisson(successes[k]) - saturated_poisson(whole[k]) +
                                 saturated_poisson(whole[k] - successes[k]));
      }
    }
    return saturated + total(traded) / 2;
  }
  static constexpr auto log_likelihood = below_saturated;
};

struct Poisson : DistributionDefaults {
  static constexpr const char* kName = "poisson";
  static constexpr const char* kConvexLinks = " log identity sqrt ";
  static constexpr const char* kConstantWeightLinks = " sqrt ";
  static Support support(double /*a*/) { return Support::counts; }
  static double variance_power(double /*a*/) { return 1; }
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return y + 0.1; }
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double /*a*/) { return 1 / mu; }
  static FASTIRLS_INLINE Vec growth_slope(Vec mu, double /*a*/) { return -1 / (mu * mu); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return 2 * (y_log_ratio(y, mu) - (y - mu));
  }
  static double likelihood_terms(const LikelihoodRows& rows, double /*a*/) {
    double sum = 0;
    for (Index i = 0; i < rows.count; ++i) sum += rows.prior[i] * saturated_poisson(rows.y[i]);
    return sum;
  }
  static constexpr auto log_likelihood = below_saturated;
};

struct Gamma : DistributionDefaults {
  static constexpr const char* kName = "gamma";
  static constexpr const char* kConvexLinks = " log inverse ";
  static constexpr const char* kConstantWeightLinks = " log ";
  static Support support(double /*a*/) { return Support::positive; }
  static double variance_power(double /*a*/) { return 2; }
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu * mu; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double /*a*/) { return 2 / mu; }
  static FASTIRLS_INLINE Vec growth_slope(Vec mu, double /*a*/) { return -2 / (mu * mu); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    const Vec ratio = y / mu;
    return 2 * ((ratio - 1) - log(ratio));
  }
  static constexpr auto likelihood_terms = weighted_log_responses;
  static double log_likelihood(const LikelihoodSums& s) {
    const double shape = s.weight / s.deviance;
    if (!(shape > 0 && shape < kInfinity)) return kNaN;
    return s.weight * (saturated_poisson(shape) + __builtin_log(shape) - 0.5) - s.terms;
  }
};

struct InverseGaussian : DistributionDefaults {
  static constexpr const char* kName = "inverse_gaussian";
  static constexpr const char* kConvexLinks = " 1/mu^2 inverse ";
  static Support support(double /*a*/) { return Support::positive; }
  static double variance_power(double /*a*/) { return 3; }
  static FASTIRLS_INLINE Vec variance(Vec mu, double /*a*/) { return mu * mu * mu; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double /*a*/) { return 3 / mu; }
  static FASTIRLS_INLINE Vec growth_slope(Vec mu, double /*a*/) { return -3 / (mu * mu); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    const Vec relative = (y - mu) / mu;
    return relative * relative / y;
  }
  static constexpr auto likelihood_terms = weighted_log_responses;
  static double log_likelihood(const LikelihoodSums& s) {
    return -(s.weight * (__builtin_log(2 * kPi * s.deviance / s.weight) + 1) + 3 * s.terms) / 2;
  }
};

// The parameter is theta. MASS counts a response below 1 as 1 inside the first logarithm.
struct NegativeBinomial : DistributionDefaults {
  static constexpr const char* kName = "negative_binomial";
  static Support support(double /*a*/) { return Support::counts; }
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return zeros_replaced(y, 1 / 6.0); }
  static FASTIRLS_INLINE Vec variance(Vec mu, double a) { return mu + mu * mu / a; }
  static FASTIRLS_INLINE Vec growth(Vec mu, double a) { return 1 / mu + 1 / (mu + a); }
  static FASTIRLS_INLINE Vec growth_slope(Vec mu, double a) {
    return -1 / (mu * mu) - 1 / ((mu + a) * (mu + a));
  }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double a) {
    // Near 1 the ratio has lost digits, which its distance from 1 restores.
    const Vec ratio = (y + a) / (mu + a);
    const Vec lost = ((y - mu) / (mu + a) - (ratio - 1)) / ratio;
    const Vec log_ratio = log(ratio) + (ratio > 0.5 ? lost : splat(0));
    return 2 * (y * log(at_least(y, splat(1)) / mu) - (y + a) * log_ratio);
  }
  static double saturated(double y, double a) {
    return saturated_count_terms(y, a) - (y > 0 && y < 1 ? y * __builtin_log(y) : 0);
  }
  static double likelihood_terms(const LikelihoodRows& rows, double a) {
    double weight = 0;
    for (Index i = 0; i < rows.count; ++i) weight += rows.prior[i];
    return rows.memo.sum(saturated, a, rows.y, rows.prior, rows.count) +
           weight * saturated_poisson(a);
  }
  static constexpr auto log_likelihood = below_saturated;
};

// V(mu) = mu^a. statmod counts a zero response as 0.1 where it would otherwise give infinity.
struct Tweedie : DistributionDefaults {
  static constexpr const char* kName = "tweedie";
  static constexpr bool kCancellingDeviance = true;
  static Support support(double a) {
    if (a > 2) return Support::positive;
    return a >= 1 && a < 2 ? Support::mass_at_zero : Support::non_negative;
  }
  static double variance_power(double a) { return a; }
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return zeros_replaced(y, 0.1); }
  static FASTIRLS_INLINE Vec variance(Vec mu, double a) { return pow(mu, a); }
  static FASTIRLS_INLINE Vec growth(Vec mu, double a) { return a / mu; }
  static FASTIRLS_INLINE Vec growth_slope(Vec mu, double a) { return -a / (mu * mu); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double a) {
    const Vec positive = zeros_replaced(y, 0.1);
    if (a == 2) return 2 * (y * (1 / mu - 1 / positive) - log(positive / mu));
    if (a == 1) return Poisson::deviance(y, mu, a);
    const Vec y_power = pow(positive, 1 - a);
    const Vec mu_power = pow(mu, 1 - a);
    const Vec y_term = y == 0 ? splat(a < 2 ? 0 : kInfinity) : y * y_power;
    return 2 * (y * (y_power - mu_power) / (1 - a) - (y_term - mu * mu_power) / (2 - a));
  }
};

// statmod's power 0, and the variances of stats::quasi, start elsewhere than their namesakes.
struct TweedieGaussian : Gaussian {
  static constexpr const char* kName = "tweedie_gaussian";
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return zeros_replaced(y, 0.1); }
};

struct QuasiMuOneMinusMu : Binomial {
  static constexpr const char* kName = "quasi_mu_1_mu";
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return clamp(y, 0.001, 0.999); }
};

struct QuasiMu : Poisson {
  static constexpr const char* kName = "quasi_mu";
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return zeros_replaced(y, 0.1); }
};

// It admits zeros, which it counts as 1 inside the logarithm.
struct QuasiMuSquared : Gamma {
  static constexpr const char* kName = "quasi_mu_squared";
  static constexpr const char* kConvexLinks = "";
  static constexpr bool kTrueDeviance = false;
  static Support support(double /*a*/) { return Support::non_negative; }
  static FASTIRLS_INLINE Vec start(Vec y, Vec /*trials*/) { return zeros_replaced(y, 0.1); }
  static FASTIRLS_INLINE Vec deviance(Vec y, Vec mu, double /*a*/) {
    return at_least(2 * ((y - mu) / mu - log(zeros_replaced(y, 1) / mu)), splat(0));
  }
};

// A distribution's functions over the rows of a tile.
template <typename D>
struct DistributionOverRows {
  static void start(const double* y, const double* trials, Index rows, double* mu) {
    for (Index i = 0; i < rows; i += kLanes) store(mu + i, D::start(load(y + i), load(trials + i)));
  }
  static constexpr Distribution kDistribution = {
      D::kName,
      D::kConvexLinks,
      D::kConstantWeightLinks,
      D::kTrueDeviance,
      D::kCancellingDeviance,
      D::support,
      D::variance_power,
      start,
      over_rows<D::variance>,
      over_rows<D::growth>,
      over_rows<D::growth_slope>,
      over_rows<D::deviance>,
      over_rows<std::is_base_of_v<Binomial, D> ? Binomial::binary_deviance : D::deviance>,
      D::likelihood_terms,
      D::log_likelihood};
};

// In any order, since a distribution is found by its name.
template <typename... D>
constexpr Distribution kDistributionTable[sizeof...(D)] = {
    DistributionOverRows<D>::kDistribution...};
constexpr const auto& kDistributions =
    kDistributionTable<Gaussian, Binomial, Poisson, Gamma, InverseGaussian, NegativeBinomial,
                       Tweedie, TweedieGaussian, QuasiMuOneMinusMu, QuasiMu, QuasiMuSquared>;

}  // namespace fastirls::FASTIRLS_TARGET
