// A small design written out in dense, standardised tiles, for fits that sweep it thousands of
// times.
#pragma once

#include "passes/rows.h"

namespace fastirls {

// Calls visit(tile, columns) with the columns of each tile that has weight, kTileStride apart.
template <typename Visit>
void for_expanded_tiles(const Data& data, Visit visit) {
  const TileVector ones(1);
  const LocalPass expand{[&](Tile& tile) {
    tile.expanded.resize(data.design.columns() * kTileStride);
    tile.x->expand(ones.data(), tile.expanded.data());
    visit(tile, tile.expanded);
  }};
  bare_rows(data.design, data.executor, data.response.prior).reduce({}, expand);
}

class ExpandedDesign final : public Design {
 public:
  // With more columns, a factor's sums by level are the quicker.
  static bool suits(const Design& design) {
    constexpr Index kMostColumns = 24;
    constexpr Index kMostEntries = Index{1} << 22;
    return design.columns() <= kMostColumns && design.rows() * design.columns() <= kMostEntries;
  }

  // It serves only weights that are zero wherever those of the data are. It may have a `spare`
  // last column, for set_spare().
  ExpandedDesign(const Data& data, bool spare) : tiles_(tiles_in(data.design.rows())) {
    rows_ = data.design.rows();
    shape_.columns = data.design.columns() + Index{spare};
    for_expanded_tiles(data, [this](const Tile& tile, const Buffer& values) {
      tiles_[tile.first / kTileRows] = values;
    });
    for (Buffer& tile : tiles_) tile.resize(columns() * kTileStride);
  }

  // All the values must be finite.
  void set_spare(Numbers values, double centre, double scale) {
    for (Index first = 0; first < rows_; first += kTileRows) {
      const Index count = std::min(kTileRows, rows_ - first);
      double* column = &tiles_[first / kTileRows][(columns() - 1) * kTileStride];
      kernels().read(values.from(first), count, centre, scale, column);
      pad(column, count, 0);
    }
  }

  // Becomes some rows of a design that has the same columns.
  void take_rows(const ExpandedDesign& whole, const RowList& rows) {
    rows_ = static_cast<Index>(rows.size());
    for (Index first = 0; first < rows_; first += kTileRows) {
      const Index count = std::min(kTileRows, rows_ - first);
      const double* from[kTileRows];
      for (Index i = 0; i < count; ++i)
        from[i] = &whole.tiles_[rows[first + i] / kTileRows][rows[first + i] % kTileRows];
      for (Index at = 0; at < columns() * kTileStride; at += kTileStride) {
        double* column = &tiles_[first / kTileRows][at];
        for (Index i = 0; i < count; ++i) column[i] = from[i][at];
        pad(column, count, 0);
      }
    }
  }

  const ColumnDesign& regressors() const override { throw std::logic_error(kNoColumns); }
  std::unique_ptr<DesignTile> make_tile() const override { return std::make_unique<Window>(*this); }
  std::vector<double> spread(const double* b) const override { return {b, b + columns()}; }
  Index sums_size(bool with_gram) const override {
    return columns() * (with_gram ? columns() + 1 : 1);
  }
  void collect(const double* sums, double* score, Gram* gram) const override {
    const Index p = columns();
    std::copy_n(sums, p, score);
    for (Index j = 0; gram != nullptr && j < p; ++j)
      std::copy_n(sums + p + j * p, j + 1, &gram->values[j * p]);
  }
  double work_per_row(bool with_gram) const override {
    return static_cast<double>(sums_size(with_gram));
  }

 private:
  static constexpr const char* kNoColumns = "an expanded design is only for a GLM's sweeps";

  class Window final : public DesignTile {
   public:
    explicit Window(const ExpandedDesign& design) : design_(design), panel_(4 * kTileStride) {}

    void load(Index first, Index count) override {
      count_ = count;
      x_ = {design_.tiles_[first / kTileRows].data(), kTileStride, design_.columns()};
    }
    // Every value is finite already.
    void silence(const RowList& /*rows*/) override {}
    void multiply(const double* spread, double* out) override {
      kernels().multiply(x_, padded(count_), spread, out);
    }
    void accumulate(const double* w, const double* v, double* sums, Worker& /*worker*/) override {
      const Index rows = padded(count_);
      if (w == nullptr) return kernels().add_cross(x_, {v, 0, 1}, rows, 1, sums, 0);
      kernels().add_gram({x_, rows, w, v, panel_.data(), sums + x_.count, sums, nullptr, 0, 0}, 0,
                         x_.count);
    }
    void expand(const double* multipliers, double* out) override {
      for (Index j = 0; j < x_.count; ++j)
        kernels().multiply_rows(x_.values + j * kTileStride, multipliers, padded(count_),
                                out + j * kTileStride);
    }
    ColumnTile& regressors() override { throw std::logic_error(kNoColumns); }

   private:
    const ExpandedDesign& design_;
    Buffer panel_;
    Columns x_ = {};
    Index count_ = 0;
  };

  std::vector<Buffer> tiles_;
};

}  // namespace fastirls
