// A TermDesign, column by column.
#include "design/term_design.h"

namespace fastirls {
namespace {

void add_block(const FactorBlock& block, Index rows, Numbers prior, WholeColumns& whole) {
  const std::vector<Entry> missing{{0, kNaN}};
  for (int row = 0; row < rows; ++row) {
    if (!has_weight(prior, row)) continue;
    const Index cell = cell_at(block, row);
    const double value = product_at(block.multiplicands, row);
    for (const Entry& entry : cell < block.cells() ? block.coding[cell] : missing) {
      whole.values[block.columns[entry.position]].push_back(entry.value * value);
      whole.rows[block.columns[entry.position]].push_back(row);
    }
  }
}

}  // namespace

WholeColumns TermDesign::whole_columns(Numbers prior) const {
  WholeColumns whole(columns());
  for (const DenseColumn& dense : blocks_.dense) {
    const Index j = dense.column;
    const std::vector<Multiplicand>& parts = dense.multiplicands;
    const double* values = parts.size() == 1 ? parts.front().plain() : nullptr;
    if (values == nullptr || (prior && !kernels().all_finite({values, nullptr}, rows_))) {
      whole.values[j].resize(rows_);
      for (Index row = 0; row < rows_; ++row)
        whole.values[j][row] = has_weight(prior, row) ? product_at(parts, row) : 0;
      values = whole.values[j].data();
    }
    whole.columns[j] = {values, nullptr, rows_, scaling_.centre[j], scaling_.scale[j]};
  }
  for (const FactorBlock& block : blocks_.factors) {
    add_block(block, rows_, prior, whole);
    for (const Index j : block.columns) whole.use_listed(j, scaling_.scale[j]);
  }
  return whole;
}

}  // namespace fastirls
