// The distribution behind a link for probabilities, with both tails exact. Unlike a GLM's mean they
// have no floor, since a likelihood of several categories subtracts their values.
#pragma once

#include "family/family.h"

namespace fastirls {

// For a tile: P(Z < z), P(Z > z), the density, and the derivative of its logarithm.
struct Tails {
  alignas(kCacheLine) double below[kTileRows];
  alignas(kCacheLine) double above[kTileRows];
  alignas(kCacheLine) double density[kTileRows];
  alignas(kCacheLine) double growth[kTileRows];

  // z may be infinite.
  Tails(const Link& link, const double* z, Index count) {
    link.tails(z, padded(count), below, above, density, growth);
  }

  // P(lower's z < Z < this z), from the tail that keeps its digits. A branch would be guessed
  // wrong.
  double between(const Tails& lower, Index i) const {
    const double by_tail[] = {below[i] - lower.below[i], lower.above[i] - above[i]};
    return by_tail[int{lower.below[i] > 0.5}];
  }
};

}  // namespace fastirls
