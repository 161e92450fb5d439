// Armadillo, in the one configuration that every file of the package must share.
#ifndef FASTIRLS_SOLVE_ARMADILLO_H
#define FASTIRLS_SOLVE_ARMADILLO_H

#include <RcppArmadillo.h>

#include "base/tile.h"

namespace fastirls {

inline Index length_of(const arma::vec& x) { return static_cast<Index>(x.n_elem); }

}  // namespace fastirls

#endif
