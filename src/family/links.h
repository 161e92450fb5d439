// The link functions, with the limits that stats::make.link puts on the mean and its slope.
//
// A link gives eta from mu; mu and its slope dmu/deta from eta; and its curvature, which is the
// second derivative of mu over the first, with that one's slope. `a` is the link's parameter. A
// link for probabilities whose tails are thin also gives them exactly, without those limits: see
// LogTail in family/family.h. One that can serve a likelihood of categories gives its
// `probabilities`.
#pragma once

#include "simd/maths.h"

namespace fastirls::FASTIRLS_TARGET {

struct Mean {
  Vec mu;
  Vec slope;
};

// mu, 1 - mu and the slope, without limits.
struct Probabilities {
  Vec below;
  Vec above;
  Vec density;
};

// For a distribution that is symmetric about zero, from its lesser tail.
FASTIRLS_INLINE Probabilities symmetric(Vec eta, Vec tail, Vec density) {
  return {eta > 0 ? 1 - tail : tail, eta > 0 ? tail : 1 - tail, density};
}

// Subnormal numbers would be slow.
FASTIRLS_INLINE Vec exp_of_minus(Vec x) {
  return x > 700 ? splat(0) : exp_moderate(-at_most(x, splat(700)));
}

FASTIRLS_INLINE Vec floored(Vec x) { return at_least(x, splat(kEpsilon)); }

// A link's traits, unless it states others. See Link in family/family.h.
struct LinkDefaults {
  static constexpr Domain kMeans{0, kInfinity};
  static constexpr bool kClamped = false;
  static constexpr bool kLogConcave = false;
  static constexpr std::nullptr_t log_tail = nullptr;
  static constexpr std::nullptr_t probabilities = nullptr;
};

struct ProbabilityLink : LinkDefaults {
  static constexpr Domain kMeans{0, 1};
  static constexpr bool kClamped = true;
};

struct IdentityLink : LinkDefaults {
  static constexpr const char* kName = "identity";
  static constexpr bool kLogConcave = true;
  static constexpr Domain kMeans{};
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return mu; }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) { return {eta, splat(1)}; }
  static FASTIRLS_INLINE Vec curvature(Vec /*eta*/, Vec /*mu*/, double /*a*/) { return splat(0); }
  static FASTIRLS_INLINE Vec curvature_slope(Vec /*eta*/, Vec /*mu*/, double /*a*/) {
    return splat(0);
  }
};

struct LogLink : LinkDefaults {
  static constexpr const char* kName = "log";
  static constexpr bool kLogConcave = true;
  static constexpr bool kClamped = true;
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return log(mu); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    const Vec mu = floored(exp(eta));
    return {mu, mu};
  }
  static FASTIRLS_INLINE Vec curvature(Vec /*eta*/, Vec /*mu*/, double /*a*/) { return splat(1); }
  static FASTIRLS_INLINE Vec curvature_slope(Vec /*eta*/, Vec /*mu*/, double /*a*/) {
    return splat(0);
  }
  static FASTIRLS_INLINE Probabilities probabilities(Vec eta) {
    const Vec mu = eta > 0 ? splat(kNaN) : exp(eta);
    return {mu, eta > 0 ? splat(kNaN) : -expm1_negative(at_most(eta, splat(0))), mu};
  }
};

struct InverseLink : LinkDefaults {
  static constexpr const char* kName = "inverse";
  static constexpr Domain kMeans{};
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return 1 / mu; }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    const Vec mu = 1 / eta;
    return {mu, -mu * mu};
  }
  static FASTIRLS_INLINE Vec curvature(Vec /*eta*/, Vec mu, double /*a*/) { return -2 * mu; }
  static FASTIRLS_INLINE Vec curvature_slope(Vec /*eta*/, Vec mu, double /*a*/) {
    return 2 * mu * mu;
  }
};

struct InverseSquareLink : LinkDefaults {
  static constexpr const char* kName = "1/mu^2";
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return 1 / (mu * mu); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    const Vec mu = 1 / sqrt(eta);
    return {mu, -0.5 * mu * mu * mu};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double /*a*/) { return -1.5 / eta; }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec /*mu*/, double /*a*/) {
    return 1.5 / (eta * eta);
  }
};

struct SqrtLink : LinkDefaults {
  static constexpr const char* kName = "sqrt";
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return sqrt(mu); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) { return {eta * eta, 2 * eta}; }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double /*a*/) { return 1 / eta; }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec /*mu*/, double /*a*/) {
    return -1 / (eta * eta);
  }
};

// eta = mu^a, as statmod::tweedie defines it.
struct UnclampedPowerLink : LinkDefaults {
  static constexpr const char* kName = "unclamped_power";
  static FASTIRLS_INLINE Vec eta(Vec mu, double a) { return pow(mu, a); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double a) {
    const Vec mu = pow(eta, 1 / a);
    return {mu, mu / (a * eta)};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double a) { return (1 / a - 1) / eta; }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec /*mu*/, double a) {
    return (1 - 1 / a) / (eta * eta);
  }
};

