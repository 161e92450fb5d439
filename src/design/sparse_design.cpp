#include "design/sparse_design.h"

#include <numeric>

namespace fastirls {
namespace {

constexpr Index kBandRows = 64 * kTileRows;
constexpr double kScatterCost = 32;

// A run of rows in compressed form, short enough to be sorted within the cache.
struct Band {
  std::vector<int> starts;
  std::vector<int> column_of;
  std::vector<double> values;
};

class SparseTile final : public ColumnTile {
 public:
  SparseTile(const std::vector<Band>& bands, Index columns) : bands_(bands), p_(columns) {}

  void load(Index first, Index count) override {
    const Band& band = bands_[first / kBandRows];
    starts_ = band.starts.data() + first % kBandRows;
    column_of_ = band.column_of.data();
    values_ = band.values.data();
    count_ = count;
    ends_.assign(starts_ + 1, starts_ + count + 1);
  }

  void silence(const RowList& rows) override {
    for (const int i : rows) ends_[i] = starts_[i];
  }

  void multiply(const double* spread, double* out) override {
    for (Index i = 0; i < count_; ++i) {
      double sum = 0;
      for (int e = starts_[i]; e < ends_[i]; ++e) sum += values_[e] * spread[column_of_[e]];
      out[i] = sum;
    }
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& /*worker*/) override {
    for (Index i = 0; i < count_; ++i) {
      for (int e = starts_[i]; e < ends_[i]; ++e) {
        sums[column_of_[e]] += values_[e] * v[i];
        if (w == nullptr) continue;
        double* column = sums + p_ + column_of_[e] * p_;
        const double weighted = w[i] * values_[e];
        for (int f = starts_[i]; f <= e; ++f) column[column_of_[f]] += weighted * values_[f];
      }
    }
  }

  void quadratic(const double* metric, double* out) override {
    for (Index i = 0; i < count_; ++i) {
      out[i] = 0;
      for (int e = starts_[i]; e < ends_[i]; ++e) {
        const double* column = metric + column_of_[e] * p_;
        double others = 0;
        for (int f = starts_[i]; f < e; ++f) others += column[column_of_[f]] * values_[f];
        out[i] += values_[e] * (2 * others + values_[e] * column[column_of_[e]]);
      }
    }
  }

  void expand(const double* multipliers, double* out) override {
    std::fill_n(out, p_ * kTileStride, 0);
    for (Index i = 0; i < count_; ++i) {
      for (int e = starts_[i]; e < ends_[i]; ++e)
        out[column_of_[e] * kTileStride + i] = values_[e] * multipliers[i];
    }
  }

  void multiply_lanes(const double* table, const int* shifts, double* out) override {
    for (Index i = 0; i < count_; ++i) {
      const double* own = table + (shifts == nullptr ? 0 : shifts[i] * kWidestVector);
      double sums[kWidestVector] = {};
      for (int e = starts_[i]; e < ends_[i]; ++e) {
        for (Index k = 0; k < kWidestVector; ++k)
          sums[k] += values_[e] * own[column_of_[e] * kWidestVector + k];
      }
      for (Index k = 0; k < kWidestVector; ++k) out[k * kTileStride + i] = sums[k];
    }
  }

  void accumulate_lanes(const double* v, double* sums) override {
    for (Index i = 0; i < count_; ++i) {
      double row[kWidestVector];
      for (Index k = 0; k < kWidestVector; ++k) row[k] = v[k * kTileStride + i];
      for (int e = starts_[i]; e < ends_[i]; ++e) {
        const double value = values_[e];
        double* to = sums + column_of_[e] * kWidestVector;
        for (Index k = 0; k < kWidestVector; ++k) to[k] += value * row[k];
      }
    }
  }

