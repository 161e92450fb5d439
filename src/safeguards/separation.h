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

bool proves_overlap(const Problem& problem, const GlmPass::Result& after_step, const Range& shares,
                    const RankedSolver& solver);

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
