// The rank by column pivoting, for designs on which taking the columns in their order goes wrong.
//
// Columns that are kept in their order can be far more nearly dependent than the design is, as are
// the first polynomial contrasts on a few of many levels. Their rounding errors then hide what is
// left of later columns, or pass for it. Taking the least explained column first avoids that.
#pragma once

#include <functional>

#include "steps/aliasing.h"

namespace fastirls {

struct Pivoting {
  Aliasing aliasing;
  // Whether far more is left of every kept column than of any aliased one.
  bool has_gap = false;
};

// The root is dense, and has all the columns that are not fixed. `tolerance(column, v)` is the norm
// of Xv up to which that column is aliased. The first column, which may be the intercept, is taken
// first.
Pivoting pivot_columns(const CholeskyFactor& root, const arma::uvec& fixed,
                       const std::function<double(Index, const arma::vec&)>& tolerance,
                       const Executor& executor);

}  // namespace fastirls
