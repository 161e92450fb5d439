// Products with some of a design's whole columns, for a design too wide to sweep.
#pragma once

#include "design/design.h"
#include "penalty/curvature.h"

namespace fastirls {

// The rows of a band of columns, which stays in cache while it is multiplied.
constexpr Index kBandRows = 4 * kTileRows;

class ColumnProducts {
 public:
  ColumnProducts(const ColumnDesign& design, Numbers prior, Executor executor);

  // X[, columns] b, and X[, columns]' v.
  arma::vec combine(const Indices& columns, const arma::vec& b) const;
  arma::vec project(const Indices& columns, const arma::vec& v) const;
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

  Index rows_;
  WholeColumns whole_;
  Executor executor_;
  double work_per_column_ = 0;
};

}  // namespace fastirls
