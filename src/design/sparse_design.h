// The design of a sparse matrix. It is scaled but never centred, which would fill it.
#pragma once

#include "design/design.h"

namespace fastirls {

// Compressed columns, with each column's rows in increasing order.
struct SparseColumns {
  Index rows;
  Index columns;
  const int* starts;
  const int* row_of;
  const double* values;
};

class SparseDesign final : public ColumnDesign {
 public:
  // An empty scaling is chosen from the rows that have weight.
  SparseDesign(const SparseColumns& x, Scaling scaling, Numbers prior, const Executor& executor);

  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* coefficients) const override {
    return {coefficients, coefficients + columns()};
  }
  std::vector<double> metric(const double* covariance,
                             const Executor& /*executor*/) const override {
    return {covariance, covariance + columns() * columns()};
  }
  Index sums_size(bool with_gram) const override {
    return columns() * (with_gram ? columns() + 1 : 1);
  }
  void collect(const double* sums, double* score, Gram* gram) const override;
  WholeColumns whole_columns(Numbers prior) const override;
  double work_per_row(bool with_gram) const override;

  // A run of rows in compressed form, short enough to be sorted within the cache.
  struct Band {
    std::vector<int> starts;
    std::vector<int> column_of;
    std::vector<double> values;
  };

 private:
  void fill_band(const SparseColumns& x, Index number);

  SparseColumns x_;
  std::vector<Band> bands_;
  double entries_per_row_;
};

}  // namespace fastirls
