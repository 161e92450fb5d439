#include "design/multi_design.h"

#include <stdexcept>

namespace fastirls {

class MultiTile final : public DesignTile {
 public:
  explicit MultiTile(const MultiDesign& design)
      : design_(design),
        x_(design.regressors().make_tile()),
        parts_(design.parts_),
        auxiliary_(design.auxiliary_),
        chosen_(design.layout_.shifts.size(), std::vector<std::uint32_t>(kTileRows)) {
    choose(kTileRows);
  }

  void load(Index first, Index count) override {
    x_->load(first, count);
    count_ = count;
    if (!design_.layout_.codes) return;
    kernels().read(design_.layout_.codes.from(first), count, 0, 1, codes_.data());
    choose(count);
  }
  void silence(const RowList& rows) override { x_->silence(rows); }

  void multiply(const double* spread, double* out) override {
    for (Index k = 0; k < parts_; ++k, out += kTileRows)
      x_->multiply(spread + design_.own_place(k), out);
    for (const auto& chosen : chosen_) {
      for (Index i = 0; i < count_; ++i) out[i] = spread[chosen[i]];
      out += kTileRows;
    }
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& worker) override {
    for (std::size_t a = 0; a < chosen_.size(); ++a) {
      const double* own = v + (parts_ + a) * kTileRows;
      add_runs(a, a, own, [&](Index j, Index /*same*/, double sum) { sums[j] += sum; });
    }
    for (Index k = 0; k < parts_; ++k) {
      const double* own = v + k * kTileRows;
      if (w == nullptr) x_->accumulate(nullptr, own, sums + design_.own_place(k), worker);
      for (Index l = 0; l <= k && w != nullptr; ++l) {
        if (!is_zero(weights(w, k, l)) || (l == k && !is_zero(own)))
          x_->accumulate(weights(w, k, l), own, sums + design_.pair_place(k, l), worker);
      }
    }
    if (w != nullptr && auxiliary_ > 0) accumulate_auxiliary(w, sums, worker);
  }

  void expand(const double* multipliers, double* out) override {
    room_.resize(design_.regressors().columns() * kTileStride);
    for (const std::vector<Index>& columns : design_.layout_.columns) {
      x_->expand(multipliers, room_.data());
      for (const Index j : columns) {
        std::copy_n(&room_[j * kTileStride], padded(count_), out);
        out += kTileStride;
      }
      multipliers += kTileRows;
    }
    std::fill_n(out, auxiliary_ * kTileStride, 0);
    for (const auto& chosen : chosen_) {
      for (Index i = 0; i < count_; ++i) {
        if (chosen[i] < auxiliary_) out[chosen[i] * kTileStride + i] += multipliers[i];
      }
      multipliers += kTileRows;
    }
  }

  ColumnTile& regressors() override { return x_->regressors(); }

 private:
  static const double* weights(const double* w, Index k, Index l) {
    return w + (k * (k + 1) / 2 + l) * kTileRows;
  }
  bool is_zero(const double* x) const {
    return std::all_of(x, x + count_, [](double value) { return value == 0; });
  }

  // A negative number wraps round, and so gets the place after the last, as too large a one does.
  void choose(Index count) {
    const auto none = static_cast<std::uint32_t>(auxiliary_);
    for (std::size_t a = 0; a < chosen_.size(); ++a) {
      const Index shift = design_.layout_.shifts[a];
      for (Index i = 0; i < count; ++i) {
        const Index j = static_cast<Index>(codes_[i]) + shift;
        chosen_[a][i] = std::min(static_cast<std::uint32_t>(j), none);
      }
    }
  }

  // Calls add(i, j, sum) with sums of x over the rows for which two auxiliary predictors choose the
  // parameters i and j.
  template <typename Add>
  void add_runs(std::size_t a, std::size_t b, const double* x, Add add) {
    if (!design_.layout_.codes)
      return add(chosen_[a][0], chosen_[b][0], kernels().dot(x, ones_.data(), count_));
    for (Index i = 0; i < count_; ++i) add(chosen_[a][i], chosen_[b][i], x[i]);
  }

  void accumulate_auxiliary(const double* w, double* sums, Worker& worker) {
    const auto further = static_cast<Index>(chosen_.size());
    double* block = sums + design_.block_place(0, 0);
    for (Index a = 0; a < further; ++a) {
      for (Index b = 0; b <= a; ++b) {
        add_runs(a, b, weights(w, parts_ + a, parts_ + b),
                 [&](Index i, Index j, double sum) { block[i * (auxiliary_ + 1) + j] += sum; });
      }
    }
    for (Index k = 0; k < parts_; ++k) {
      room_.assign((auxiliary_ + 1) * kTileStride, 0);
      for (Index a = 0; a < further; ++a) {
        const double* own = weights(w, parts_ + a, k);
        for (Index i = 0; i < count_; ++i) room_[chosen_[a][i] * kTileStride + i] += own[i];
      }
      for (Index j = 0; j < auxiliary_; ++j)
        x_->accumulate(nullptr, &room_[j * kTileStride], sums + design_.cross_place(j, k), worker);
    }
  }

