#include "paths/lane_passes.h"

namespace fastirls {
namespace {

// The layout of DesignTile::multiply_lanes(), for any number of lanes: a table for each group of
// kWidestVector, and within it one for each of some `owners`.
class LaneTables {
 public:
  LaneTables(const Design& design, Index lanes, Index owners)
      : places_(design.sums_size(false)), lanes_(padded(lanes)), owners_(owners) {}

  Index size() const { return lanes_ * owners_ * places_; }
  Index lanes() const { return lanes_; }
  Index places() const { return places_; }
  Index at(Index lane, Index place = 0) const {
    const Index within = lane % kWidestVector;
    return (lane - within) * owners_ * places_ + place * kWidestVector + within;
  }
  void set(Index lane, Index owner, const std::vector<double>& spread, Buffer& table) const {
    for (Index j = 0; j < places_; ++j) table[at(lane, owner * places_ + j)] = spread[j];
  }

 private:
  Index places_;
  Index lanes_;
  Index owners_;
};

// A lane has its product with the design and, a group further on, its scores.
double* product_in(Tile& tile, Index lane) {
  return &tile.expanded[(2 * lane - lane % kWidestVector) * kTileStride];
}
double* scores_in(Tile& tile, Index lane) {
  return product_in(tile, lane) + kWidestVector * kTileStride;
}

}  // namespace

Sweep<LaneProbe::Result> LaneProbe::on(const Data& data) const {
  return {[this, inner = pass.on(data)](Tile& tile, Result& result) {
    std::copy_n(product_in(tile, lane), tile.count, tile.now.eta.data());
    inner.add(tile, result);
    std::copy_n(tile.score(), tile.count, scores_in(tile, lane));
  }};
}

Sweep<LanePass::Result> LanePass::on(const Data& data) const {
  const auto count = static_cast<Index>(batch.parts.size());
  const LaneTables tables(data.design, count, 1);
  const auto table = std::make_shared<Buffer>(tables.size());
  for (Index lane = 0; lane < count; ++lane)
    tables.set(lane, 0, data.spread(batch.parts[lane].pass.pass.glm.at.coefficients), *table);
  const Sweep<Result> inner = batch.on(data);
  Sweep<Result> sweep = inner;
  sweep.sums += tables.size();
  sweep.add = [=](Tile& tile, Result& result) {
    tile.expanded.resize(2 * tables.lanes() * kTileStride);
    for (Index lane = 0; lane < count; lane += kWidestVector) {
      tile.x->regressors().multiply_lanes(&(*table)[tables.at(lane)], nullptr,
                                          product_in(tile, lane));
      std::fill_n(scores_in(tile, lane), kWidestVector * kTileStride, 0);
    }
    inner.add(tile, result);
    for (Index lane = 0; lane < count; lane += kWidestVector)
      tile.x->regressors().accumulate_lanes(scores_in(tile, lane),
                                            tile.sums + inner.sums + tables.at(lane));
  };
  sweep.collect = [=, &design = data.design](const double* sums, Result& result) {
    inner.collect(sums, result);
    std::vector<double> own(tables.places());
    for (Index lane = 0; lane < count; ++lane) {
      for (Index j = 0; j < tables.places(); ++j) own[j] = sums[inner.sums + tables.at(lane, j)];
      std::vector<double>& score = result.parts[lane].quadratic.score;
      score.assign(design.columns(), 0);
      design.collect(own.data(), score.data(), nullptr);
    }
  };
  return sweep;
}

Index HeldOutPass::lanes() const {
  std::size_t most = 0;
  for (const auto& own : coefficients) most = std::max(most, own.size());
  return static_cast<Index>(most);
}

Sweep<HeldOutPass::Result> HeldOutPass::on(const Data& data) const {
  const int* row_folds = folds_of(data);
  const auto folds = static_cast<Index>(coefficients.size());
  const Index count = lanes();
  const LaneTables tables(data.design, count, folds);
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
      shifts[i] = static_cast<int>((own[i] - first) * tables.places());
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
