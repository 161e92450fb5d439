#include "many/expanded_design.h"

#include <numeric>

#include "many/rows_by_group.h"

namespace fastirls {
namespace {

constexpr const char* kOnlySweeps = "an expanded design is only for a GLM's sweeps";

const double* tile_of_ones() {
  static const TileVector ones(1);
  return ones.data();
}

// Calls visit(tile) for each tile that has weight, with its columns in `expanded`.
void for_expanded_tiles(const Data& data, const std::function<void(const Tile&)>& visit) {
  const LocalPass expand{[&](Tile& tile) {
    tile.expanded.resize(data.design.columns() * kTileStride);
    tile.x->expand(tile_of_ones(), tile.expanded.data());
    visit(tile);
  }};
  bare_rows(data.design, data.executor, data.response.prior).reduce({}, expand);
}

void widen_extents(const Buffer& tile, Index count, arma::vec& extents) {
  const auto range_of = kernels().range_of;
  for (Index j = 0; j < length_of(extents); ++j)
    extents[j] = std::max(extents[j], magnitude(range_of(&tile[j * kTileStride], padded(count))));
}

}  // namespace

arma::vec column_extents(const Data& data) {
  std::vector<arma::vec> extents(data.executor.threads,
                                 arma::vec(data.design.columns(), arma::fill::zeros));
  for_expanded_tiles(data, [&](const Tile& tile) {
    widen_extents(tile.expanded, tile.count, extents[tile.worker->number()]);
  });
  for (const arma::vec& own : extents) extents[0] = arma::max(extents[0], own);
  return extents[0];
}

class ExpandedDesign::Window final : public DesignTile {
 public:
  explicit Window(const ExpandedDesign& design)
      : design_(design), p_(design.columns()), own_(design.sums_size(true)) {}

  void load(Index first, Index count) override {
    const Part& part = design_.tiles_[first / kTileRows];
    rows_ = padded(count);
    columns_ = part.columns.data();
    x_ = {part.values.data(), kTileStride, static_cast<Index>(part.columns.size())};
  }
  // Every value is finite already.
  void silence(const RowList& /*rows*/) override {}

  void multiply(const double* spread, double* out) override {
    for (Index j = 0; j < x_.count; ++j) own_[j] = spread[columns_[j]];
    kernels_.multiply(x_, rows_, own_.data(), out);
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& /*worker*/) override {
    const Index q = x_.count;
    if (q == p_) return add_products(w, v, sums);
    std::fill_n(own_.data(), w == nullptr ? q : q * (q + 1), 0.0);
    add_products(w, v, own_.data());
    for (Index j = 0; j < q; ++j) {
      sums[columns_[j]] += own_[j];
      for (Index i = 0; w != nullptr && i <= j; ++i)
        sums[p_ + columns_[j] * p_ + columns_[i]] += own_[q + j * q + i];
    }
  }

  void expand(const double* /*multipliers*/, double* /*out*/) override {
    throw std::logic_error(kOnlySweeps);
  }
  ColumnTile& regressors() override { throw std::logic_error(kOnlySweeps); }

 private:
  void add_products(const double* w, const double* v, double* sums) const {
    if (w == nullptr) return kernels_.add_cross(x_, {v, 0, 1}, rows_, 1, sums, 0);
    kernels_.add_narrow_gram({x_, rows_, w, v, nullptr, sums + x_.count, sums, nullptr, 0, 0});
  }

