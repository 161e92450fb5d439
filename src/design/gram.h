// The symmetric matrix X'WX.
#pragma once

#include "base/tile.h"

namespace fastirls {

// No row has two levels of one factor, so the block of that factor's indicator columns is
// diagonal. One such run of columns may be marked; the other columns are called dense.
struct GramShape {
  Index columns = 0;
  Index first_diagonal = 0;
  Index diagonal_count = 0;

  Index dense_count() const { return columns - diagonal_count; }
  bool is_diagonal(Index j) const {
    return j >= first_diagonal && j < first_diagonal + diagonal_count;
  }
  Index dense_position(Index j) const { return j < first_diagonal ? j : j - diagonal_count; }
  Index dense_column(Index position) const {
    return position < first_diagonal ? position : position + diagonal_count;
  }
};

// A column that was summed as X[, column] - amount X[, parent], which keeps digits that the column
// itself would lose. The parent comes first, and is not shifted itself.
struct Shift {
  Index column = 0;
  Index parent = 0;
  double amount = 0;
};

// `values` holds the upper triangle of the dense block, then the border (a row for each diagonal
// column, a column for each dense one), then the diagonal.
struct Gram {
  GramShape shape;
  std::vector<double> values;
  std::vector<Shift> shifts = {};

  const double* core() const { return values.data(); }
  const double* border() const { return core() + shape.dense_count() * shape.dense_count(); }

  void add(Index i, Index j, double value) {
    const Index at = place(i, j);
    if (at >= 0) values[at] += value;
  }
  double operator()(Index i, Index j) const {
    const Index at = place(i, j);
    return at >= 0 ? values[at] : 0;
  }

  // Makes the sums those of a column with another amount.
  void reshift(Shift& shift, double amount) {
    const double gain = shift.amount - amount;
    const Index j = shift.column;
    shift.amount = amount;
    if (gain == 0) return;
    add(j, j, gain * (*this)(j, shift.parent));
    for (Index i = 0; i < shape.columns; ++i) {
      if (i != j) add(i, j, gain * (*this)(i, shift.parent));
    }
    add(j, j, gain * (*this)(j, shift.parent));
  }

 private:
  // Negative for an entry that is zero by structure.
  Index place(Index i, Index j) const {
    const Index q = shape.dense_count();
    if (shape.is_diagonal(j)) std::swap(i, j);
    if (shape.is_diagonal(j)) return i == j ? shape.columns * q + i - shape.first_diagonal : -1;
    const Index column = shape.dense_position(j);
    if (shape.is_diagonal(i))
      return q * q + column * shape.diagonal_count + i - shape.first_diagonal;
    const Index row = shape.dense_position(i);
    return std::max(row, column) * q + std::min(row, column);
  }
};

inline Gram zero_gram(const GramShape& shape) {
  return {shape, std::vector<double>(shape.columns * shape.dense_count() + shape.diagonal_count)};
}

inline Gram unshifted(Gram gram) {
  for (Shift& shift : gram.shifts) gram.reshift(shift, 0);
  gram.shifts.clear();
  return gram;
}

}  // namespace fastirls
