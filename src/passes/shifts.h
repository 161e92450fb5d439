// Passes that measure how a change of the coefficients shifts the rows' eta.
#pragma once

#include "passes/products.h"

namespace fastirls {

// Least squares of X b on zero, under the prior weights. It leaves X b as the tile's eta.
struct ShiftPass {
  arma::vec direction;

  struct Result {
    double squares = 0;
    Range shifts;
  };

  Sweep<Result> on(const Data& data) const {
    return {[b = data.spread(direction)](Tile& tile, Result& result) {
      const TileVector& shift = tile.now.eta;
      tile.x->multiply(b.data(), tile.now.eta.data());
      double* v = tile.score();
      double* w = tile.weight();
      for (Index i = 0; i < tile.count; ++i) {
        v[i] = w[i] = tile.rows.prior()[i];
        if (w[i] == 0) continue;
        v[i] *= -shift[i];
        result.squares -= v[i] * shift[i];
        widen(result.shifts, shift[i]);
      }
    }};
  }
};

inline double largest_shift(const Rows& rows, const arma::vec& direction) {
  return magnitude(std::get<0>(rows.reduce(ShiftPass{direction})).shifts);
}

// After a ShiftPass, takes out of its least squares the rows that all these directions separate.
struct SeparatedPass {
  std::vector<arma::vec> directions;

  struct Result {
    double rows = 0;
    Range other_shifts;
  };

  Sweep<Result> on(const Data& data) const {
    std::vector<std::vector<double>> spreads;
    for (const arma::vec& direction : directions) spreads.push_back(data.spread(direction));
    return {[spreads](Tile& tile, Result& result) {
      TileVector& kept = tile.spare;
      kept.fill(0);
      for (const std::vector<double>& b : spreads) {
        tile.x->multiply(b.data(), tile.scratch.data());
        for (Index i = 0; i < tile.count; ++i) {
          if (!tile.separates(i, tile.scratch[i])) kept[i] = 1;
        }
      }
      for (Index i = 0; i < tile.count; ++i) {
        if (tile.rows.prior()[i] == 0) continue;
        result.rows += 1 - kept[i];
        if (kept[i] == 1) widen(result.other_shifts, tile.now.eta[i]);
      }
      for (double* x : {tile.score(), tile.weight()})
        kernels().multiply_rows(x, kept.data(), padded(tile.count), x);
    }};
  }
};

}  // namespace fastirls
