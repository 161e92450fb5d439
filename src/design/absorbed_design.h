// A design of regressors, followed by a column for every level of some absorbed factors: its
// indicator, or for a slope that times a variable.
//
// It gives X'WX only for one factor without slopes, whose levels are then the diagonal block. What
// takes its place for several is in effects/.
#pragma once

#include "design/design.h"

namespace fastirls {

std::unique_ptr<Design> absorbed_design(std::unique_ptr<ColumnDesign> regressors, Effects effects);

}  // namespace fastirls
