// The triangular root R of X'WX = R'R, and what can be computed from it.
#pragma once

#include "algebra/householder.h"
#include "base/armadillo.h"
#include "design/row_form.h"

namespace fastirls {

// A direction of the coefficients is weak if X'WX, scaled to a unit diagonal, is small along it.
// Sums of squares then lose the machine epsilon over that share. Working along such a direction
// separately costs one more product for each row, so a few are so treated from the first share
// down, and any number from the second.
constexpr double kWeakShare = 1e-4;
constexpr double kLeastShare = 1e-8;
constexpr Index kFewDirections = 8;

// With the diagonal columns ordered first, R = [diag(diagonal), border; 0, triangle], so a factor
// of many levels costs time in proportion to their number.
//
// A column that was left out, as fixed or aliased, has a zero row. Its entries above the diagonal
// remain, and describe it in terms of the columns before it. Solutions are zero there.
struct CholeskyFactor {
  GramShape shape;
  arma::vec diagonal;
  arma::mat border;
  arma::mat triangle;
  arma::vec norms;  // of the weighted columns
  // The smallest squared pivot relative to its squared norm; negative if X'WX is indefinite.
  double smallest_pivot = 1;

  bool has(Index column) const { return pivot(column) != 0; }
  arma::uvec missing() const;
  // R's entry on the diagonal.
  double pivot(Index column) const;
  // The sum of squares of a column of R.
  double column_squares(Index column) const;
  // Raises the pivots of the columns that are not skipped above zero, and notes the smallest.
  void floor_pivots(const arma::uvec& skip);
  // Makes this the root without a column, by moving its row into the later ones, which may then
  // have to be left out again. A diagonal column must be all zero.
  void leave_out(Index column);

  arma::vec times(const arma::vec& x) const;     // Rx
  arma::vec forward(const arma::vec& b) const;   // solves R'x = b
  arma::vec backward(const arma::vec& b) const;  // solves Rx = b
  arma::vec solve(const arma::vec& b) const { return backward(forward(b)); }

  // The v with v[column] = 1 that makes Xv smallest, using only the columns before it.
  arma::vec dependence(Index column) const;

  // An estimate for X'WX scaled to a unit diagonal. Cholesky's relative error is about the
  // machine epsilon over this.
  double smallest_eigenvalue() const;

  // The norm of what all the other columns leave of each; infinite for one that was left out.
  arma::vec unexplained(const Executor& executor) const;

  // Of X'WX, for the columns that were not left out.
  double log_determinant() const;

  // The inverse of X'WX for the given columns, written to a square array.
  void invert(const arma::uvec& columns, const Executor& executor, double* out) const;
  Covariance covariance(const Executor& executor) const;
};

arma::uvec every_column(const GramShape& shape);

// Leaves out the columns marked in `skip`, and those whose relative pivot is at most
// `drop_below`. If that is zero, no column is dropped: a pivot lost to rounding is raised instead.
CholeskyFactor cholesky(const Gram& gram, const arma::uvec& skip, double drop_below,
                        const Executor& executor);

// A root from the QR triangle of [X z], with the rotated right-hand side Q'z.
struct RotatedSystem {
  CholeskyFactor root;
  arma::vec rotated;
};

// Leaves out the columns marked in `skip`.
RotatedSystem from_triangle(const QrTriangle& triangle, const arma::uvec& skip,
                            const Executor& executor);

// The root of R'R - N'N, for the QR triangle N of the rows that have negative weights.
CholeskyFactor subtract(const CholeskyFactor& positive, const QrTriangle& negative,
                        const Executor& executor);

}  // namespace fastirls
