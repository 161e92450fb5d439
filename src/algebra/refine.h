// Cholesky's method with the accuracy of QR, at a cost that follows the design's structure.
//
// X'WX has lost the digits of a column that the others nearly explain. So that weak column j is
// replaced by u = Xv, with v[j] = 1 and the rest of v chosen to leave only what is unexplained. A
// sweep forms u row by row, and then its Hessian product X'Wu, in which nothing cancels. The root
// for the new columns is accurate, and turns back into one for X. This is the second pass of
// Cholesky QR, for the weak columns only.
#pragma once

#include "algebra/cholesky_factor.h"

namespace fastirls {

// The weak columns in their order, and the v of each. It is zero on the later weak columns.
struct Directions {
  std::vector<Index> columns;
  std::vector<arma::vec> vectors;
  // How many sweeps the present information has had.
  int rounds = 0;
};

struct Refinement {
  // Unless it is `accurate`, it only stands in until a sweep has given the Hessian products of
  // `next`.
  CholeskyFactor root;
  bool accurate = true;
  // Whether a pivot was more negative than rounding explains.
  bool indefinite = false;
  // For that sweep, or for one under the next weights.
  Directions next = {};
};

// `hessian_products` are those of the given directions, one after another. The columns in `skip`
// are left out. The smallest eigenvalue of the other columns is brought up to `goal` if a few
// directions do it, or if that is below kLeastShare; and otherwise to kLeastShare.
Refinement refine(const Gram& gram, const Directions& given,
                  const std::vector<double>& hessian_products, const arma::uvec& skip, double goal,
                  const Executor& executor);

// Coefficients for the columns themselves, from those for the shifted columns that were summed.
arma::vec unshifted(const Gram& gram, arma::vec coefficients);

}  // namespace fastirls
