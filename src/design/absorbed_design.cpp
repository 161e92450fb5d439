#include "design/absorbed_design.h"

#include <stdexcept>

namespace fastirls {
namespace {

// In a spread and in the sums, the levels follow the regressors' places. With X'WX, each level has
// a run of sums: of v, of w, and of w times each regressor.
class AbsorbedTile final : public DesignTile {
 public:
  explicit AbsorbedTile(const Design& design)
      : regressors_(design.regressors().make_tile()),
        effects_(design.effects()),
        columns_(design.regressors().columns()),
        places_(design.regressors().sums_size(false)),
        gram_places_(design.regressors().sums_size(true)) {}

  void load(Index first, Index count) override {
    regressors_->load(first, count);
    first_ = first;
    count_ = count;
    // The next tile's codes arrive while this one is worked on.
    constexpr Index kCodesPerLine = kCacheLine / sizeof(int);
    const Index end = std::min(effects_.rows, first + count + kTileRows);
    for (const AbsorbedFactor& factor : effects_.factors) {
      for (Index i = first + count; i < end; i += kCodesPerLine)
        __builtin_prefetch(factor.codes + i);
    }
  }
  void silence(const RowList& rows) override { regressors_->silence(rows); }

  void multiply(const double* spread, double* out) override {
    regressors_->multiply(spread, out);
    for_levels([out, effects = spread + places_](Index i, Index level, double f) {
      out[i] += f * effects[level];
    });
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& worker) override {
    regressors_->accumulate(w, v, sums, worker);
    if (w == nullptr) {
      for_levels([v, totals = sums + places_](Index i, Index level, double f) {
        totals[level] += f * v[i];
      });
      return;
    }
    weighted_.resize(columns_ * kTileStride);
    regressors_->expand(w, weighted_.data());
    for_levels([&](Index i, Index level, double /*one*/) {
      double* own = sums + gram_places_ + level * (columns_ + 2);
      own[0] += v[i];
      own[1] += w[i];
      for (Index j = 0; j < columns_; ++j) own[j + 2] += weighted_[j * kTileStride + i];
    });
  }

  void expand(const double* multipliers, double* out) override {
    regressors_->expand(multipliers, out);
    double* indicators = out + columns_ * kTileStride;
    std::fill_n(indicators, effects_.levels() * kTileStride, 0);
    for_levels([=](Index i, Index level, double f) {
      indicators[level * kTileStride + i] = f * multipliers[i];
    });
  }

  ColumnTile& regressors() override { return regressors_->regressors(); }

 private:
  // Calls visit(i, level, entry) for each level of each row.
  template <typename Visit>
  void for_levels(Visit visit) const {
    const bool has_slopes = effects_.has_slopes();
    effects_.with_factors([&](const auto& factors) {
      for (Index i = 0; i < count_ && has_slopes; ++i) {
#pragma GCC unroll 3
        for (const AbsorbedFactor& factor : factors)
          visit(i, factor.level(first_ + i), factor.value(first_ + i));
      }
      for (Index i = 0; i < count_ && !has_slopes; ++i) {
#pragma GCC unroll 3
        for (const AbsorbedFactor& factor : factors) visit(i, factor.level(first_ + i), 1.0);
      }
    });
  }

  std::unique_ptr<DesignTile> regressors_;
  const Effects& effects_;
  Index columns_;
  Index places_;
  Index gram_places_;
  Buffer weighted_;
  Index first_ = 0;
  Index count_ = 0;
};

class AbsorbedDesign final : public Design {
 public:
  AbsorbedDesign(std::unique_ptr<ColumnDesign> regressors, Effects effects)
      : regressors_(std::move(regressors)) {
    effects_ = std::move(effects);
    rows_ = regressors_->rows();
    shape_.columns = regressors_->columns() + effects_.levels();
    if (effects_.factors.size() == 1)
      shape_ = {columns(), regressors_->columns(), effects_.levels()};
    scaling_ = regressors_->scaling();
    scaling_.centre.resize(shape_.columns, 0);
    scaling_.scale.resize(shape_.columns, 1);
  }

  const ColumnDesign& regressors() const override { return *regressors_; }
  std::unique_ptr<DesignTile> make_tile() const override {
    return std::make_unique<AbsorbedTile>(*this);
  }

  std::vector<double> spread(const double* coefficients) const override {
    std::vector<double> result = regressors_->spread(coefficients);
    result.insert(result.end(), coefficients + regressors_->columns(), coefficients + columns());
    return result;
  }

  Index sums_size(bool with_gram) const override {
    if (with_gram && effects_.factors.size() > 1)
      throw std::logic_error("several absorbed factors have no X'WX");
    return regressors_->sums_size(with_gram) +
           effects_.levels() * (with_gram ? regressors_->columns() + 2 : 1);
  }

  void collect(const double* sums, double* score, Gram* gram) const override {
    const Index p = regressors_->columns();
    const double* by_level = sums + regressors_->sums_size(gram != nullptr);
    if (gram == nullptr) {
      regressors_->collect(sums, score, nullptr);
      std::copy_n(by_level, effects_.levels(), score + p);
      return;
    }
    Gram own = zero_gram(regressors_->shape());
    regressors_->collect(sums, score, &own);
    own = unshifted(std::move(own));
    for (Index j = 0; j < p; ++j) {
      for (Index i = 0; i <= j; ++i) gram->add(i, j, own(i, j));
    }
    for (Index level = p; level < columns(); ++level, by_level += p + 2) {
      score[level] = by_level[0];
      gram->add(level, level, by_level[1]);
      for (Index j = 0; j < p; ++j) gram->add(level, j, by_level[j + 2]);
    }
  }

  double work_per_row(bool with_gram) const override {
    const Index sums = with_gram ? 1 + regressors_->columns() / 4 : 1;
    return regressors_->work_per_row(with_gram) +
           kLevelWork * static_cast<double>(sums * effects_.factors.size());
  }

 private:
  std::unique_ptr<ColumnDesign> regressors_;
};

}  // namespace

std::unique_ptr<Design> absorbed_design(std::unique_ptr<ColumnDesign> regressors, Effects effects) {
  return std::make_unique<AbsorbedDesign>(std::move(regressors), std::move(effects));
}

}  // namespace fastirls
