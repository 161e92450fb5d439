#include "family/special.h"

#include <array>
#include <cmath>
#include <cstddef>

namespace fastirls {
namespace {

// From here on, the asymptotic series below are exact to rounding.
constexpr double kAsymptotic = 25;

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
  return -0.5 / x - r * (1 / 12.0 - r * (1 / 120.0 - r * (1 / 252.0 - r / 240.0)));
}

// trigamma(x) - 1 / x
double trigamma_rest(double x) {
  const double r = 1 / (x * x);
  return 0.5 * r + r * (1 / 6.0 - r * (1 / 30.0 - r * (1 / 42.0 - r / 30.0))) / x;
}

}  // namespace

double saturated_poisson(double y) {
  constexpr std::size_t kTabled = 1024;
  static const std::array<double, kTabled> table = [] {
    std::array<double, kTabled> values{};
    for (std::size_t i = 0; i < kTabled; ++i)
      values[i] = compute_saturated_poisson(static_cast<double>(i));
    return values;
  }();
  if (y >= 0 && y < kTabled) {
    const auto whole = static_cast<std::size_t>(y);
    if (static_cast<double>(whole) == y) return table[whole];
  }
  return compute_saturated_poisson(y);
}

// Written as differences throughout, so that nothing cancels when theta is large.
PolygammaSteps polygamma_steps(double theta, double y) {
  PolygammaSteps steps{0, 0};
  double x = theta;
  while (x < kAsymptotic) {
    const double gap = y / (x * (x + y));
    steps.digamma += gap;
    steps.trigamma -= gap * (1 / x + 1 / (x + y));
    x += 1;
  }
  steps.digamma += std::log1p(y / x) + (digamma_rest(x + y) - digamma_rest(x));
  steps.trigamma += -y / (x * (x + y)) + (trigamma_rest(x + y) - trigamma_rest(x));
  return steps;
}

}  // namespace fastirls
