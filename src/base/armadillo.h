// Armadillo, in the one configuration that every file of the package must share.
#pragma once

#ifdef FASTIRLS_WITHOUT_R
#include <armadillo>
#else
#include <RcppArmadillo.h>
#endif

#include <random>

#include "base/tile.h"

namespace fastirls {

inline Index length_of(const arma::vec& x) { return static_cast<Index>(x.n_elem); }

// Unit vectors with no pattern among them, which are the same on every run.
inline arma::vec scattered_direction(Index length, int number) {
  std::mt19937 generator(number);
  arma::vec x(length);
  for (double& value : x) value = std::ldexp(static_cast<double>(generator()) + 0.5, -32) - 0.5;
  return x / std::sqrt(arma::accu(arma::square(x)));
}

}  // namespace fastirls
