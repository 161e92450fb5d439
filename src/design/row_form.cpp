#include "design/row_form.h"

#include <stdexcept>

#include "simd/kernels.h"

namespace fastirls {

RowForm::RowForm(const Design& design, const Covariance& covariance)
    : columns_(design.columns()), is_root_(covariance.is_root) {
  if (static_cast<Index>(covariance.values.size()) != columns_ * columns_)
    throw std::invalid_argument("the data do not have the columns of the fitted model");
  matrix_ = is_root_ ? covariance.values : design.metric(covariance.values.data());
  work_per_row_ =
      is_root_ ? static_cast<double>(columns_ * columns_) : 2 * design.work_per_row(true);
}

void RowForm::evaluate(DesignTile& tile, Index count, Buffer& expanded, double* out) const {
  if (!is_root_) {
    tile.quadratic(matrix_.data(), out);
    return;
  }
  expanded.resize(columns_ * kTileStride);
  tile.expand(expanded.data());
  kernels().quadratic({expanded.data(), kTileStride, columns_}, padded(count), matrix_.data(), true,
                      out);
}

}  // namespace fastirls
