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
        shifts_(design.layout_.shifts) {
    if (shifts_.empty()) return;
    const auto [least, most] = std::minmax_element(shifts_.begin(), shifts_.end());
    first_code_ = -*most;
    code_count_ = auxiliary_ + *most - *least;
    indicators_.resize(code_count_ * kTileStride);
    kernels().indicators(codes_.data(), kTileRows, first_code_, code_count_, indicators_.data());
  }

  void load(Index first, Index count) override {
    x_->load(first, count);
    count_ = count;
    if (!design_.layout_.codes) return;
    kernels().read(design_.layout_.codes.from(first), count, 0, 1, codes_.data());
    kernels().indicators(codes_.data(), padded(count), first_code_, code_count_,
                         indicators_.data());
  }
  void silence(const RowList& rows) override { x_->silence(rows); }

  void multiply(const double* spread, double* out) override {
    for (Index k = 0; k < parts_; ++k, out += kTileRows)
      x_->multiply(spread + design_.own_place(k), out);
    for (Index a = 0; a < further(); ++a, out += kTileRows)
      kernels().multiply(chosen(a), padded(count_), spread, out);
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& worker) override {
    for (Index a = 0; a < further(); ++a)
      kernels().add_cross(chosen(a), {v + (parts_ + a) * kTileRows, 0, 1}, count_, 1, sums, 0);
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
    for (Index a = 0; a < further(); ++a, multipliers += kTileRows) {
      for (Index j = 0; j < auxiliary_; ++j) add_chosen(a, j, multipliers, out + j * kTileStride);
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

  Index further() const { return static_cast<Index>(shifts_.size()); }

  // For each parameter, the indicator of the rows in which an auxiliary predictor is that one.
  Columns chosen(Index a) const {
    return {indicators_.data() - (shifts_[a] + first_code_) * kTileStride, kTileStride, auxiliary_};
  }

  // out += x, in those rows.
  void add_chosen(Index a, Index j, const double* x, double* out) {
    kernels().multiply_rows(chosen(a).values + j * kTileStride, x, padded(count_), product_.data());
    kernels().add_scaled(1, product_.data(), padded(count_), out);
  }

  void accumulate_auxiliary(const double* w, double* sums, Worker& worker) {
    for (Index a = 0; a < further(); ++a) {
      room_.assign(auxiliary_ * (a + 1), 0);
      kernels().add_cross(chosen(a), {weights(w, parts_ + a, parts_), kTileRows, a + 1}, count_, 1,
                          room_.data(), auxiliary_);
      for (Index b = 0; b <= a; ++b) {
        for (Index i = 0; i < auxiliary_; ++i) {
          const Index j = i - shifts_[a] + shifts_[b];
          if (j >= 0 && j < auxiliary_)
            sums[design_.block_place(i, j)] += room_[b * auxiliary_ + i];
        }
      }
    }
    for (Index k = 0; k < parts_; ++k) {
      for (Index j = 0; j < auxiliary_; ++j) {
        kernels().multiply_rows(chosen(0).values + j * kTileStride, weights(w, parts_, k),
                                padded(count_), column_.data());
        for (Index a = 1; a < further(); ++a)
          add_chosen(a, j, weights(w, parts_ + a, k), column_.data());
        x_->accumulate(nullptr, column_.data(), sums + design_.cross_place(j, k), worker);
      }
    }
  }

  const MultiDesign& design_;
  std::unique_ptr<DesignTile> x_;
  Index parts_;
  Index auxiliary_;
  const std::vector<Index>& shifts_;
  Index count_ = 0;
  // A column for each code that chooses a parameter in some auxiliary predictor.
  Index first_code_ = 0;
  Index code_count_ = 0;
  Buffer indicators_;
  TileVector codes_{0};
  TileVector product_;
  TileVector column_;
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
