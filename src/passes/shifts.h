// Passes that measure how a change of the coefficients shifts the rows' eta.
#pragma once

#include "passes/products.h"

namespace fastirls {

// Least squares of X b on zero, under the prior weights. It leaves X b as the tile's eta.
struct ShiftPass {
  arma::vec direction;

  struct Result {
    double squares = 0;
    double rows = 0;
  };

  static std::string name() { return "shift"; }
  Sweep<Result> on(const Data& data) const {
    return {[b = data.spread(direction)](Tile& tile, Result& result) {
      const TileVector& shift = tile.now.eta;
      tile.x->multiply(b.data(), tile.now.eta.data());
      double* v = tile.score();
      double* w = tile.weight();
      const double* prior = tile.rows.prior().data();
      for (Index i = 0; i < tile.count; ++i) {
        w[i] = prior[i];
        v[i] = prior[i] == 0 ? 0 : -prior[i] * shift[i];
      }
      result.rows +=
          static_cast<double>(tile.count - static_cast<Index>(tile.rows.zero_weight().size()));
      result.squares -= kernels().dot(v, shift.data(), tile.count);
    }};
  }
};

// Its result holds the shifts of all the predictors, in the rows that have weight.
struct ShiftRangePass {
  arma::vec direction;

  using Result = Range;
  static std::string name() { return "shift range"; }
  Sweep<Result> on(const Data& data) const {
    return {[b = data.spread(direction)](Tile& tile, Range& shifts) {
      tile.linear.resize(tile.predictors * kTileRows);
      tile.x->multiply(b.data(), tile.linear.data());
      for (Index k = 0; k < tile.predictors; ++k) {
        double* own = &tile.linear[k * kTileRows];
        for (Index i = 0; i < tile.count; ++i) own[i] = tile.rows.prior()[i] == 0 ? 0 : own[i];
        widen(shifts, kernels().summarise_values({own}, tile.count).range);
      }
    }};
  }
};

inline double largest_shift(const Rows& rows, const arma::vec& direction) {
  return magnitude(std::get<0>(rows.reduce(ShiftRangePass{direction})));
}

// After a ShiftPass, takes out of its least squares the rows that all these directions separate.
struct SeparatedPass {
  std::vector<arma::vec> directions;

  struct Result {
    double rows = 0;
    // Holds the size of the largest shift among the other rows.
    Range other_shifts;
  };

  static std::string name() { return "separated"; }
  Sweep<Result> on(const Data& data) const {
    std::vector<std::vector<double>> spreads;
    for (const arma::vec& direction : directions) spreads.push_back(data.spread(direction));
    return {[spreads](Tile& tile, Result& result) {
      // Rows fall either way at random, so these loops have no branch on that.
      TileVector& kept = tile.spare;
      kept.fill(0);
      for (const std::vector<double>& b : spreads) {
        tile.x->multiply(b.data(), tile.scratch.data());
        for (Index i = 0; i < tile.count; ++i)
          kept[i] = std::max(kept[i], static_cast<double>(!tile.separates(i, tile.scratch[i])));
      }
      double rows = 0;
      double largest = 0;
      for (Index i = 0; i < tile.count; ++i) {
        if (tile.rows.prior()[i] == 0) continue;
        rows += 1 - kept[i];
        largest = std::max(largest, kept[i] * std::abs(tile.now.eta[i]));
      }
      result.rows += rows;
      widen(result.other_shifts, largest);
      for (double* x : {tile.score(), tile.weight()})
        kernels().multiply_rows(x, kept.data(), padded(tile.count), x);
    }};
  }
};

}  // namespace fastirls
