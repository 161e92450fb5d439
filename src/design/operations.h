// Passes over the rows of a design.
#pragma once

#include "design/design.h"

namespace fastirls {

// A pass's division into segments of whole tiles. Each segment has sums of its own, which are
// added in order, so the rounding does not depend on which thread took which segment.
class Segments {
 public:
  Segments(Index rows, double work_per_row, Index sums_size, const Executor& executor);

  Index count() const { return count_; }
  int workers() const { return workers_; }

  // Calls visit(first row, row count) for each tile of a segment.
  template <typename Visit>
  void for_tiles(Index segment, Worker& worker, Visit visit) const {
    const Index tiles = tiles_in(rows_);
    for (Index tile = segment * tiles / count_; tile < (segment + 1) * tiles / count_; ++tile) {
      if (tile % tiles_per_check_ == 0) worker.checkpoint();
      visit(tile * kTileRows, std::min(kTileRows, rows_ - tile * kTileRows));
    }
  }

 private:
  Index rows_;
  int workers_;
  Index count_ = 1;
  Index tiles_per_check_;
};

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

// out = X b
void multiply_design(const Design& design, const double* coefficients, const Executor& executor,
                     double* out);

void row_forms(const Design& design, const RowForm& form, const Executor& executor, double* out);

// X'WX
Gram weighted_gram(const Design& design, Numbers w, const Executor& executor);

// out = diag(v) X, rows by columns.
void expand_design(const Design& design, Numbers v, const Executor& executor, double* out);

// The sums of the rows of diag(v) X in each group, added to out, columns by groups. Groups are
// numbered from 1.
void add_group_sums(const Design& design, Numbers v, const int* groups, const Executor& executor,
                    double* out);

}  // namespace fastirls