  const MultiDesign& design_;
  std::unique_ptr<DesignTile> x_;
  Index parts_;
  Index auxiliary_;
  Index count_ = 0;
  // By auxiliary predictor and row: its parameter, or the one after the last.
  std::vector<std::vector<std::uint32_t>> chosen_;
  TileVector codes_{0};
  TileVector ones_{1};
  Buffer room_;
};

// The regressors' diagonal block stays one in the first predictor that has it.
MultiDesign::MultiDesign(std::unique_ptr<ColumnDesign> regressors, PredictorLayout layout,
                         Scaling scaling)
    : regressors_(std::move(regressors)),
      layout_(std::move(layout)),
      parts_(static_cast<Index>(layout_.columns.size())),
      auxiliary_(layout_.auxiliary),
      length_(padded(regressors_->sums_size(false))) {
  rows_ = regressors_->rows();
  predictors_ = parts_ + static_cast<Index>(layout_.shifts.size());
  scaling_ = std::move(scaling);
  const GramShape& all = regressors_->shape();
  for (const std::vector<Index>& columns : layout_.columns) {
    std::vector<Index>& places = places_.emplace_back(all.columns, -1);
    for (const Index j : columns) places.at(j) = shape_.columns++;
    if (shape_.diagonal_count == 0 && all.diagonal_count > 0 && places[all.first_diagonal] >= 0)
      shape_ = {shape_.columns, places[all.first_diagonal], all.diagonal_count};
  }
  shape_.columns += auxiliary_;
  if (static_cast<Index>(scaling_.scale.size()) != columns())
    throw std::invalid_argument("the parameters do not match the model");
}

std::unique_ptr<DesignTile> MultiDesign::make_tile() const {
  return std::make_unique<MultiTile>(*this);
}

std::vector<double> MultiDesign::spread(const double* coefficients) const {
  std::vector<double> result(sums_size(false));
  for (Index k = 0; k < parts_; ++k) {
    std::vector<double> own(regressors_->columns());
    for (const Index j : layout_.columns[k]) own[j] = *coefficients++;
    own = regressors_->spread(own.data());
    std::copy(own.begin(), own.end(), result.begin() + own_place(k));
  }
  std::copy_n(coefficients, auxiliary_, result.begin());
  return result;
}

Index MultiDesign::sums_size(bool with_gram) const {
  return with_gram ? pair_place(parts_, 0) : own_place(parts_);
}

void MultiDesign::collect(const double* sums, double* score, Gram* gram) const {
  const Index first = columns() - auxiliary_;
  std::vector<double> all;
  const auto read = [&](Index place, Gram* pair) {
    all.assign(regressors_->columns(), 0);
    regressors_->collect(sums + place, all.data(), pair);
  };
  std::copy_n(sums, auxiliary_, score + first);
  for (Index k = 0; k < parts_; ++k) {
    if (gram == nullptr) read(own_place(k), nullptr);
    for (Index l = 0; l <= k && gram != nullptr; ++l) {
      Gram pair = zero_gram(regressors_->shape());
      read(pair_place(k, l), &pair);
      collect_pair(unshifted(std::move(pair)), k, l, *gram);
    }
    for (const Index j : layout_.columns[k]) score[places_[k][j]] = all[j];
  }
  for (Index a = 0; a < auxiliary_ && gram != nullptr; ++a) {
    for (Index b = 0; b < auxiliary_; ++b) gram->add(first + a, first + b, sums[block_place(a, b)]);
    for (Index k = 0; k < parts_; ++k) {
      read(cross_place(a, k), nullptr);
      for (const Index j : layout_.columns[k]) gram->add(places_[k][j], first + a, all[j]);
    }
  }
}

// Only the entries that the regressors' shape stores are visited.
void MultiDesign::collect_pair(const Gram& pair, Index k, Index l, Gram& gram) const {
  const auto add = [&](Index i, Index j) {
    if (places_[l][i] >= 0 && places_[k][j] >= 0)
      gram.add(places_[l][i], places_[k][j], pair(i, j));
  };
  for (Index j = 0; j < pair.shape.columns; ++j) {
    add(j, j);
    for (Index i = 0; i < pair.shape.columns && !pair.shape.is_diagonal(j); ++i) {
      if (i >= j && !pair.shape.is_diagonal(i)) continue;
      add(i, j);
      if (k != l) add(j, i);
    }
  }
}

double MultiDesign::work_per_row(bool with_gram) const {
  const double linear = regressors_->work_per_row(false);
  if (!with_gram) return static_cast<double>(parts_) * linear;
  return static_cast<double>(parts_ * (parts_ + 1)) / 2 * regressors_->work_per_row(true) +
         static_cast<double>(auxiliary_ * parts_) * linear;
}

}  // namespace fastirls
