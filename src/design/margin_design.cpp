#include "design/margin_design.h"

namespace fastirls {

class MarginTile final : public DesignTile {
 public:
  explicit MarginTile(const MarginDesign& design)
      : design_(design), x_(design.inner_->make_tile()), predictors_(design.inner_->predictors()) {}

  void load(Index first, Index /*count*/) override {
    const Index tile = first / kTileRows;
    const Index start = tile / design_.margins_.count * kTileRows;
    count_ = std::min(kTileRows, design_.inner_->rows() - start);
    x_->load(start, count_);
    margins_.assign(count_, {});
    for (Index i = 0; i < count_; ++i) {
      if (design_.present_[first + i] != 0)
        margins_[i] = design_.margins_.at(start + i, tile % design_.margins_.count);
    }
  }

  void silence(const RowList& rows) override {
    x_->silence({rows.begin(), std::lower_bound(rows.begin(), rows.end(), count_)});
  }

  void multiply(const double* spread, double* out) override {
    by_predictor_.resize(predictors_ * kTileRows);
    x_->multiply(spread, by_predictor_.data());
    std::fill_n(out, kTileRows, 0);
    for_terms(
        [&](Index i, Index k, double sign) { out[i] += sign * by_predictor_[k * kTileRows + i]; });
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& worker) override {
    if (w != nullptr) {
      by_pair_.assign(predictors_ * (predictors_ + 1) / 2 * kTileRows, 0);
      for_terms([&](Index i, Index k, double /*sign*/) {
        double* row = &by_pair_[k * (k + 1) / 2 * kTileRows + i];
        const Index other = margins_[i].plus + margins_[i].minus - k;
        row[k * kTileRows] = w[i];
        if (other >= 0 && other < k) row[other * kTileRows] = -w[i];
      });
    }
    x_->accumulate(w == nullptr ? nullptr : by_pair_.data(), distributed(v), sums, worker);
  }

  void expand(const double* multipliers, double* out) override {
    std::fill_n(out, design_.columns() * kTileStride, 0);
    x_->expand(distributed(multipliers), out);
  }

  ColumnTile& regressors() override { return x_->regressors(); }

 private:
  // Calls visit(row, predictor, sign) for the one or two predictors in each margin.
  template <typename Visit>
  void for_terms(Visit visit) const {
    for (Index i = 0; i < count_; ++i) {
      if (margins_[i].plus >= 0) visit(i, margins_[i].plus, 1);
      if (margins_[i].minus >= 0) visit(i, margins_[i].minus, -1);
    }
  }

  // A value for each margin, as one for each predictor.
  const double* distributed(const double* x) {
    by_predictor_.assign(predictors_ * kTileRows, 0);
    for_terms(
        [&](Index i, Index k, double sign) { by_predictor_[k * kTileRows + i] = sign * x[i]; });
    return by_predictor_.data();
  }

  const MarginDesign& design_;
  std::unique_ptr<DesignTile> x_;
  Index predictors_;
  Index count_ = 0;
  std::vector<Margin> margins_;
  Buffer by_predictor_;
  Buffer by_pair_;
};

MarginDesign::MarginDesign(std::unique_ptr<Design> predictors, Margins margins, Numbers prior)
    : inner_(std::move(predictors)), margins_(std::move(margins)) {
  rows_ = tiles_in(inner_->rows()) * margins_.count * kTileRows;
  shape_ = inner_->shape();
  scaling_ = inner_->scaling();
  present_.resize(rows_);
  open_.resize(rows_);
  for (Index row = 0; row < inner_->rows(); ++row) {
    for (Index m = 0; m < margins_.count && has_weight(prior, row); ++m) {
      const Margin margin = margins_.at(row, m);
      const Index place = (row / kTileRows * margins_.count + m) * kTileRows + row % kTileRows;
      present_[place] = static_cast<int>(margin.plus != margin.minus);
      open_[place] = static_cast<int>(margin.open);
    }
  }
}

std::unique_ptr<DesignTile> MarginDesign::make_tile() const {
  return std::make_unique<MarginTile>(*this);
}

}  // namespace fastirls
