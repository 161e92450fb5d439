// A small design written out in dense, standardised tiles, for fits that sweep it thousands of
// times.
#pragma once

#include "passes/rows.h"

namespace fastirls {

// The largest size of each standardised column, among the rows that have weight.
arma::vec column_extents(const Data& data);

class ExpandedDesign final : public Design {
 public:
  // With more, a factor's sums by level are the quicker.
  static constexpr Index kMostColumns = 24;
  static bool suits(Index rows, Index columns) {
    constexpr Index kMostEntries = Index{1} << 22;
    return columns <= kMostColumns && rows * columns <= kMostEntries;
  }

  explicit ExpandedDesign(Index columns) { shape_.columns = columns; }
  // It serves only weights that are zero wherever those of the data are. It may have a `spare`
  // last column, for set_spare().
  ExpandedDesign(const Data& data, bool spare);

  // All the values must be finite.
  void set_spare(Numbers values, double centre, double scale);
  // Brings together the rows that are zero in the same columns, such as those of a factor's level,
  // so that most tiles need only one of its indicators. Returns the rows in their new order.
  RowList sort_by_zeros(const Executor& executor);
  // Becomes some rows, in ascending order, of such a sorted design.
  void take_rows(const ExpandedDesign& sorted, const RowList& rows);
  // Becomes a run of another design's rows, which all have weight. Returns the columns' extents.
  arma::vec take_run(DesignTile& whole, Index start, Index count);

  const ColumnDesign& regressors() const override;
  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* b) const override { return {b, b + columns()}; }
  Index sums_size(bool with_gram) const override {
    return columns() * (with_gram ? columns() + 1 : 1);
  }
  void collect(const double* sums, double* score, Gram* gram) const override;
  double work_per_row(bool with_gram) const override {
    return static_cast<double>(sums_size(with_gram));
  }

 private:
  class Window;
  // A bit for each column.
  using Pattern = std::uint32_t;
  // The `values` of the `columns` that are not all zero, side by side.
  struct Part {
    RowList columns;
    Buffer values;
  };

  void resize(Index rows);
  // The tile that starts at a row. It gets its memory from the first thread that asks.
  Part& part_at(Index first);
  // A row's first value, if its tile has all the columns.
  const double* place_of(Index row) const {
    return &tiles_[row / kTileRows].values[row % kTileRows];
  }
  void copy_tile(const ExpandedDesign& source, const RowList& rows, Index first, Pattern used,
                 const Part* next);

  std::vector<Part> tiles_;
  // After sorting, where each row is not zero.
  std::vector<Pattern> patterns_;
};

}  // namespace fastirls
