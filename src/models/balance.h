// The balance: a convex loss that has a finite minimum exactly when no row is separated.
//
// A row's margin t is its eta, signed towards a perfect fit, and its loss 2 (sqrt(1 + t^2) - t).
// That falls for ever, but only as 1 / t, so Newton's method multiplies a separated row's margin
// where on a likelihood it would add to it. A row that cannot be separated is held near zero by a
// square. Separation depends only on X and on the rows' sides, so offsets and the size of weights
// are ignored.
#pragma once

#include "models/pass_model.h"

namespace fastirls {

// It leaves X b as the tile's eta.
struct BalancePass {
  arma::vec coefficients;

  using Result = LossTotals;
  static std::string name() { return "balance"; }
  Sweep<Result> on(const Data& data) const {
    return {[b = data.spread(coefficients)](Tile& tile, Result& result) {
      double* v = tile.score();
      double* w = tile.weight();
      tile.x->multiply(b.data(), tile.now.eta.data());
      for (Index i = 0; i < tile.count; ++i) {
        v[i] = w[i] = 0;
        if (tile.rows.prior()[i] == 0) continue;
        const double eta = tile.now.eta[i];
        const int side = tile.family.side(tile.rows.y()[i]);
        const double t = side * eta;
        const double root = std::sqrt(1 + t * t);
        const double half_loss = t > 0 ? 1 / (root + t) : root - t;
        result.loss += side == 0 ? eta * eta : 2 * half_loss;
        v[i] = side == 0 ? -eta : side * (half_loss / root);
        w[i] = 1 / (root * root * root);
        widen(result.eta, eta);
      }
    }};
  }
};

// After a BalancePass, the shares of their working residuals v / w that a step takes from the rows
// that could be separated.
struct BalanceSharePass {
  arma::vec step;

  using Result = Range;
  static std::string name() { return "balance share"; }
  Sweep<Result> on(const Data& data) const {
    return {[b = data.spread(step)](Tile& tile, Range& shares) {
      const double* v = tile.score();
      const double* w = tile.weight();
      tile.x->multiply(b.data(), tile.scratch.data());
      for (Index i = 0; i < tile.count; ++i) {
        if (tile.rows.prior()[i] != 0 && tile.family.side(tile.rows.y()[i]) != 0)
          widen(shares, w[i] * tile.scratch[i] / v[i]);
      }
    }};
  }
};

}  // namespace fastirls
