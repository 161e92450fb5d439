// Solving and inverting with a root.
#include "algebra/cholesky_factor.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

arma::vec dense_part(const GramShape& shape, const arma::vec& x) {
  arma::vec part(shape.dense_count());
  for (Index i = 0; i < shape.dense_count(); ++i) part[i] = x[shape.dense_column(i)];
  return part;
}

void set_dense_part(const GramShape& shape, const arma::vec& part, arma::vec& x) {
  for (Index i = 0; i < shape.dense_count(); ++i) x[shape.dense_column(i)] = part[i];
}

void divide_diagonal_part(const CholeskyFactor& root, arma::vec& x) {
  double* part = x.memptr() + root.shape.first_diagonal;
  for (Index i = 0; i < root.shape.diagonal_count; ++i) {
    part[i] = root.diagonal[i] == 0 ? 0 : part[i] / root.diagonal[i];
  }
}

// The rows of the inverse of R' that belong to the dense columns.
arma::mat inverse_rows(const CholeskyFactor& root, const arma::uvec& columns,
                       const Executor& executor) {
  const GramShape& shape = root.shape;
  arma::mat rows = large_matrix(shape.dense_count(), static_cast<Index>(columns.n_elem), executor);
  for (arma::uword c = 0; c < columns.n_elem; ++c) {
    executor.poll_at(static_cast<Index>(c), kPanel);
    const auto column = static_cast<Index>(columns[c]);
    if (!root.has(column)) continue;
    if (shape.is_diagonal(column)) {
      const Index level = column - shape.first_diagonal;
      for (Index i = 0; i < shape.dense_count(); ++i)
        rows.at(i, c) = -root.border.at(level, i) / root.diagonal[level];
    } else {
      rows.at(shape.dense_position(column), c) = 1;
    }
  }
  solve_transposed(root.triangle, rows, executor);
  return rows;
}

// The cross-product of those rows, with the diagonal block's share, as a whole square.
void finish_inverse(const CholeskyFactor& root, const arma::mat& rows, const arma::uvec& columns,
                    const Executor& executor, double* out) {
  const auto size = static_cast<Index>(columns.n_elem);
  const auto work = static_cast<double>(kEntryWork * size * size);
  for_panels(0, size, work, executor, [&](Index first, Index end, Worker&) {
    std::fill(out + first * size, out + end * size, 0);
  });
  add_upper_cross(rows, 1, executor, out);
  for_panels(0, size, work, executor, [&](Index first, Index end, Worker&) {
    for (Index top = first; top < size; top += kPanel) {
      for (Index j = first; j < end; ++j) {
        for (Index i = std::max(top, j + 1); i < std::min(size, top + kPanel); ++i)
          out[j * size + i] = out[i * size + j];
      }
    }
  });
  for (Index c = 0; c < size; ++c) {
    const auto column = static_cast<Index>(columns[c]);
    if (!root.shape.is_diagonal(column) || !root.has(column)) continue;
    out[c * size + c] += std::pow(root.pivot(column), -2);
  }
}

}  // namespace

arma::uvec every_column(const GramShape& shape) {
  arma::uvec columns(shape.columns);
  std::iota(columns.begin(), columns.end(), 0);
  return columns;
}

double CholeskyFactor::pivot(Index column) const {
  if (shape.is_diagonal(column)) return diagonal[column - shape.first_diagonal];
  const Index at = shape.dense_position(column);
  return triangle.at(at, at);
}

double CholeskyFactor::column_squares(Index column) const {
  if (shape.is_diagonal(column)) return pivot(column) * pivot(column);
  const Index at = shape.dense_position(column);
  const double above = border.empty() ? 0 : arma::accu(arma::square(border.col(at)));
  return above + arma::accu(arma::square(triangle.col(at)));
}

arma::uvec CholeskyFactor::missing() const {
  arma::uvec flags(shape.columns);
  for (Index j = 0; j < shape.columns; ++j) flags[j] = has(j) ? 0 : 1;
  return flags;
}

arma::vec CholeskyFactor::times(const arma::vec& x) const {
  arma::vec out(shape.columns, arma::fill::zeros);
  arma::vec part(shape.dense_count(), arma::fill::zeros);
  double* by_level = out.memptr() + shape.first_diagonal;
  for (Index i = 0; i < shape.diagonal_count; ++i)
    by_level[i] = diagonal[i] * x[shape.first_diagonal + i];
  for (Index j = 0; j < shape.dense_count(); ++j) {
    const double value = x[shape.dense_column(j)];
    kernels().add_scaled(value, border.colptr(j), shape.diagonal_count, by_level);
    kernels().add_scaled(value, triangle.colptr(j), j + 1, part.memptr());
  }
  set_dense_part(shape, part, out);
  return out;
}

arma::vec CholeskyFactor::forward(const arma::vec& b) const {
  arma::vec x = b;
  divide_diagonal_part(*this, x);
  arma::vec part = dense_part(shape, x);
  for (Index i = 0; i < shape.dense_count() && shape.diagonal_count > 0; ++i) {
    part[i] -=
        kernels().dot(border.colptr(i), x.memptr() + shape.first_diagonal, shape.diagonal_count);
  }
  substitute(triangle, 0, shape.dense_count(), part.memptr());
  set_dense_part(shape, part, x);
  return x;
}