struct PowerLink : UnclampedPowerLink {
  static constexpr const char* kName = "power";
  static FASTIRLS_INLINE Mean mean(Vec eta, double a) {
    const Mean raw = UnclampedPowerLink::mean(eta, a);
    return {floored(raw.mu), floored(raw.slope)};
  }
};

// eta = (mu^a - 1) / a for a other than 0, in forms that stay accurate as a nears 0.
struct BoxCoxLink : LinkDefaults {
  static constexpr const char* kName = "box_cox";
  static FASTIRLS_INLINE Vec eta(Vec mu, double a) { return expm1(a * log(mu)) / a; }
  static FASTIRLS_INLINE Mean mean(Vec eta, double a) {
    const Vec mu = exp(log1p(a * eta) / a);
    return {floored(mu), floored(mu / (1 + a * eta))};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double a) {
    return (1 - a) / (1 + a * eta);
  }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec /*mu*/, double a) {
    return a * (a - 1) / ((1 + a * eta) * (1 + a * eta));
  }
};

struct LogitLink : ProbabilityLink {
  static constexpr const char* kName = "logit";
  static constexpr bool kLogConcave = true;
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return log(mu / (1 - mu)); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    // Beyond this, stats jumps to the limits.
    constexpr double kEnd = 30;
    const Vec inside = exp_moderate(clamp(eta, -kEnd, kEnd));
    const Vec odds = eta > kEnd ? splat(1 / kEpsilon) : (eta < -kEnd ? splat(kEpsilon) : inside);
    // A true quotient keeps 1 - mu, which the variance and the deviance need, exactly as in R.
    const Vec mu = odds / (1 + odds);
    return {mu, abs(eta) > kEnd ? splat(kEpsilon) : mu / (1 + odds)};
  }
  static FASTIRLS_INLINE Vec curvature(Vec /*eta*/, Vec mu, double /*a*/) { return 1 - 2 * mu; }
  static FASTIRLS_INLINE Vec curvature_slope(Vec /*eta*/, Vec mu, double /*a*/) {
    return -2 * mu * (1 - mu);
  }
  static FASTIRLS_INLINE Probabilities probabilities(Vec eta) {
    const Vec odds = exp_of_minus(abs(eta));
    const Vec large = 1 / (1 + odds);
    return symmetric(eta, odds * large, odds * large * large);
  }
  static LogTail log_tail(double eta) {
    const double odds = __builtin_exp(-__builtin_fabs(eta));
    const double large = 1 / (1 + odds);
    return {-__builtin_fabs(eta) - __builtin_log1p(odds), eta > 0 ? -large : large,
            -odds * large * large};
  }
};

struct ProbitLink : ProbabilityLink {
  static constexpr const char* kName = "probit";
  static constexpr bool kLogConcave = true;
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) {
    const Vec size = normal_tail_quantile(mu < 0.5 ? mu : 1 - mu);
    return mu < 0.5 ? -size : size;
  }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    // From 8.5 on, the density and the tail are both below their floors.
    const Vec size = at_most(abs(eta), splat(8.5));
    const Vec density = normal_density(size);
    const Vec tail = floored(density * mills_ratio(size));
    return {eta > 0 ? 1 - tail : tail, floored(density)};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double /*a*/) { return -eta; }
  static FASTIRLS_INLINE Vec curvature_slope(Vec /*eta*/, Vec /*mu*/, double /*a*/) {
    return splat(-1);
  }
  static FASTIRLS_INLINE Probabilities probabilities(Vec eta) {
    constexpr double kRootHalf = 0.7071067811865476;
    constexpr double kPeak = 0.3989422804014327;
    Vec tail = abs(eta) * kRootHalf;
    for (Index lane = 0; lane < kLanes; ++lane) tail[lane] = __builtin_erfc(tail[lane]) / 2;
    return symmetric(eta, tail, kPeak * exp_of_minus(eta * eta / 2));
  }
  // The density over the tail is x + 1 / (x + 2 / (x + 3 / ...)), Laplace's continued fraction.
  static LogTail log_tail(double eta) {
    // Enough for all digits from x = 3.9 on.
    constexpr int kTerms = 40;
    constexpr double kLogRootTwoPi = 0.9189385332046727;
    const double x = __builtin_fabs(eta);
    double excess = 0;
    for (int k = kTerms; k > 0; --k) excess = k / (x + excess);
    const double hazard = x + excess;
    return {-x * x / 2 - kLogRootTwoPi - __builtin_log(hazard), eta > 0 ? -hazard : hazard,
            -hazard * excess};
  }
};

