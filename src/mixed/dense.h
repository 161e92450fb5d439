// Products and roots of dense matrices, by the package's own kernels.
#pragma once

#include "algebra/blocked.h"
#include "algebra/cholesky_factor.h"

namespace fastirls {

// a'b
inline arma::mat cross(const arma::mat& a, const arma::mat& b, const Executor& executor) {
  arma::mat out(a.n_cols, b.n_cols, arma::fill::zeros);
  if (a.empty() || b.empty()) return out;
  add_cross_in_panels(columns_of(a, 0, 0, static_cast<Index>(a.n_cols)),
                      columns_of(b, 0, 0, static_cast<Index>(b.n_cols)),
                      static_cast<Index>(a.n_rows), 1, false, 0, executor, out.memptr());
  return out;
}

// a b, for an `a` with this many rows.
inline arma::mat product(const double* a, Index rows, const arma::mat& b,
                         const Executor& executor) {
  arma::mat out(rows, b.n_cols, arma::fill::zeros);
  for (Index j = 0; j < static_cast<Index>(b.n_cols) && rows > 0; ++j) {
    executor.poll_at(j, kPanel);
    for (Index k = 0; k < static_cast<Index>(b.n_rows); ++k) {
      if (b.at(k, j) != 0) kernels().add_scaled(b.at(k, j), a + k * rows, rows, out.colptr(j));
    }
  }
  return out;
}

inline arma::mat product(const arma::mat& a, const arma::mat& b, const Executor& executor) {
  return product(a.memptr(), static_cast<Index>(a.n_rows), b, executor);
}

// A pivot that is not positive is raised, and shows in `smallest_pivot`.
inline CholeskyFactor root_of(const arma::mat& x, const Executor& executor) {
  const Gram gram{{static_cast<Index>(x.n_cols), 0, 0}, {x.begin(), x.end()}};
  return cholesky(gram, arma::uvec(x.n_cols, arma::fill::zeros), 0, executor);
}

// R^-1, without the columns that were left out.
inline arma::mat inverse_columns(const CholeskyFactor& root, const Executor& executor) {
  const Index p = root.shape.columns;
  arma::mat inverse(p, p);
  Index count = 0;
  for (Index j = 0; j < p; ++j) {
    executor.poll_at(j, kPanel);
    arma::vec unit(p, arma::fill::zeros);
    unit[j] = 1;
    if (root.has(j)) std::copy_n(root.backward(unit).memptr(), p, inverse.colptr(count++));
  }
  return {inverse.memptr(), inverse.n_rows, static_cast<arma::uword>(count)};
}

inline arma::mat inverse_of(const CholeskyFactor& root, const Executor& executor) {
  arma::mat inverse(root.shape.columns, root.shape.columns, arma::fill::zeros);
  if (!inverse.empty()) root.invert(every_column(root.shape), executor, inverse.memptr());
  return inverse;
}

}  // namespace fastirls
