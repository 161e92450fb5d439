// The rank of a design: which columns are combinations of the columns before them.
#pragma once

#include <map>
#include <optional>

#include "algebra/cholesky_factor.h"
#include "irls/problem.h"
#include "passes/products.h"

namespace fastirls {

// A column is aliased if the norm of what the earlier columns leave of it is below this share of
// its own norm, as in stats::glm, though here the columns are centred;
constexpr double kOwnShare = 1e-11;
// or within the rounding of the arithmetic that combines those columns.
constexpr double kArithmeticShare = 2e-13;

Quadratic under_prior_weights(const Problem& problem, const ProductPass& products);

struct Aliasing {
  // Marks the fixed and the aliased columns.
  arma::uvec left_out;
  arma::vec norms;
  // For each aliased column that is not all zero, the v with Xv = 0 that is 1 there, and zero on
  // the other aliased columns.
  std::map<Index, arma::vec> combinations = {};
  // See CholeskyFactor::unexplained(). Empty unless rows are set aside and the other columns are
  // ill conditioned.
  arma::vec unexplained = {};
  // Whether rounding may have given the wrong rank.
  bool doubtful = false;

  arma::vec dependence(Index column) const;
  // The same without the entries that near dependences among the other columns leave uncertain.
  arma::vec certain_dependence(Index column) const;
  // Large combinations that are nearly parallel may all come from one near dependence, so that too
  // many columns are left out.
  bool has_parallel_combinations(const Executor& executor) const;
  // A change of the coefficients that involves every aliased column, and moves no row of the data.
  // It moves a new row exactly when that row's prediction is not estimable.
  arma::vec null_direction(const arma::uvec& fixed) const;
  // Moves the values on aliased columns to the columns that make those up.
  void move_off_aliased(const arma::uvec& fixed, arma::vec& coefficients) const;
};

// False when a root is so well conditioned that none of its columns can be aliased.
bool may_hide_aliasing(const Problem& problem, const CholeskyFactor& root,
                       double smallest_eigenvalue);
// Both are under the prior weights. The second searches only if a first root calls for it.
Aliasing find_aliasing(const Problem& problem);
Aliasing aliased_columns(const Problem& problem);

}  // namespace fastirls
