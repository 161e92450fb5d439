// For y > 0 the density is exp((y mu^q / q - mu^t / t) / phi) sum(exp(T_j)) / y, with q = 1 -
// power, t = 2 - power, and T_j = j z - log(j! Gamma(j shape)) (Dunn and Smyth, 2005). At zero it
// is the first factor alone.
#include "family/tweedie.h"

#include <cmath>

#include "family/special.h"

namespace fastirls {
namespace {

constexpr std::size_t kTableLength = 256;
// A term this far below the largest is lost to rounding.
constexpr double kNegligible = -37;
// Beyond this many gamma variables, the terms themselves have no digits left.
constexpr double kMostTerms = 1e12;

// mu^k / k, in the power, of which k is 1 or 2 less.
ValueAndDerivatives scaled_power(double log_mu, double k) {
  const double value = std::exp(k * log_mu) / k;
  const double rate = 1 / k - log_mu;
  return {value, 0, value * rate, 0, 0, value * (rate * rate + 1 / (k * k))};
}

}  // namespace

ValueAndDerivatives tweedie_exponent(double y, double mu, double power) {
  const double log_mu = std::log(mu);
  const ValueAndDerivatives at_zero = -1 * scaled_power(log_mu, 2 - power);
  return y > 0 ? at_zero + y * scaled_power(log_mu, 1 - power) : at_zero;
}

TweedieDensity::TweedieDensity(double power)
    : power_(power), shape_((2 - power) / (power - 1)), table_(kTableLength) {
  for (std::size_t j = 1; j < kTableLength; ++j) table_[j] = compute_gammas(static_cast<double>(j));
}

TweedieDensity::Gammas TweedieDensity::compute_gammas(double j) const {
  return {log_gamma(j + 1) + log_gamma(j * shape_), digamma(j * shape_), trigamma(j * shape_)};
}

ValueAndDerivatives TweedieDensity::operator()(double y, double mu, double log_dispersion) const {
  ValueAndDerivatives kernel = tweedie_exponent(y, mu, power_);
  kernel = std::exp(-log_dispersion) * ValueAndDerivatives{kernel.value, -kernel.value, kernel.b,
                                                           kernel.value, -kernel.b,     kernel.bb};
  return y > 0 ? kernel + series(std::log(y), log_dispersion) : kernel;
}

// The terms are summed outwards from near the largest. Where they form a wide bell, every few of
// them give the sum to rounding, as the trapezoid rule does for a Gaussian.
ValueAndDerivatives TweedieDensity::series(double log_y, double log_dispersion) const {
  const double over = 1 / (power_ - 1);
  const double t = 2 - power_;
  const double rate = -over * over;
  const double bend = 2 * over * over * over;
  const double u = log_y + std::log(over) - log_dispersion;
  const ValueAndDerivatives z{shape_ * u - log_dispersion - std::log(t),
                              -over,
                              rate * u - shape_ * over + 1 / t,
                              0,
                              -rate,
                              bend * u - 2 * rate * over + shape_ * over * over + 1 / (t * t)};
  const auto term = [&](double j) {
    const Gammas g = j < kTableLength ? table_[static_cast<std::size_t>(j)] : compute_gammas(j);
    return j * z +
           ValueAndDerivatives{-g.log, 0, -j * rate * g.digamma,
                               0,      0, -j * (bend * g.digamma + j * rate * rate * g.trigamma)};
  };
  const double middle = std::max(1.0, std::round(std::exp(t * log_y - log_dispersion) / t));
  if (!(middle < kMostTerms)) return {kNaN};
  const double width = std::sqrt(middle / over);
  const double stride = width < 10 ? 1 : std::floor(width / 2);
  const ValueAndDerivatives centre = term(middle);
  ValueAndDerivatives sum{1};
  for (const double step : {stride, -stride}) {
    for (double j = middle + step; j >= 1; j += step) {
      const ValueAndDerivatives relative = term(j) + -1 * centre;
      if (!(relative.value > kNegligible)) break;
      const double size = std::exp(relative.value);
      sum = sum + chained(relative, size, size, size);
    }
  }
  return centre + chained(sum, std::log(stride * sum.value) - log_y, 1 / sum.value,
                          -1 / (sum.value * sum.value));
}

}  // namespace fastirls
