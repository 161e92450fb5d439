// The distributions behind links for probabilities, with both tails exact. Unlike a GLM's links
// they have no floor, since a likelihood of several categories subtracts their values.
#pragma once

#include <cstdint>
#include <string>

#include "base/tile.h"

namespace fastirls {

enum class Latent : std::uint8_t { logit, probit, cloglog, loglog, cauchit, log };

// Throws std::invalid_argument for an unknown name.
Latent latent_named(const std::string& name);

// For a tile: P(Z < z), P(Z > z), the density, and the derivative of its logarithm.
struct Tails {
  alignas(kCacheLine) double below[kTileRows];
  alignas(kCacheLine) double above[kTileRows];
  alignas(kCacheLine) double density[kTileRows];
  alignas(kCacheLine) double growth[kTileRows];

  // z may be infinite.
  Tails(Latent latent, const double* z, Index count);

  // P(lower's z < Z < this z), from the tail that keeps its digits.
  double between(const Tails& lower, Index i) const {
    return lower.below[i] > 0.5 ? lower.above[i] - above[i] : below[i] - lower.below[i];
  }
};

}  // namespace fastirls