arma::vec CholeskyFactor::backward(const arma::vec& b) const {
  arma::vec x = b;
  arma::vec part = dense_part(shape, x);
  substitute_upwards(triangle, part);
  for (Index i = shape.dense_count() - 1; i >= 0 && shape.diagonal_count > 0; --i) {
    if (part[i] == 0) continue;
    kernels().add_scaled(-part[i], border.colptr(i), shape.diagonal_count,
                         x.memptr() + shape.first_diagonal);
  }
  set_dense_part(shape, part, x);
  divide_diagonal_part(*this, x);
  return x;
}

arma::vec CholeskyFactor::dependence(Index column) const {
  arma::vec above(shape.columns, arma::fill::zeros);
  if (!shape.is_diagonal(column)) {
    const Index at = shape.dense_position(column);
    for (Index i = 0; i < at; ++i) above[shape.dense_column(i)] = -triangle.at(i, at);
    for (Index i = 0; i < shape.diagonal_count; ++i)
      above[shape.first_diagonal + i] = -border.at(i, at);
  }
  arma::vec v = backward(above);
  v[column] = 1;
  return v;
}

double CholeskyFactor::smallest_eigenvalue() const {
  // Two rounds of inverse iteration give the order of magnitude. They start from the fractional
  // parts of an irrational times the squares, which no design's columns resemble.
  constexpr double kIrrational = 0.7548776662466927;
  constexpr double kPhase = 0.3;
  arma::vec x(shape.columns);
  for (Index j = 0; j < shape.columns; ++j)
    x[j] = std::fmod(kPhase + kIrrational * static_cast<double>(j * j), 1) - 0.5;
  double growth = 1;
  for (int round = 0; round < 2; ++round) {
    const double size = std::sqrt(arma::accu(arma::square(x)));
    if (!(size > 0)) return smallest_pivot;
    x = solve(x % norms / size) % norms;
    growth = std::sqrt(arma::accu(arma::square(x)));
  }
  return std::isfinite(growth) ? std::min(smallest_pivot, 1 / growth) : 0;
}

double CholeskyFactor::log_determinant() const {
  const arma::vec pivots = arma::join_cols(diagonal, arma::vec(triangle.diag()));
  return 2 * arma::accu(arma::log(arma::abs(arma::nonzeros(pivots))));
}

void CholeskyFactor::invert(const arma::uvec& columns, const Executor& executor,
                            double* out) const {
  finish_inverse(*this, inverse_rows(*this, columns, executor), columns, executor, out);
}

arma::vec CholeskyFactor::unexplained(const Executor& executor) const {
  arma::vec variances =
      arma::sum(arma::square(inverse_rows(*this, every_column(shape), executor))).t();
  for (Index j = shape.first_diagonal; shape.is_diagonal(j); ++j) {
    if (has(j)) variances[j] += std::pow(pivot(j), -2);
  }
  return 1 / arma::sqrt(variances);
}

// The inverse is Z'Z. While some column of Z is huge for its norm, its direction is taken out of Z.
Covariance CholeskyFactor::covariance(const Executor& executor) const {
  // Many columns' errors add up in a row's form, so this is above kLeastShare.
  constexpr double kManyDirections = 1e-6;
  const Kernels& k = kernels();
  const Index p = shape.columns;
  const Index q = shape.dense_count();
  const arma::uvec columns = every_column(shape);
  arma::mat z = inverse_rows(*this, columns, executor);
  arma::vec squares(p);
  for (Index j = 0; j < p; ++j) squares[j] = column_squares(j);
  const auto inflations = [&] {
    arma::vec inflation = squares;
    for (Index j = 0; j < p; ++j) inflation[j] *= q == 0 ? 0 : k.dot(z.colptr(j), z.colptr(j), q);
    return inflation;
  };
  arma::vec inflation = inflations();
  // Zx keeps its digits only if each row of Z, and not each column, is one solution.
  const bool by_rows = arma::any(inflation > 1 / kManyDirections);
  for (Index i = 0; i < q && by_rows; ++i) {
    if (executor.poll) executor.poll();
    arma::vec unit(p, arma::fill::zeros);
    unit[shape.dense_column(i)] = 1;
    z.row(i) = backward(unit).t();
  }
  Covariance result{std::vector<double>(p * p)};
  for (Index taken = 0; taken < q; ++taken, inflation = inflations()) {
    if (executor.poll) executor.poll();
    const arma::uword worst = inflation.index_max();
    if (!(inflation[worst] > 1 / (taken < kFewDirections ? kWeakShare : kManyDirections))) break;
    const arma::vec unit = z.col(worst) / std::sqrt(k.dot(z.colptr(worst), z.colptr(worst), q));
    std::vector<double>& direction = result.directions.emplace_back(p);
    for (Index j = 0; j < p; ++j) {
      direction[j] = k.dot(unit.memptr(), z.colptr(j), q);
      k.add_scaled(-direction[j], unit.memptr(), q, z.colptr(j));
    }
  }
  finish_inverse(*this, z, columns, executor, result.values.data());
  return result;
}

}  // namespace fastirls
