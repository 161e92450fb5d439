#include "design/absorbed_design.h"

#include <stdexcept>

namespace fastirls {
namespace {

// In a spread and in the sums, the levels follow the regressors' places.
class AbsorbedTile final : public DesignTile {
 public:
  explicit AbsorbedTile(const AbsorbedDesign& design)
      : regressors_(design.regressors().make_tile()),
        effects_(design.effects()),
        columns_(design.regressors().columns()),
        places_(design.regressors().sums_size(false)) {}

  void load(Index first, Index count) override {
    regressors_->load(first, count);
    first_ = first;
    count_ = count;
  }
  void silence(const RowList& rows) override { regressors_->silence(rows); }

  void multiply(const double* spread, double* out) override {
    regressors_->multiply(spread, out);
    for_levels(
        [out, effects = spread + places_](Index i, Index level) { out[i] += effects[level]; });
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& worker) override {
    regressors_->accumulate(w, v, sums, worker);
    for_levels([v, totals = sums + places_](Index i, Index level) { totals[level] += v[i]; });
  }

  void expand(const double* multipliers, double* out) override {
    regressors_->expand(multipliers, out);
    double* indicators = out + columns_ * kTileStride;
    std::fill_n(indicators, effects_.levels() * kTileStride, 0);
    for_levels([=](Index i, Index level) { indicators[level * kTileStride + i] = multipliers[i]; });
  }

  ColumnTile& regressors() override { return regressors_->regressors(); }

 private:
  // Calls visit(i, level) for each level of each row.
  template <typename Visit>
  void for_levels(Visit visit) const {
    effects_.with_factors([&](const auto& factors) {
      for (Index i = 0; i < count_; ++i) {
#pragma GCC unroll 3
        for (const AbsorbedFactor& factor : factors) visit(i, factor.level(first_ + i));
      }
    });
  }

  std::unique_ptr<DesignTile> regressors_;
  const Effects& effects_;
  Index columns_;
  Index places_;
  Index first_ = 0;
  Index count_ = 0;
};

}  // namespace

AbsorbedDesign::AbsorbedDesign(std::unique_ptr<ColumnDesign> regressors, Effects effects)
    : regressors_(std::move(regressors)) {
  effects_ = std::move(effects);
  rows_ = regressors_->rows();
  shape_.columns = regressors_->columns() + effects_.levels();
  scaling_ = regressors_->scaling();
  scaling_.centre.resize(shape_.columns, 0);
  scaling_.scale.resize(shape_.columns, 1);
}

std::unique_ptr<DesignTile> AbsorbedDesign::make_tile() const {
  return std::make_unique<AbsorbedTile>(*this);
}

std::vector<double> AbsorbedDesign::spread(const double* coefficients) const {
  std::vector<double> result = regressors_->spread(coefficients);
  result.insert(result.end(), coefficients + regressors_->columns(), coefficients + columns());
  return result;
}

Index AbsorbedDesign::sums_size(bool with_gram) const {
  if (with_gram) throw std::logic_error("absorbed factors have no X'WX");
  return regressors_->sums_size(false) + effects_.levels();
}

void AbsorbedDesign::collect(const double* sums, double* score, Gram* gram) const {
  regressors_->collect(sums, score, gram);
  std::copy_n(sums + regressors_->sums_size(false), effects_.levels(),
              score + regressors_->columns());
}

double AbsorbedDesign::work_per_row(bool /*with_gram*/) const {
  return regressors_->work_per_row(false) +
         kLevelWork * static_cast<double>(effects_.factors.size());
}

}  // namespace fastirls
