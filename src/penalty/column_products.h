// Products with some of a design's whole columns, for a design too wide to sweep.
#pragma once

#include "design/design.h"
#include "penalty/curvature.h"

namespace fastirls {

// The rows of a band of columns, which stays in cache while it is multiplied.
constexpr Index kBandRows = 4 * kTileRows;

// Of reading one entry from memory, in multiply-adds.
constexpr double kDenseWork = 6;
constexpr double kSparseWork = 24;

inline double sparse_dot(const double* values, const int* rows, Index count, const double* v) {
  double even = 0;
  double odd = 0;
  Index e = 0;
  for (; e + 1 < count; e += 2) {
    even += values[e] * v[rows[e]];
    odd += values[e + 1] * v[rows[e + 1]];
  }
  if (e < count) even += values[e] * v[rows[e]];
  return even + odd;
}

inline void sparse_add(double multiplier, const double* values, const int* rows, Index count,
                       double* y) {
  Index e = 0;
  for (; e + 1 < count; e += 2) {
    y[rows[e]] += multiplier * values[e];
    y[rows[e + 1]] += multiplier * values[e + 1];
  }
  if (e < count) y[rows[e]] += multiplier * values[e];
}

// Sparse columns are stored from the shortest up, and are fastest in that order, since the
// processor then foresees where each one ends.
class ColumnProducts {
 public:
  ColumnProducts(WholeColumns whole, Index rows, Executor executor);

  const WholeColumn& column(Index j) const { return whole_.columns[j]; }
  Index rows() const { return rows_; }
  Index count() const { return static_cast<Index>(whole_.columns.size()); }
  double work_per_column() const { return work_per_column_; }
  bool is_sparse() const { return 2 * work_per_column_ < kDenseWork * static_cast<double>(rows_); }

  // X[, columns] b, and X[, columns]' v.
  arma::vec combine(const Indices& columns, const arma::vec& b) const;
  arma::vec project(const Indices& columns, const arma::vec& v) const {
    return project_each(columns, v);
  }
  arma::mat project_each(const Indices& columns, const arma::mat& v) const;
  // It refers to this object. No weight may be negative.
  std::shared_ptr<const Curvature> curvature(arma::vec weights) const;
  // Rows `first` on of the columns, times those of `by`.
  arma::mat expand(const Indices& columns, Index first, Index count, const arma::vec& by) const;

 private:
  class Weighted;

  bool is_dense(const WholeColumn& column) const {
    return column.rows == nullptr && column.count > 0;
  }
  double work_of(const Indices& columns) const;
  void pack();

  Index rows_;
  WholeColumns whole_;
  std::vector<double> packed_values_;
  std::vector<int> packed_rows_;
  Executor executor_;
  double work_per_column_ = 0;
};

struct WeightedColumns {
  const ColumnProducts& products;
  const arma::vec& weights;
};

}  // namespace fastirls
