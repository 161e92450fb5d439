// Making a root: from X'WX by Cholesky's method, or from a QR triangle.
#include "algebra/blocked.h"
#include "algebra/cholesky_factor.h"

namespace fastirls {
namespace {

// Stands for a pivot of zero, and leaves room to divide by it.
constexpr double kLeastPivot = 1e-300;

// Decides the diagonal entry of one column from its pivot.
class PivotRule {
 public:
  PivotRule(CholeskyFactor& root, const Gram& gram, const arma::uvec& skip, double drop_below)
      : root_(root), gram_(gram), skip_(skip), drop_below_(drop_below) {}

  double operator()(Index column, double pivot) const {
    const double whole = std::abs(gram_(column, column));
    root_.norms[column] = std::sqrt(whole);
    if (skip_[column] != 0 || (drop_below_ > 0 && pivot <= drop_below_ * whole)) return 0;
    root_.smallest_pivot = std::min(root_.smallest_pivot, whole > 0 ? pivot / whole : 0);
    return std::sqrt(std::max({std::abs(pivot), kEpsilon * whole, kLeastPivot}));
  }

 private:
  CholeskyFactor& root_;
  const Gram& gram_;
  const arma::uvec& skip_;
  double drop_below_;
};

void eliminate_diagonal_block(const Gram& gram, const PivotRule& rule, CholeskyFactor& root,
                              const Executor& executor) {
  const GramShape& shape = gram.shape;
  root.diagonal.set_size(shape.diagonal_count);
  root.border = large_matrix(shape.diagonal_count, shape.dense_count(), executor, gram.border());
  for (Index i = 0; i < shape.diagonal_count; ++i) {
    const Index column = shape.first_diagonal + i;
    root.diagonal[i] = rule(column, gram(column, column));
  }
  for (Index j = 0; j < shape.dense_count(); ++j) {
    for (Index i = 0; i < shape.diagonal_count; ++i) {
      root.border.at(i, j) = root.diagonal[i] == 0 ? 0 : root.border.at(i, j) / root.diagonal[i];
    }
  }
  add_upper_cross(root.border, -1, executor, root.triangle.memptr());
}

// The diagonal block of a panel, by Armadillo. False if the rule has a say in any of its pivots.
bool factorise_regular_block(CholeskyFactor& root, const PivotRule& rule, Index from, Index to) {
  auto block = root.triangle.submat(from, from, to - 1, to - 1);
  arma::mat r;
  if (!arma::chol(r, arma::symmatu(block))) return false;
  for (Index j = 0; j < to - from; ++j) {
    if (rule(root.shape.dense_column(from + j), r.at(j, j) * r.at(j, j)) != r.at(j, j))
      return false;
  }
  block = r;
  return true;
}

// Moves a row of the triangle into the rows below it, up to `end`, by plane rotations, leaving it
// zero.
void dissolve_row(arma::mat& r, Index row, Index end) {
  const auto size = static_cast<Index>(r.n_cols);
  r.at(row, row) = 0;
  for (Index i = row + 1; i < end; ++i) {
    if (r.at(row, i) == 0) continue;
    const double norm = std::hypot(r.at(i, i), r.at(row, i));
    const double cosine = r.at(i, i) / norm;
    const double sine = r.at(row, i) / norm;
    for (Index j = i; j < size; ++j) {
      const double kept = r.at(i, j);
      r.at(i, j) = cosine * kept + sine * r.at(row, j);
      r.at(row, j) = cosine * r.at(row, j) - sine * kept;
    }
  }
  for (Index j = row; j < size; ++j) r.at(row, j) = 0;
}

}  // namespace

CholeskyFactor cholesky(const Gram& gram, const arma::uvec& skip, double drop_below,
                        const Executor& executor) {
  const Index q = gram.shape.dense_count();
  CholeskyFactor root;
  root.shape = gram.shape;
  root.norms.set_size(gram.shape.columns);
  root.triangle = large_matrix(q, q, executor, gram.core());
  const PivotRule rule(root, gram, skip, drop_below);
  eliminate_diagonal_block(gram, rule, root, executor);

  arma::mat& r = root.triangle;
  const Kernels& k = kernels();
  for (Index from = 0; from < q; from += kPanel) {
    const Index to = std::min(q, from + kPanel);
    k.add_cross(columns_of(r, 0, from, to), columns_of(r, 0, from, to), from, -1,
                r.colptr(from) + from, q);
    const bool regular = factorise_regular_block(root, rule, from, to);
    for (Index j = from; j < to; ++j) {
      double* column = r.colptr(j);
      std::fill(column + j + 1, column + q, 0);
      if (regular) continue;
      // Column by column, so that the later of two aliased columns is the one to go.
      substitute(r, from, j, column);
      column[j] = rule(gram.shape.dense_column(j),
                       column[j] - k.dot(column + from, column + from, j - from));
    }
    for_panels(
        to, q, static_cast<double>((q - to) * (from + kEntryWork * kPanel) * kPanel), executor,
        [&](Index first, Index end, Worker&) { substitute_block(r, 0, from, to, r, first, end); });
  }
  return root;
}

void CholeskyFactor::floor_pivots(const arma::uvec& skip) {
  smallest_pivot = 1;
  for (Index j = 0; j < shape.columns; ++j) {
    if (skip[j] != 0) continue;
    const Index at = shape.dense_position(j);
    double& entry = shape.is_diagonal(j) ? diagonal[j - shape.first_diagonal] : triangle.at(at, at);
    smallest_pivot = std::min(smallest_pivot, norms[j] > 0 ? std::pow(entry / norms[j], 2) : 0);
    entry = std::max({entry, kEpsilon * norms[j], std::sqrt(kLeastPivot)});
  }
}

void CholeskyFactor::leave_out(Index column) {
  if (shape.is_diagonal(column)) {
    diagonal[column - shape.first_diagonal] = 0;
  } else {
    dissolve_row(triangle, shape.dense_position(column), shape.dense_count());
  }
}

RotatedSystem from_triangle(const QrTriangle& triangle, const arma::uvec& skip,
                            const Executor& executor) {
  const auto p = static_cast<Index>(skip.n_elem);
  CholeskyFactor root;
  root.shape.columns = p;
  root.border.set_size(0, p);
  // The right-hand side stays on as a last column until every rotation is done.
  arma::mat& r = root.triangle;
  r = arma::mat(triangle.values.data(), p + 1, p + 1);
  root.norms.set_size(p);
  for (Index j = 0; j < p; ++j)
    root.norms[j] = std::sqrt(kernels().dot(r.colptr(j), r.colptr(j), j + 1));
  for (Index j = 0; j < p; ++j) {
    if (j % kPanel == 0 && executor.poll) executor.poll();
    if (skip[j] != 0) dissolve_row(r, j, p);
  }
  root.floor_pivots(skip);
  arma::vec rotated(r.colptr(p), p);
  r.resize(p, p);
  return {std::move(root), std::move(rotated)};
}

// R'R - N'N = R'(I - M'M)R with M = N R^-1, and the middle matrix is well conditioned.
CholeskyFactor subtract(const CholeskyFactor& positive, const QrTriangle& negative,
                        const Executor& executor) {
  const Index p = positive.shape.columns;
  arma::mat m = arma::mat(negative.values.data(), p + 1, p + 1).t();
  m.resize(p, p);
  solve_transposed(positive.triangle, m, executor);
  Gram middle = zero_gram(positive.shape);
  for (Index j = 0; j < p; ++j) middle.add(j, j, 1);
  add_upper_cross(m.t(), -1, executor, middle.values.data());
  const CholeskyFactor inner = cholesky(middle, positive.missing(), 0, executor);

  CholeskyFactor result = positive;
  result.triangle.zeros();
  const arma::mat left = inner.triangle.t();
  kernels().add_cross(columns_of(left, 0, 0, p), columns_of(positive.triangle, 0, 0, p), p, 1,
                      result.triangle.memptr(), p);
  result.smallest_pivot = inner.smallest_pivot > 0 ? positive.smallest_pivot : -1;
  return result;
}

}  // namespace fastirls
