// Where the search for a mixed model's maximum starts.
#pragma once

#include "mixed/search.h"

namespace fastirls {

// Sets the likelihood's unit, and gives a start from the standardised coefficients of the fit
// without random effects.
arma::vec mixed_start(MixedObjective& objective, const Problem& problem, const arma::vec& pooled);

// Parameters, and the spherical effects from which to seek their modes if those are not near zero.
struct MixedStart {
  arma::vec at;
  arma::vec modes = {};
};

// One from the levels' own estimates after glm's first step, for a deviance that is not convex. The
// modes must be those for the coefficients of `near`.
std::optional<MixedStart> response_start(MixedObjective& objective, const arma::vec& near);

// Those that are worth trying after the `first` has led to an optimum, at which the objective is.
std::vector<MixedStart> other_starts(MixedObjective& objective, Problem& problem,
                                     const arma::vec& first, const MixedOptimum& optimum);

}  // namespace fastirls
