#include "family/special.h"

#include <array>
#include <cmath>

namespace fastirls {
namespace {

// From here on, the asymptotic series below are exact to rounding.
constexpr double kAsymptotic = 25;
// Those of digamma and trigamma are longer, to shorten the recurrences that lead up to them.
constexpr double kDigammaAsymptotic = 12;
// Tables of this length stay in cache, and cover most counts.
constexpr Index kSmallCounts = 1024;

bool is_small_count(double y) {
  return y >= 0 && y < kSmallCounts && static_cast<double>(static_cast<Index>(y)) == y;
}

double compute_saturated_poisson(double y) {
  if (y == 0) return 0;
  if (y < kAsymptotic) return y * std::log(y) - y - std::log(std::tgamma(y + 1));
  const double r = 1 / (y * y);
  const double stirling = (1 / 12.0 - r * (1 / 360.0 - r * (1 / 1260.0 - r / 1680.0))) / y;
  return -0.5 * std::log(6.283185307179586 * y) - stirling;
}

// digamma(x) - log(x)
double digamma_rest(double x) {
  const double r = 1 / (x * x);
  const double tail = 1 / 240.0 - r * (1 / 132.0 - r * (691 / 32760.0 - r * (1 / 12.0)));
  return -0.5 / x - r * (1 / 12.0 - r * (1 / 120.0 - r * (1 / 252.0 - r * tail)));
}

// trigamma(x) - 1 / x
double trigamma_rest(double x) {
  const double r = 1 / (x * x);
  const double tail = 1 / 30.0 - r * (5 / 66.0 - r * (691 / 2730.0 - r * (7 / 6.0)));
  return 0.5 * r + r * (1 / 6.0 - r * (1 / 30.0 - r * (1 / 42.0 - r * tail))) / x;
}

}  // namespace

double saturated_poisson(double y) {
  static const std::array<double, kSmallCounts> table = [] {
    std::array<double, kSmallCounts> values{};
    for (Index i = 0; i < kSmallCounts; ++i)
      values[i] = compute_saturated_poisson(static_cast<double>(i));
    return values;
  }();
  return is_small_count(y) ? table[static_cast<Index>(y)] : compute_saturated_poisson(y);
}

double saturated_count_terms(double y, double theta) {
  return saturated_poisson(y) - saturated_poisson(y + theta) - std::log1p(y / theta);
}

double saturated_negative_binomial(double y, double theta) {
  return saturated_count_terms(y, theta) + saturated_poisson(theta);
}

double log_gamma(double x) { return (x - 1) * std::log(x) - x - saturated_poisson(x); }

double digamma(double x) {
  double sum = 0;
  for (; x < kDigammaAsymptotic; ++x) sum -= 1 / x;
  return sum + std::log(x) + digamma_rest(x);
}

double trigamma(double x) {
  double sum = 0;
  for (; x < kDigammaAsymptotic; ++x) sum += 1 / (x * x);
  return sum + 1 / x + trigamma_rest(x);
}

// The recurrences raise theta to where the series hold. Both are written as differences throughout,
// so that nothing cancels when theta is large.
double digamma_step(double y, double theta) {
  double step = 0;
  for (; theta < kDigammaAsymptotic; ++theta) step += y / (theta * (theta + y));
  return step + (std::log1p(y / theta) + (digamma_rest(theta + y) - digamma_rest(theta)));
}

double trigamma_step(double y, double theta) {
  double step = 0;
  for (; theta < kDigammaAsymptotic; ++theta) {
    const double r = 1 / (theta * (theta + y));
    step -= (y * r) * ((2 * theta + y) * r);
  }
  return step + (-y / (theta * (theta + y)) + (trigamma_rest(theta + y) - trigamma_rest(theta)));
}

double CountMemo::sum(Function f, double a, const double* y, const double* prior, Index count) {
  auto& [last, known] = tables_[f];
  if (known.empty() || last != a) known.assign(kSmallCounts, kNaN);
  last = a;
  double total = 0;
  for (Index i = 0; i < count; ++i) {
    double fresh = kNaN;
    double& value = is_small_count(y[i]) ? known[static_cast<Index>(y[i])] : fresh;
    if (std::isnan(value)) value = f(y[i], a);
    total += prior[i] * value;
  }
  return total;
}

}  // namespace fastirls
