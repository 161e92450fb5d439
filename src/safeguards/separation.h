// Separation: a direction of the coefficients that leaves some rows unchanged and takes all the
// others towards a perfect fit, so that the likelihood has no finite maximum.
#pragma once

#include "models/glm.h"
#include "steps/ranked.h"

namespace fastirls {

// A scoring step leaves the weighted working residuals orthogonal to X. If each separable row's
// residual keeps its sign, no separating direction exists (Stiemke's theorem). So a step that
// takes less than the whole of each such residual proves that the estimates are finite.
inline bool keeps_signs(const Range& shares) {
  constexpr double kSafeShare = 0.5;
  return shares.high < kSafeShare;
}

inline bool proves_overlap(const GlmPass::Result& after_step, const Range& shares,
                           const RankedSolver& solver) {
  // Beyond this, rounding and the links' floors can hide a step.
  constexpr double kLargestEta = 1e7;
  // So can the rounding of the other rows' scores, along a direction that only rows with vanishing
  // means inform.
  constexpr double kVanishing = 1e-10;
  const Range& mu = after_step.working.mu;
  const bool vanishes =
      mu.low < kVanishing * std::max(mu.high, 1.0) || std::abs(1 - mu.high) < kVanishing;
  return keeps_signs(shares) && magnitude(after_step.working.eta) < kLargestEta &&
         !(vanishes && solver.smallest_eigenvalue() < kVanishing);
}

struct Separation {
  // For each coefficient, zero if it has a finite estimate. Otherwise its sign along a direction
  // that separates every row that can be, or NaN if that leaves it free. Empty without separation.
  arma::vec signs;
  double rows = 0;
  // Of the space of coefficients that the other rows leave open.
  int dimensions = 0;
  // False if the rows that are left could not be proved to overlap, so that more may be infinite.
  bool decided = true;
};

// A separation is only reported once its direction has been checked against every row.
Separation find_separation(const Problem& problem, GlmModel& glm, RankedSolver& solver,
                           const Position& fitted);

// The same without a fit, for the coefficients that are not fixed.
Separation find_separation(Problem problem);

}  // namespace fastirls
