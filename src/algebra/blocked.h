// Triangular algebra. Within one panel it is Armadillo's. Larger matrices are cut into panels that
// the package's own kernels combine, since most installations of R have the reference BLAS, which
// is many times slower (see the benchmark's `algebra` section) and cannot be interrupted. A single
// vector is solved for by plain substitution, since there a call of LAPACK shows in a small fit.
//
// A triangle may have zero rows, for columns that were left out. Solutions are zero there.
#pragma once

#include "base/armadillo.h"
#include "base/parallel.h"
#include "simd/kernels.h"

namespace fastirls {

// A square of this size, 18 KB, fits in the first-level cache.
constexpr Index kPanel = 48;
// Touching one entry of a large matrix costs about this many of the kernels' multiply-adds.
constexpr Index kEntryWork = 16;

// Calls visit(from, to) on panels of columns, in parallel when `work` repays it.
inline void for_panels(Index first, Index end, double work, const Executor& executor,
                       const std::function<void(Index, Index, Worker&)>& visit) {
  run_tasks(executor, executor.workers_for(work), (end - first + kPanel - 1) / kPanel,
            [&](Index panel, Worker& worker) {
              const Index from = first + panel * kPanel;
              visit(from, std::min(end, from + kPanel), worker);
            });
}

// A matrix with these values, or zeros. Touching the memory of a large one takes seconds, so that
// is done in parallel, and can be interrupted.
inline arma::mat large_matrix(Index rows, Index columns, const Executor& executor,
                              const double* values = nullptr) {
  arma::mat x(rows, columns, arma::fill::none);
  const auto fill = [&](Index from, Index to) {
    double* out = x.memptr() + from * rows;
    if (values == nullptr) {
      std::fill_n(out, (to - from) * rows, 0);
    } else {
      std::copy_n(values + from * rows, (to - from) * rows, out);
    }
  };
  if (columns <= kPanel) {
    fill(0, columns);
  } else {
    for_panels(0, columns, static_cast<double>(kEntryWork * rows * columns), executor,
               [&](Index from, Index to, Worker&) { fill(from, to); });
  }
  return x;
}

// Columns `from` to `to` - 1 of a matrix, starting at a row.
inline Columns columns_of(const arma::mat& x, Index row, Index from, Index to) {
  const auto stride = static_cast<Index>(x.n_rows);
  return {x.memptr() + from * stride + row, stride, to - from};
}

// How many of the first rows are zero in all these columns.
inline Index leading_zeros(Columns x, Index rows) {
  for (Index j = 0; j < x.count; ++j) {
    const double* column = x.values + j * x.stride;
    rows = std::find_if(column, column + rows, [](double value) { return value != 0; }) - column;
  }
  return rows;
}

// Forward substitution in rows `from` to `to` - 1 of x, whose earlier rows are accounted for.
inline void substitute(const arma::mat& triangle, Index from, Index to, double* x) {
  const auto dot = kernels().dot;
  for (Index i = from; i < to; ++i) {
    const double* column = triangle.colptr(i);
    x[i] = column[i] == 0 ? 0 : (x[i] - dot(column + from, x + from, i - from)) / column[i];
  }
}

// Solves rows `from` to `to` - 1 of T'X = B in place for some columns, given the solved rows from
// `top` on, above which X is zero.
inline void substitute_block(const arma::mat& triangle, Index top, Index from, Index to,
                             arma::mat& x, Index first_column, Index end_column) {
  // Substitution is slow, so all but this many rows' terms are left to the product.
  constexpr Index kRun = kWidestVector;
  for (Index first = from; first < to; first += kRun) {
    const Index end = std::min(to, first + kRun);
    kernels().add_cross(columns_of(triangle, top, first, end),
                        columns_of(x, top, first_column, end_column), first - top, -1,
                        x.colptr(first_column) + first, static_cast<Index>(x.n_rows));
    for (Index i = first; i < end; ++i) {
      const double* column = triangle.colptr(i);
      for (Index j = first_column; j < end_column; ++j) {
        double* own = x.colptr(j);
        double rest = own[i];
        for (Index k = first; k < i; ++k) rest -= column[k] * own[k];
        own[i] = column[i] == 0 ? 0 : rest / column[i];
      }
    }
  }
}

// Solves Tx = b in place.
inline void substitute_upwards(const arma::mat& triangle, arma::vec& x) {
  for (Index i = length_of(x) - 1; i >= 0; --i) {
    x[i] = triangle.at(i, i) == 0 ? 0 : x[i] / triangle.at(i, i);
    if (x[i] != 0) kernels().add_scaled(-x[i], triangle.colptr(i), i, x.memptr());
  }
}

// Solves T'X = B in place.
inline void solve_transposed(const arma::mat& triangle, arma::mat& x, const Executor& executor) {
  const auto size = static_cast<Index>(x.n_rows);
  const auto columns = static_cast<Index>(x.n_cols);
  if (x.empty()) return;
  if (size <= kPanel) {
    arma::mat lower = triangle.t();
    const arma::uvec left_out = arma::find(lower.diag() == 0);
    for (const arma::uword j : left_out) lower.at(j, j) = 1;
    x = arma::solve(arma::trimatl(lower), x, arma::solve_opts::fast);
    x.rows(left_out).zeros();
    return;
  }
  for_panels(0, columns, static_cast<double>(size * size * columns), executor,
             [&](Index first, Index end, Worker& worker) {
               const Index top = leading_zeros(columns_of(x, 0, first, end), size);
               for (Index from = top; from < size; from += kPanel) {
                 worker.checkpoint();
                 substitute_block(triangle, top, from, std::min(size, from + kPanel), x, first,
                                  end);
               }
             });
}

// Adds sign A'B to an array with a row for each column of A, from column `first` on. With `upper`,
// only to its upper triangle and to some entries just below that.
inline void add_cross_in_panels(Columns a, Columns b, Index length, double sign, bool upper,
                                Index first, const Executor& executor, double* out) {
  if (length == 0) return;
  const auto work = static_cast<double>(a.count * (b.count - first) * (length + kEntryWork));
  for_panels(first, b.count, work, executor, [&](Index left, Index right, Worker& worker) {
    const Index end = upper ? right : a.count;
    const Columns own{b.values + left * b.stride, b.stride, right - left};
    // The inverse of a triangle has many.
    const Index skipped = upper ? leading_zeros(own, length) / kPanel * kPanel : 0;
    for (Index top = 0; top < end; top += kPanel) {
      worker.checkpoint();
      kernels().add_cross(
          {a.values + top * a.stride + skipped, a.stride, std::min(kPanel, end - top)},
          {own.values + skipped, own.stride, own.count}, length - skipped, sign,
          out + left * a.count + top, a.count);
    }
  });
}

inline void add_upper_cross(const arma::mat& x, double sign, const Executor& executor, double* out,
                            Index first = 0) {
  const Columns all = columns_of(x, 0, 0, static_cast<Index>(x.n_cols));
  add_cross_in_panels(all, all, all.stride, sign, true, first, executor, out);
}

}  // namespace fastirls
