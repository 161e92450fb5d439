// A factor's slope variables, made orthogonal to 1 and to each other over the rows of each level
// that have weight. A calendar year then loses no digits to its size.
#pragma once

#include "design/design.h"

namespace fastirls {

// For each level, u = (x - origin - the shares of 1 and of the earlier u) scale. The mean of its
// squares is 1; or else x adds nothing to the earlier ones there, and the scale is zero.
struct SlopeBasis {
  std::vector<double> origin;
  // A column for 1, and one for each earlier slope.
  std::vector<double> shares;
  std::vector<double> scale;
};

// Writes each row's u, which is zero if it has no weight.
SlopeBasis slope_basis(const AbsorbedFactor& factor, Index rows, Numbers x, Numbers prior,
                       const std::vector<const double*>& earlier, double* u);

}  // namespace fastirls
