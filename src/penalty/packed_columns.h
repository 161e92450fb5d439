// A copy of a working set's columns, in the form that coordinate descent reads fastest: in the
// coordinates, centred by the rows' weights if there is an intercept, and times the roots of the
// weights' shares. Dense columns are held in single precision. That can slow the steps but not move
// the solution, since the scores come from the design itself.
#pragma once

#include "penalty/column_products.h"
#include "penalty/coordinates.h"

namespace fastirls {

// A sparse column is centred by subtracting `mean` times the roots, so it can stay sparse.
struct PackedColumn {
  const float* dense = nullptr;
  const double* values = nullptr;
  const int* rows = nullptr;
  Index count = 0;
  double mean = 0;
  // Of the centred column.
  double squares = 0;

  // These leave the mean to the caller. `v` and `y` have a padded length.
  double dot(const Kernels& k, const double* v) const {
    return dense != nullptr ? k.dot_floats(dense, v, count) : sparse_dot(values, rows, count, v);
  }
  void add_to(const Kernels& k, double multiplier, double* y) const {
    if (dense != nullptr) {
      k.add_floats(multiplier, dense, count, y);
    } else {
      sparse_add(multiplier, values, rows, count, y);
    }
  }
};

class PackedColumns {
 public:
  // The working set must have single columns. Nothing is done if both are as in the last call.
  void pack(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
            const Executor& executor);

  // Without the intercept.
  std::vector<PackedColumn> columns;
  // The weighted mean that each has lost.
  std::vector<double> centres;

 private:
  std::shared_ptr<const Curvature> curvature_;
  Indices groups_;
  arma::vec shares_;
  arma::vec roots_;
  std::vector<float, CacheAligned<float>> dense_;
  Buffer sparse_;
};

}  // namespace fastirls
