// Which columns are combinations of the columns before them.
#ifndef FASTIRLS_IRLS_ALIASING_H
#define FASTIRLS_IRLS_ALIASING_H

#include "algebra/root.h"
#include "irls/problem.h"

namespace fastirls {

// Beyond this many multiply-adds a QR sweep takes too long to be chosen automatically.
constexpr double kMostQrWork = 3e12;

// False when the root is so well conditioned that none of its columns can be aliased.
bool may_hide_aliasing(const Problem& problem, const Root& root, double smallest_eigenvalue);

// A root under the prior weights that leaves out the held and the aliased columns.
Root find_aliasing(const Problem& problem);

// A change of the coefficients that involves every aliased column of such a root, and moves no
// row of the data. It moves a new row exactly when that row's prediction is not estimable.
arma::vec null_direction(const Problem& problem, const Root& root);

}  // namespace fastirls

#endif
