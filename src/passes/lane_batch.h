// Passes that take many coefficient vectors over the rows together, as the lanes of vectors. A
// row's values and levels are then looked up once for kWidestVector of them. The family must be
// native.
#pragma once

#include "passes/batch.h"

namespace fastirls {

// The layout of ColumnTile::multiply_lanes(), for any number of lanes: a table for each group of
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
inline double* product_in(Tile& tile, Index lane) {
  return &tile.expanded[(2 * lane - lane % kWidestVector) * kTileStride];
}
inline double* scores_in(Tile& tile, Index lane) {
  return product_in(tile, lane) + kWidestVector * kTileStride;
}

// Runs a pass on one lane. The pass must take X b from the tile (Origin::tile), and give its b as
// coefficients().
template <typename Pass>
struct InLane {
  Pass pass;
  Index lane = 0;

  using Result = typename Pass::Result;
  static std::string name() { return "lane of " + Pass::name(); }
  Sweep<Result> on(const Data& data) const {
    return {[this, inner = pass.on(data)](Tile& tile, Result& result) {
      std::copy_n(product_in(tile, lane), tile.count, tile.now.eta.data());
      inner.add(tile, result);
      std::copy_n(tile.score(), tile.count, scores_in(tile, lane));
    }};
  }
};

// A batch of those, in lanes from 0. Each gets its score, whatever products it asks for.
template <typename Pass>
struct LanePass {
  BatchPass<InLane<Pass>> batch;

  using Result = typename BatchPass<InLane<Pass>>::Result;
  static std::string name() { return "lanes of " + Pass::name(); }
  Sweep<Result> on(const Data& data) const {
    const auto count = static_cast<Index>(batch.parts.size());
    const LaneTables tables(data.design, count, 1);
    const auto table = std::make_shared<Buffer>(tables.size());
    for (Index lane = 0; lane < count; ++lane)
      tables.set(lane, 0, data.spread(batch.parts[lane].pass.pass.coefficients()), *table);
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
};

// The deviances of several folds' rows, each under coefficients of its own. A deviance is infinite
// if a prediction is outside the family's range.
struct HeldOutPass {
  int first_fold = 1;
  // By fold, from the first, and then by lane.
  std::vector<std::vector<arma::vec>> coefficients;

  Index lanes() const;
  struct Result {
    // By lane and then by fold.
    std::vector<double> deviances;
  };
  static std::string name() { return "held out"; }
  Sweep<Result> on(const Data& data) const;
};

}  // namespace fastirls