 private:
  const std::vector<Band>& bands_;
  Index p_;
  const int* starts_ = nullptr;
  std::vector<int> ends_;
  const int* column_of_ = nullptr;
  const double* values_ = nullptr;
  Index count_ = 0;
};

class SparseDesign final : public ColumnDesign {
 public:
  SparseDesign(const SparseColumns& x, Scaling scaling, Numbers prior, const Executor& executor)
      : x_(x),
        bands_((x.rows + kBandRows - 1) / kBandRows),
        entries_per_row_(x.starts[x.columns] / std::max(1.0, static_cast<double>(x.rows))) {
    rows_ = x.rows;
    shape_.columns = x.columns;
    scaling_ = std::move(scaling);
    if (scaling_.scale.empty()) {
      scaling_.centre.assign(x.columns, 0);
      for (Index j = 0; j < x.columns; ++j) {
        double size = 0;
        for (int e = x.starts[j]; e < x.starts[j + 1]; ++e) {
          const Index row = x.row_of[e];
          if (row >= 0 && row < rows_ && has_weight(prior, row))
            size = std::max(size, std::abs(x.values[e]));
        }
        scaling_.scale.push_back(scale_for(size));
      }
    }
    run_tasks(executor, executor.workers_for(kScatterCost * x.starts[x.columns]),
              static_cast<Index>(bands_.size()), [&](Index band, Worker&) { fill_band(x, band); });
  }

  std::unique_ptr<DesignTile> make_tile() const override {
    return std::make_unique<SparseTile>(bands_, columns());
  }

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
  void collect(const double* sums, double* score, Gram* gram) const override {
    const Index p = columns();
    for (Index j = 0; j < p; ++j) score[j] += sums[j];
    if (gram == nullptr) return;
    for (Index at = 0; at < p * p; ++at) gram->values[at] += sums[p + at];
  }

  WholeColumns whole_columns(Numbers prior) const override {
    WholeColumns whole(columns());
    for (Index j = 0; j < columns(); ++j) {
      for (int e = x_.starts[j]; e < x_.starts[j + 1]; ++e) {
        const int row = x_.row_of[e];
        if (row < 0 || row >= rows_ || !has_weight(prior, row)) continue;
        whole.values[j].push_back(x_.values[e]);
        whole.rows[j].push_back(row);
      }
      whole.use_listed(j, scaling_.scale[j]);
    }
    return whole;
  }

  double work_per_row(bool with_gram) const override {
    return kScatterCost * entries_per_row_ * (with_gram ? 2 + entries_per_row_ / 2 : 2);
  }

 private:
  void fill_band(const SparseColumns& x, Index number) {
    const Index first = number * kBandRows;
    const Index count = std::min(kBandRows, rows_ - first);
    Band& band = bands_[number];
    band.starts.assign(count + 1, 0);
    std::vector<std::pair<Index, Index>> entries(x.columns);
    for (Index j = 0; j < x.columns; ++j) {
      const int* end = x.row_of + x.starts[j + 1];
      const int* from = std::lower_bound(x.row_of + x.starts[j], end, first);
      const int* to = from;
      for (; to < end && *to >= first && *to < first + count; ++to) ++band.starts[*to - first + 1];
      entries[j] = {from - x.row_of, to - x.row_of};
    }
    std::partial_sum(band.starts.begin(), band.starts.end(), band.starts.begin());
    band.column_of.resize(band.starts.back());
    band.values.resize(band.starts.back());
    std::vector<int> next = band.starts;
    for (Index j = 0; j < x.columns; ++j) {
      for (Index e = entries[j].first; e < entries[j].second; ++e) {
        const int at = next[x.row_of[e] - first]++;
        band.column_of[at] = static_cast<int>(j);
        band.values[at] = x.values[e] * scaling_.scale[j];
      }
    }
  }

  SparseColumns x_;
  std::vector<Band> bands_;
  double entries_per_row_;
};

}  // namespace

std::unique_ptr<Design> sparse_design(const SparseColumns& x, Scaling scaling, Numbers prior,
                                      const Executor& executor) {
  return std::make_unique<SparseDesign>(x, std::move(scaling), prior, executor);
}

}  // namespace fastirls
