// The design of several linear predictors. Each has its own choice among some regressors, or else
// is one of a few auxiliary parameters, such as a threshold or log(theta).
//
// Its columns are the model's parameters: the chosen columns of each predictor in turn, and then
// the auxiliary ones.
#pragma once

#include "design/design.h"

namespace fastirls {

struct PredictorLayout {
  // For each of the first predictors, its regressors.
  std::vector<std::vector<Index>> columns;
  Index auxiliary = 0;
  // Each further predictor is the auxiliary parameter whose number is the row's code plus this
  // shift, or zero if there is no such one. Absent codes are zero.
  std::vector<Index> shifts = {};
  Numbers codes = {};
};

class MultiDesign final : public Design {
 public:
  MultiDesign(std::unique_ptr<ColumnDesign> regressors, PredictorLayout layout, Scaling scaling);

  const ColumnDesign& regressors() const override { return *regressors_; }
  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* coefficients) const override;
  Index sums_size(bool with_gram) const override;
  void collect(const double* sums, double* score, Gram* gram) const override;
  double work_per_row(bool with_gram) const override;

 private:
  friend class MultiTile;

  // The sums begin with the auxiliary scores. For X'v alone, each predictor's follow. Otherwise
  // there follow the auxiliary block, X'w for each auxiliary parameter and predictor, and the
  // regressors' sums for each pair of predictors.
  // A row that has no auxiliary parameter adds to a place after the last one, which is not read.
  Index own_place(Index k) const { return padded(auxiliary_ + 1) + k * length_; }
  Index block_place(Index i, Index j) const { return own_place(0) + i * (auxiliary_ + 1) + j; }
  Index cross_place(Index j, Index k) const {
    return padded(block_place(auxiliary_ + 1, 0)) + (j * parts_ + k) * length_;
  }
  Index pair_place(Index k, Index l) const {
    return cross_place(auxiliary_, 0) +
           (k * (k + 1) / 2 + l) * padded(regressors_->sums_size(true));
  }
  void collect_pair(const Gram& pair, Index k, Index l, Gram& gram) const;

  std::unique_ptr<ColumnDesign> regressors_;
  PredictorLayout layout_;
  // How many predictors have regressors, and how many parameters are auxiliary.
  Index parts_;
  Index auxiliary_;
  Index length_;
  // By predictor and regressor: its column here, or -1.
  std::vector<std::vector<Index>> places_;
};

}  // namespace fastirls
