// The design of a formula or a dense matrix, read in place from the data's columns.
//
// X = E C. The columns of E are the dense columns, then one for each cell of each factor block
// (with one more for a missing level); C holds the contrasts. Rows only ever meet E.
#pragma once

#include "design/design.h"
#include "design/terms.h"

namespace fastirls {

class TermDesign final : public ColumnDesign {
 public:
  // An empty scaling is chosen from a sample of the rows that have weight, with centres only if
  // `centred`.
  TermDesign(const std::vector<Term>& terms, Index rows, Scaling scaling, bool centred,
             Numbers prior);

  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* coefficients) const override;
  std::vector<double> metric(const double* covariance, const Executor& executor) const override;
  Index sums_size(bool with_gram) const override { return with_gram ? sums_size_ : expanded_; }
  void collect(const double* sums, double* score, Gram* gram) const override;
  WholeColumns whole_columns(Numbers prior) const override;
  double work_per_row(bool with_gram) const override;

 private:
  friend class TermTile;

  // Where a factor block's sums lie in the buffer, which begins with E'v and the dense block.
  struct Places {
    Index expanded;  // its first column of E
    Index by_cell;   // for each cell, its products with v, w and the weighted dense columns
    Index squares;   // by cell; without numbers in the block, these are its products with w
    std::vector<Index> pairs;  // for each earlier block: by own cell, then that block's cell
  };

  Index dense_count() const { return static_cast<Index>(blocks_.dense.size()); }
  Index cell_width() const { return padded(dense_count() + 2); }
  bool gains_by_rough_gram() const;
  void choose_scaling(bool centred, Numbers prior);
  void lay_out_sums();
  void mark_diagonal_block();
  void centre_cells(Numbers prior);
  void collect_block(std::size_t b, const double* sums, Gram& gram) const;

  Blocks blocks_;
  std::vector<Places> places_;
  // By block and cell: see design/cell_centres.h. Only the sums for X'WX use them.
  std::vector<std::vector<double>> centres_;
  std::vector<Shift> shifts_;
  Index expanded_ = 0;
  Index sums_size_ = 0;
};

}  // namespace fastirls
