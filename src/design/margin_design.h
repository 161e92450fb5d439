// Whether a model of several linear predictors is separated depends only on some differences of
// those predictors, its margins. This design has a row for each margin of each row, and so turns
// the question into that of a GLM.
#pragma once

#include <functional>

#include "design/design.h"

namespace fastirls {

// The predictor `plus` less the predictor `minus`, where -1 stands for zero. It is absent if the
// two are the same. If it is `open`, the row's likelihood rises with it for ever; otherwise that
// falls towards both ends.
struct Margin {
  Index plus = -1;
  Index minus = -1;
  bool open = true;
};

struct Margins {
  Index count = 0;
  std::function<Margin(Index row, Index number)> at;
};

// Each tile of the predictors' rows gives one whole tile here for each margin.
class MarginDesign final : public Design {
 public:
  MarginDesign(std::unique_ptr<Design> predictors, Margins margins, Numbers prior);

  // For each row here: whether it is present, and whether it is open.
  Numbers present() const { return {nullptr, present_.data()}; }
  Numbers open() const { return {nullptr, open_.data()}; }

  const ColumnDesign& regressors() const override { return inner_->regressors(); }
  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* coefficients) const override {
    return inner_->spread(coefficients);
  }
  Index sums_size(bool with_gram) const override { return inner_->sums_size(with_gram); }
  void collect(const double* sums, double* score, Gram* gram) const override {
    inner_->collect(sums, score, gram);
  }
  double work_per_row(bool with_gram) const override { return inner_->work_per_row(with_gram); }

 private:
  friend class MarginTile;

  std::unique_ptr<Design> inner_;
  Margins margins_;
  std::vector<int> present_;
  std::vector<int> open_;
};

}  // namespace fastirls
