// The absorbed effects' share of each row's leverage.
#pragma once

#include "algebra/cholesky_factor.h"
#include "effects/grouped_rows.h"

namespace fastirls {

// The upper triangle of S in effects/grouped_rows.h; and the root of S plus a `ridge`, as a share
// of the levels' weights, without the levels that are then redundant. They are worth making only if
// they have few rows, and the groups meet few levels.
Gram other_information(const GroupedRows& rows, const Executor& executor);
CholeskyFactor other_root(const GroupedRows& rows, double ridge, const Executor& executor);
bool has_small_information(const GroupedRows& rows, Index most_levels);

// out = the diagonal of W F (F'WF)^- F'. It inverts a dense matrix with a row for each level of the
// factors after the first.
void effect_leverages(const Effects& effects, const double* weights, const Executor& executor,
                      double* out);

}  // namespace fastirls
