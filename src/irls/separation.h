// Separation: a direction of the coefficients that leaves some rows unchanged and takes all the
// others towards a perfect fit, so that the likelihood has no finite maximum.
#ifndef FASTIRLS_IRLS_SEPARATION_H
#define FASTIRLS_IRLS_SEPARATION_H

#include "irls/loop.h"

namespace fastirls {

// A scoring step leaves the weighted working residuals orthogonal to X. If each separable row's
// residual keeps its sign, no separating direction exists (Stiemke's theorem). So a step that
// takes less than the whole of each such residual proves that the estimates are finite.
inline bool proves_overlap(const Sums& after_step) {
  // Beyond this, rounding and the links' floors can hide a step.
  constexpr double kLargestEta = 1e7;
  const Range& eta = after_step.ranges[kEtaRange];
  return after_step.ranges[kShare].high < 0.5 && std::max(-eta.low, eta.high) < kLargestEta;
}

// For each coefficient, the sign of its infinite limit, or zero. A separation is only reported
// once its direction has been checked against every row.
arma::vec infinite_coefficients(Solver& solver, const Position& fitted);

}  // namespace fastirls

#endif