  const Kernels& kernels_ = kernels();
  const ExpandedDesign& design_;
  Index p_;
  // Coefficients or sums for the tile's own columns.
  std::vector<double> own_;
  const int* columns_ = nullptr;
  Columns x_ = {};
  Index rows_ = 0;
};

ExpandedDesign::ExpandedDesign(const Data& data, bool spare)
    : ExpandedDesign(data.design.columns() + Index{spare}) {
  resize(data.design.rows());
  for_expanded_tiles(data, [this](const Tile& tile) {
    std::copy(tile.expanded.begin(), tile.expanded.end(),
              tiles_[tile.first / kTileRows].values.begin());
  });
}

void ExpandedDesign::resize(Index rows) {
  rows_ = rows;
  while (static_cast<Index>(tiles_.size()) < tiles_in(rows)) {
    tiles_.push_back({RowList(columns()), Buffer(columns() * kTileStride)});
    std::iota(tiles_.back().columns.begin(), tiles_.back().columns.end(), 0);
  }
}

void ExpandedDesign::set_spare(Numbers values, double centre, double scale) {
  for (Index first = 0; first < rows_; first += kTileRows) {
    const Index count = std::min(kTileRows, rows_ - first);
    double* column = &tiles_[first / kTileRows].values[(columns() - 1) * kTileStride];
    kernels().read(values.from(first), count, centre, scale, column);
    pad(column, count, 0);
  }
}

RowList ExpandedDesign::sort_by_zeros() {
  static_assert(kMostColumns <= std::numeric_limits<Pattern>::digits);
  // Two patterns that happen to share a bucket only save less.
  constexpr std::uint64_t kBuckets = 4096;
  patterns_.assign(rows_, 0);
  RowList buckets(rows_);
  for (Index i = 0; i < rows_; ++i) {
    const double* row = &tiles_[i / kTileRows].values[i % kTileRows];
    Pattern pattern = 0;
    for (Index j = 0; j < columns(); ++j) pattern |= Pattern{row[j * kTileStride] != 0} << j;
    patterns_[i] = pattern;
    buckets[i] = static_cast<int>(mixed(0, pattern) % kBuckets + 1);
  }
  const RowsByGroup groups(buckets.data(), {}, rows_, kBuckets, {});
  RowList order(groups.rows(0), groups.rows(0) + rows_);
  ExpandedDesign sorted(columns());
  sorted.copy_rows(*this, order, false);
  for (const int i : order) sorted.patterns_.push_back(patterns_[i]);
  *this = std::move(sorted);
  return order;
}

void ExpandedDesign::take_rows(const ExpandedDesign& sorted, const RowList& rows) {
  copy_rows(sorted, rows, true);
}

// The tiles of the `source` have all their columns.
void ExpandedDesign::copy_rows(const ExpandedDesign& source, const RowList& rows,
                               bool without_zeros) {
  resize(static_cast<Index>(rows.size()));
  for (Index first = 0; first < rows_; first += kTileRows) {
    const Index count = std::min(kTileRows, rows_ - first);
    const double* from[kTileRows];
    Pattern used = without_zeros ? 0 : ~Pattern{0};
    for (Index i = 0; i < count; ++i) {
      const Index row = rows[first + i];
      from[i] = &source.tiles_[row / kTileRows].values[row % kTileRows];
      used |= source.patterns_[row];
    }
    Part& part = tiles_[first / kTileRows];
    part.columns.clear();
    for (int j = 0; j < columns(); ++j) {
      if ((used >> j & 1U) == 0) continue;
      double* column = &part.values[part.columns.size() * kTileStride];
      for (Index i = 0; i < count; ++i) column[i] = from[i][j * kTileStride];
      pad(column, count, 0);
      part.columns.push_back(j);
    }
  }
}

arma::vec ExpandedDesign::take_run(DesignTile& whole, Index start, Index count) {
  resize(count);
  arma::vec extents(columns(), arma::fill::zeros);
  for (Index first = 0; first < rows_; first += kTileRows) {
    const Index own = std::min(kTileRows, rows_ - first);
    Buffer& values = tiles_[first / kTileRows].values;
    whole.load(start + first, own);
    whole.expand(tile_of_ones(), values.data());
    widen_extents(values, own, extents);
  }
  return extents;
}

const ColumnDesign& ExpandedDesign::regressors() const { throw std::logic_error(kOnlySweeps); }

std::unique_ptr<DesignTile> ExpandedDesign::make_tile() const {
  return std::make_unique<Window>(*this);
}

void ExpandedDesign::collect(const double* sums, double* score, Gram* gram) const {
  const Index p = columns();
  std::copy_n(sums, p, score);
  if (gram != nullptr) std::copy_n(sums + p, p * p, gram->values.data());
}

}  // namespace fastirls
