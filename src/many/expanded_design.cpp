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
    std::copy(tile.expanded.begin(), tile.expanded.end(), part_at(tile.first).values.begin());
  });
  for (Index first = 0; first < rows_; first += kTileRows) part_at(first);
}

void ExpandedDesign::resize(Index rows) {
  rows_ = rows;
  tiles_.resize(std::max<std::size_t>(tiles_.size(), tiles_in(rows)));
}

ExpandedDesign::Part& ExpandedDesign::part_at(Index first) {
  Part& part = tiles_[first / kTileRows];
  if (part.values.empty()) {
    part = {RowList(columns()), Buffer(columns() * kTileStride)};
    std::iota(part.columns.begin(), part.columns.end(), 0);
  }
  return part;
}

void ExpandedDesign::set_spare(Numbers values, double centre, double scale) {
  for (Index first = 0; first < rows_; first += kTileRows) {
    const Index count = std::min(kTileRows, rows_ - first);
    double* column = &tiles_[first / kTileRows].values[(columns() - 1) * kTileStride];
    kernels().read(values.from(first), count, centre, scale, column);
    pad(column, count, 0);
  }
}

RowList ExpandedDesign::sort_by_zeros(const Executor& executor) {
  static_assert(kMostColumns <= std::numeric_limits<Pattern>::digits);
  // Two patterns that happen to share a bucket only save less.
  constexpr std::uint64_t kBuckets = 4096;
  const int workers = executor.workers_for(static_cast<double>(rows_) * work_per_row(true));
  patterns_.assign(rows_, 0);
  RowList buckets(rows_);
  run_tasks(executor, workers, tiles_in(rows_), [&](Index tile, Worker& /*worker*/) {
    for (Index i = tile * kTileRows; i < std::min(rows_, (tile + 1) * kTileRows); ++i) {
      const double* row = place_of(i);
      Pattern pattern = 0;
      for (Index j = 0; j < columns(); ++j) pattern |= Pattern{row[j * kTileStride] != 0} << j;
      patterns_[i] = pattern;
      buckets[i] = static_cast<int>(mixed(0, pattern) % kBuckets + 1);
    }
  });
  const RowsByGroup groups(buckets.data(), {}, rows_, kBuckets, executor);
  RowList order(groups.rows(0), groups.rows(0) + rows_);
  ExpandedDesign sorted(columns());
  sorted.resize(rows_);
  run_tasks(executor, workers, tiles_in(rows_), [&](Index tile, Worker& /*worker*/) {
    sorted.copy_tile(*this, order, tile * kTileRows, ~Pattern{0}, nullptr);
  });
  for (const int i : order) sorted.patterns_.push_back(patterns_[i]);
  *this = std::move(sorted);
  return order;
}

void ExpandedDesign::take_rows(const ExpandedDesign& sorted, const RowList& rows) {
  resize(static_cast<Index>(rows.size()));
  for (Index first = 0; first < rows_; first += kTileRows) {
    const Index end = std::min(rows_, first + kTileRows);
    Pattern used = 0;
    for (Index i = first; i < end; ++i) used |= sorted.patterns_[rows[i]];
    copy_tile(sorted, rows, first, used, end < rows_ ? &part_at(end) : nullptr);
  }
}

// A tile's share of a column is too short for the processor to see the pattern by itself, so the
// next tile's memory is asked for meanwhile.
void ExpandedDesign::copy_tile(const ExpandedDesign& source, const RowList& rows, Index first,
                               Pattern used, const Part* next) {
  constexpr Index kRun = 4;
  const Index count = std::min(kTileRows, rows_ - first);
  const double* from[kTileRows];
  const double* ahead[kTileRows / kRun];
  for (Index i = 0; i < count; ++i) from[i] = source.place_of(rows[first + i]);
  for (Index i = 0; i < count; i += kRun)
    ahead[i / kRun] = source.place_of(rows[std::min(first + kTileRows + i, rows_ - 1)]);
  Part& part = part_at(first);
  part.columns.clear();
  for (int j = 0; j < columns(); ++j) {
    if ((used >> j & 1U) == 0) continue;
    const Index at = j * kTileStride;
    const Index own = static_cast<Index>(part.columns.size()) * kTileStride;
    double* column = &part.values[own];
    const double* next_column = next != nullptr ? &next->values[own] : column;
    Index i = 0;
    for (; i + kRun <= count; i += kRun) {
      __builtin_prefetch(ahead[i / kRun] + at);
      __builtin_prefetch(next_column + i, 1);
      column[i] = from[i][at];
      column[i + 1] = from[i + 1][at];
      column[i + 2] = from[i + 2][at];
      column[i + 3] = from[i + 3][at];
    }
    for (; i < count; ++i) column[i] = from[i][at];
    pad(column, count, 0);
    part.columns.push_back(j);
  }
}

arma::vec ExpandedDesign::take_run(DesignTile& whole, Index start, Index count) {
  resize(count);
  arma::vec extents(columns(), arma::fill::zeros);
  for (Index first = 0; first < rows_; first += kTileRows) {
    const Index own = std::min(kTileRows, rows_ - first);
    Buffer& values = part_at(first).values;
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
