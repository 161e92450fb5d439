// Passes that take many coefficient vectors over the rows together, as the lanes of vectors. A
// row's values and levels are then looked up once for kWidestVector of them. The family must be
// native.
#pragma once

#include "passes/batch.h"

namespace fastirls {

// A lane has its product with the design and, a group further on, its scores.
inline double* product_in(Tile& tile, Index lane) {
  return &tile.expanded[(2 * lane - lane % kWidestVector) * kTileStride];
}
inline double* scores_in(Tile& tile, Index lane) {
  return product_in(tile, lane) + kWidestVector * kTileStride;
}

// A batch with a part in each lane. Each gets its score, whatever products it asks for. The pass
// must take X b from the tile (Origin::tile), and give its b as coefficients().
template <typename Pass>
struct LanePass {
  BatchPass<Pass> batch;

  using Result = typename BatchPass<Pass>::Result;
  static std::string name() { return "lanes of " + Pass::name(); }
  Sweep<Result> on(const Data& data) const {
    const auto count = static_cast<Index>(batch.parts.size());
    const LaneTables tables{data.design, count};
    const auto table = std::make_shared<Buffer>(tables.size());
    for (Index lane = 0; lane < count; ++lane)
      tables.set(lane, 0, data.spread(batch.parts[lane].pass.coefficients()), *table);
    const Sweep<Result> inner =
        batch.on(data, [](Index lane, const auto& own, Tile& tile, auto& result) {
          std::copy_n(product_in(tile, lane), tile.count, tile.now.eta.data());
          own.add(tile, result);
          std::copy_n(tile.score(), tile.count, scores_in(tile, lane));
        });
    Sweep<Result> sweep = inner;
    sweep.sums += tables.size();
    sweep.add = [=](Tile& tile, Result& result) {
      tile.expanded.resize(2 * padded(count) * kTileStride);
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
    sweep.collect = [=](const double* sums, Result& result) {
      inner.collect(sums, result);
      for (Index lane = 0; lane < count; ++lane) {
        std::vector<double>& score = result.parts[lane].quadratic.score;
        score.assign(tables.design.columns(), 0);
        tables.collect(lane, sums + inner.sums, score.data());
      }
    };
    return sweep;
  }
};

// The deviances of several folds' rows, each under coefficients of its own. A deviance is infinite
// if a prediction is outside the family's range.
struct HeldOutPass {
  int first_fold = 1;
  // By fold, from the first, and then by lane.
  std::vector<std::vector<arma::vec>> coefficients;

  struct Result {
    // By lane and then by fold.
    std::vector<double> deviances;
  };
  static std::string name() { return "held out"; }
  Sweep<Result> on(const Data& data) const;
};

}  // namespace fastirls
