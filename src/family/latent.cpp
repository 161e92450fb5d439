#include "family/latent.h"

#include <array>
#include <cmath>
#include <stdexcept>

#include "simd/kernels.h"

namespace fastirls {
namespace {

constexpr double kOverPi = 0.3183098861837907;
constexpr double kRootHalf = 0.7071067811865476;
constexpr double kNormalPeak = 0.3989422804014327;

using Values = std::array<double, 4>;

// The smallest extreme value.
Values gumbel(double z) {
  const double hazard = std::exp(std::min(z, 700.0));
  const double above = std::exp(-hazard);
  return {-std::expm1(-hazard), above, hazard * above, 1 - hazard};
}

Values values_at(Latent latent, double z) {
  if (latent == Latent::log)
    return z > 0 ? Values{kNaN, kNaN, kNaN, kNaN}
                 : Values{std::exp(z), -std::expm1(z), std::exp(z), 1};
  if (std::isinf(z)) return {z > 0 ? 1.0 : 0.0, z > 0 ? 0.0 : 1.0, 0, 0};
  if (latent == Latent::cloglog) return gumbel(z);
  if (latent == Latent::loglog) {
    const Values mirrored = gumbel(-z);
    return {mirrored[1], mirrored[0], mirrored[2], -mirrored[3]};
  }
  const bool normal = latent == Latent::probit;
  const double tail =
      normal ? std::erfc(std::abs(z) * kRootHalf) / 2 : std::atan(1 / std::abs(z)) * kOverPi;
  return {z > 0 ? 1 - tail : tail, z > 0 ? tail : 1 - tail,
          normal ? kNormalPeak * std::exp(-z * z / 2) : kOverPi / (1 + z * z),
          normal ? -z : -2 * z / (1 + z * z)};
}

}  // namespace

Latent latent_named(const std::string& name) {
  constexpr const char* kNames[] = {"logit", "probit", "cloglog", "loglog", "cauchit", "log"};
  const auto* found = std::find(std::begin(kNames), std::end(kNames), name);
  if (found == std::end(kNames)) throw std::invalid_argument("unknown link " + name);
  return static_cast<Latent>(found - std::begin(kNames));
}

Tails::Tails(Latent latent, const double* z, Index count) {
  if (latent == Latent::logit) {
    kernels().logistic(z, padded(count), below, above, density, growth);
    return;
  }
  for (Index i = 0; i < count; ++i) {
    const Values values = values_at(latent, z[i]);
    below[i] = values[0];
    above[i] = values[1];
    density[i] = values[2];
    growth[i] = values[3];
  }
}

}  // namespace fastirls
