// The variance of each row's linear predictor.
#pragma once

#include "design/design.h"

namespace fastirls {

// A covariance V, or, for slower but more accurate products, an upper triangle T with V = TT'.
struct Covariance {
  std::vector<double> values;
  bool is_root = false;
};

// The quadratic form x'Vx of each row.
class RowForm {
 public:
  RowForm(const Design& design, const Covariance& covariance);
  // `expanded` is the calling thread's scratch space.
  void evaluate(DesignTile& tile, Index count, Buffer& expanded, double* out) const;
  double work_per_row() const { return work_per_row_; }

 private:
  Index columns_;
  bool is_root_;
  std::vector<double> matrix_;
  double work_per_row_;
};

}  // namespace fastirls
