// The variance of each row's linear predictor.
#pragma once

#include "design/design.h"

namespace fastirls {

// V = values + the sum of d d' over the directions. The few in which the variance is huge are kept
// apart, since inside a matrix their terms would cancel in x'Vx.
struct Covariance {
  std::vector<double> values;
  std::vector<std::vector<double>> directions = {};
};

// The quadratic form x'Vx of each row.
class RowForm {
 public:
  RowForm(const Design& design, const Covariance& covariance, const Executor& executor);
  // `scratch` is the calling thread's own.
  void evaluate(DesignTile& tile, Index count, TileVector& scratch, double* out) const;
  double work_per_row() const { return work_per_row_; }

 private:
  std::vector<double> metric_;
  std::vector<std::vector<double>> spreads_;
  double work_per_row_;
};

}  // namespace fastirls
