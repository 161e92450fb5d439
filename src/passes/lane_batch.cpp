#include "passes/lane_batch.h"

#include "passes/position.h"

namespace fastirls {

Sweep<HeldOutPass::Result> HeldOutPass::on(const Data& data) const {
  const int* row_folds = folds_of(data);
  const auto folds = static_cast<Index>(coefficients.size());
  Index count = 0;
  for (const auto& own : coefficients) count = std::max(count, static_cast<Index>(own.size()));
  const LaneTables tables{data.design, count, folds};
  const auto table = std::make_shared<Buffer>(tables.size());
  for (Index fold = 0; fold < folds; ++fold) {
    for (Index lane = 0; lane < static_cast<Index>(coefficients[fold].size()); ++lane)
      tables.set(lane, fold, data.spread(coefficients[fold][lane]), *table);
  }
  Sweep<Result> sweep{[=, first = first_fold](Tile& tile, Result& result) {
    const Family& family = tile.family;
    const int* own = row_folds + tile.first;
    int shifts[kTileRows] = {};
    RowList rows;
    for (int i = 0; i < tile.count; ++i) {
      if (own[i] < first || own[i] - first >= folds || tile.rows.prior()[i] == 0) continue;
      shifts[i] = static_cast<int>((own[i] - first) * tables.places);
      rows.push_back(i);
    }
    result.deviances.resize(count * folds);
    tile.expanded.resize(kWidestVector * kTileStride);
    for (Index lane = 0; lane < count && !rows.empty(); ++lane) {
      if (lane % kWidestVector == 0)
        tile.x->regressors().multiply_lanes(&(*table)[tables.at(lane)], shifts,
                                            product_in(tile, 0));
      Means& now = tile.now;
      std::copy_n(product_in(tile, lane % kWidestVector), tile.count, now.eta.data());
      add_offset(tile, now.eta);
      tile.rows.cover_zero_weight(now.eta.data());
      tile.rows.evaluate(now, {});
      tile.rows.unit_deviances(now.mu, tile.scratch);
      for (const int i : rows) {
        const bool valid = family.eta.contains({now.eta[i], now.eta[i]}) &&
                           family.mu.contains({now.mu[i], now.mu[i]}) &&
                           std::isfinite(tile.scratch[i]);
        result.deviances[lane * folds + own[i] - first] +=
            valid ? tile.rows.prior()[i] * tile.scratch[i] : kInfinity;
      }
    }
  }};
  sweep.work = static_cast<double>(count) * (kFamilyWork + data.design.work_per_row(false));
  return sweep;
}

}  // namespace fastirls
