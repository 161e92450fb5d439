#include "design/row_form.h"

#include <stdexcept>

#include "simd/kernels.h"

namespace fastirls {

RowForm::RowForm(const Design& design, const Covariance& covariance, const Executor& executor)
    : work_per_row_(2 * design.work_per_row(true) +
                    static_cast<double>(covariance.directions.size()) *
                        design.work_per_row(false)) {
  if (static_cast<Index>(covariance.values.size()) != design.columns() * design.columns() ||
      design.columns() != design.regressors().columns())
    throw std::invalid_argument("the data do not have the columns of the fitted model");
  metric_ = design.regressors().metric(covariance.values.data(), executor);
  for (const std::vector<double>& d : covariance.directions)
    spreads_.push_back(design.spread(d.data()));
}

void RowForm::evaluate(DesignTile& tile, Index count, TileVector& scratch, double* out) const {
  tile.regressors().quadratic(metric_.data(), out);
  for (const std::vector<double>& d : spreads_) {
    tile.multiply(d.data(), scratch.data());
    kernels().multiply_rows(scratch.data(), scratch.data(), padded(count), scratch.data());
    kernels().add_scaled(1, scratch.data(), count, out);
  }
}

}  // namespace fastirls