struct CloglogLink : ProbabilityLink {
  static constexpr const char* kName = "cloglog";
  static constexpr bool kLogConcave = true;
  // Outside these ends the mean and its slope are at their limits, and exp() would soon overflow.
  static FASTIRLS_INLINE Vec hazard_at(Vec eta) { return exp_moderate(clamp(eta, -700, 6)); }
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return log(-log1p(-mu)); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    const Vec hazard = hazard_at(eta);
    return {clamp(-expm1_negative(-hazard), kEpsilon, 1 - kEpsilon),
            floored(hazard * exp_moderate(-hazard))};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double /*a*/) {
    return 1 - hazard_at(eta);
  }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec /*mu*/, double /*a*/) {
    return -hazard_at(eta);
  }
  static FASTIRLS_INLINE Probabilities probabilities(Vec eta) {
    const Vec hazard = exp(at_most(eta, splat(700)));
    const Vec above = exp_of_minus(hazard);
    return {-expm1_negative(-hazard), above, hazard * above};
  }
  static LogTail log_tail(double eta) {
    // Beyond this the hazard goes on along its tangent, so that sums of squares stay finite.
    constexpr double kEnd = 200;
    const double hazard = __builtin_exp(eta < kEnd ? eta : kEnd);
    if (eta < 0) return {eta - hazard / 2, 1 - hazard / 2, -hazard / 2};
    return {eta < kEnd ? -hazard : -hazard * (1 + eta - kEnd), -hazard, -hazard};
  }
};

// The mirror image of the complementary log-log.
struct LoglogLink : ProbabilityLink {
  static constexpr const char* kName = "loglog";
  static constexpr bool kLogConcave = true;
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) { return -log(-log(mu)); }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    const Probabilities exact = probabilities(eta);
    return {clamp(exact.below, kEpsilon, 1 - kEpsilon), floored(exact.density)};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec mu, double a) {
    return -CloglogLink::curvature(-eta, mu, a);
  }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec mu, double a) {
    return CloglogLink::curvature_slope(-eta, mu, a);
  }
  static FASTIRLS_INLINE Probabilities probabilities(Vec eta) {
    const Probabilities mirrored = CloglogLink::probabilities(-eta);
    return {mirrored.above, mirrored.below, mirrored.density};
  }
};

struct CauchitLink : ProbabilityLink {
  static constexpr const char* kName = "cauchit";
  static constexpr bool kClamped = false;
  static FASTIRLS_INLINE Vec eta(Vec mu, double /*a*/) {
    Vec tail = mu < 0.5 ? mu : 1 - mu;
    for (Index lane = 0; lane < kLanes; ++lane) tail[lane] = __builtin_tan(kPi * tail[lane]);
    return mu < 0.5 ? -1 / tail : 1 / tail;
  }
  static FASTIRLS_INLINE Mean mean(Vec eta, double /*a*/) {
    const Vec tail = floored(cauchy_tail(eta));
    return {eta > 0 ? 1 - tail : tail, floored(1 / (kPi * (1 + eta * eta)))};
  }
  static FASTIRLS_INLINE Vec curvature(Vec eta, Vec /*mu*/, double /*a*/) {
    return -2 * eta / (1 + eta * eta);
  }
  static FASTIRLS_INLINE Vec curvature_slope(Vec eta, Vec /*mu*/, double /*a*/) {
    return 2 * (eta * eta - 1) / ((1 + eta * eta) * (1 + eta * eta));
  }
  static FASTIRLS_INLINE Probabilities probabilities(Vec eta) {
    return symmetric(eta, cauchy_tail(eta), 1 / (kPi * (1 + eta * eta)));
  }
};

// A link's functions over the rows of a tile.
template <typename L>
struct LinkOverRows {
  static void mean(const double* eta, Index rows, double a, double* mu, double* slope) {
    for (Index i = 0; i < rows; i += kLanes) {
      const Mean result = L::mean(load(eta + i), a);
      store(mu + i, result.mu);
      store(slope + i, result.slope);
    }
  }
  static void tails(const double* eta, Index rows, double* below, double* above, double* density,
                    double* growth) {
    for (Index i = 0; i < rows; i += kLanes) {
      const Probabilities own = L::probabilities(load(eta + i));
      store(below + i, own.below);
      store(above + i, own.above);
      store(density + i, own.density);
      store(growth + i, own.density > 0 ? L::curvature(load(eta + i), own.below, 0) : splat(0));
    }
  }
  static constexpr decltype(Link::tails) tails_if_any() {
    if constexpr (std::is_function_v<decltype(L::probabilities)>) return tails;
    return nullptr;
  }
  static constexpr Link kLink = {L::kName,
                                 L::kMeans,
                                 L::kClamped,
                                 L::kLogConcave,
                                 over_rows<L::eta>,
                                 mean,
                                 over_rows<L::curvature>,
                                 over_rows<L::curvature_slope>,
                                 L::log_tail,
                                 tails_if_any()};
};

// In any order, since a link is found by its name.
template <typename... L>
constexpr Link kLinkTable[sizeof...(L)] = {LinkOverRows<L>::kLink...};
constexpr const auto& kLinks =
    kLinkTable<IdentityLink, LogLink, InverseLink, InverseSquareLink, SqrtLink, PowerLink,
               UnclampedPowerLink, BoxCoxLink, LogitLink, ProbitLink, CloglogLink, LoglogLink,
               CauchitLink>;

}  // namespace fastirls::FASTIRLS_TARGET
