// Effects with slopes that change no row, F a = 0, found in floating point. Unlike the exact
// arithmetic of effects/connections.h, that sees a dependence which rounding has blurred, as
// between ages and dates in fractions of a year.
#pragma once

#include "effects/system.h"

namespace fastirls {

struct Redundancy {
  // Of S in effects/grouped_rows.h. Empty if S would take too long to form or to factorise.
  std::optional<Index> rank;
  // Columns in general position. Where they add up to zero, a sum of effects is estimable.
  arma::mat members;
};

Redundancy find_redundancy(const Effects& effects, Numbers prior, const Executor& executor);

}  // namespace fastirls
