// The squared distance of eta from a target interval, which may be a single value.
#pragma once

#include "models/pass_model.h"

namespace fastirls {

struct FeasibilityPass {
  Domain target;
  arma::vec coefficients = {};

  using Result = LossTotals;
  static std::string name() { return "feasibility"; }
  Sweep<Result> on(const Data& data) const {
    return {[this, linear = LinearPredictor(data, coefficients)](Tile& tile, Result& result) {
      // Enough to keep the system regular, and too little to hold back the rows that are outside.
      constexpr double kInsideWeight = 1e-6;
      double* v = tile.score();
      double* w = tile.weight();
      linear(tile, tile.now.eta);
      for (Index i = 0; i < tile.count; ++i) {
        v[i] = w[i] = 0;
        if (tile.rows.prior()[i] == 0) continue;
        const double eta = tile.now.eta[i];
        v[i] = std::clamp(eta, target.low, target.high) - eta;
        w[i] = target.contains({eta, eta}) ? kInsideWeight : 1;
        result.loss += v[i] * v[i];
        widen(result.eta, eta);
      }
    }};
  }
};

}  // namespace fastirls
