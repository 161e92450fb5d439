// The absorbed effects' share of each row's leverage.
#pragma once

#include "design/design.h"

namespace fastirls {

// out = the diagonal of W F (F'WF)^- F'. It inverts a dense matrix with a row for each level of the
// factors after the first.
void effect_leverages(const Effects& effects, const double* weights, const Executor& executor,
                      double* out);

}  // namespace fastirls
