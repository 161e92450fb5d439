// A design of regressors, followed by an indicator for every level of some absorbed factors.
//
// It gives X'WX only for one factor, whose levels are then the diagonal block. What takes its place
// for several is in effects/.
#pragma once

#include "design/design.h"

namespace fastirls {

std::unique_ptr<Design> absorbed_design(std::unique_ptr<ColumnDesign> regressors, Effects effects);

}  // namespace fastirls
