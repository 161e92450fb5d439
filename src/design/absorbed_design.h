// A design of regressors, followed by an indicator for every level of some absorbed factors.
//
// It gives X'WX only for one factor, whose levels are then the diagonal block. What takes its place
// for several is in effects/.
#pragma once

#include "design/design.h"

namespace fastirls {

class AbsorbedDesign final : public Design {
 public:
  AbsorbedDesign(std::unique_ptr<ColumnDesign> regressors, Effects effects);

  const ColumnDesign& regressors() const override { return *regressors_; }
  std::unique_ptr<DesignTile> make_tile() const override;
  std::vector<double> spread(const double* coefficients) const override;
  Index sums_size(bool with_gram) const override;
  void collect(const double* sums, double* score, Gram* gram) const override;
  double work_per_row(bool with_gram) const override;

 private:
  std::unique_ptr<ColumnDesign> regressors_;
};

}  // namespace fastirls
