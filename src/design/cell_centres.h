// Centres for a number inside its products with a factor.
//
// A time stamp times a level's indicator is nearly a multiple of that indicator, and their sums of
// squares and products would keep few digits of the difference. So those sums are taken of the
// number less one of its own values in that level.
#pragma once

#include "design/design.h"
#include "design/terms.h"

namespace fastirls {

// One for each cell and for a missing level, and zero where a column has no parent. Contrasts that
// mix the cells get the same for all. Empty if the number is near enough to zero as it is.
std::vector<double> cell_centres(const FactorBlock& block, Index rows, Numbers prior);

}  // namespace fastirls
