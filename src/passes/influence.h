// The score that moves one influential row, for another start of Firth's fit.
//
// Let q be the variance of a row's eta. Moving that eta by d costs about d^2 / q in deviance, and
// giving the row a weight near 1 gains about log q in log det X'WX; a row's promise is the
// difference. A row that is fitted almost perfectly is moved to where it has weight, and any other
// far out.
#pragma once

#include "passes/position.h"

namespace fastirls {

struct InfluencePass {
  arma::vec coefficients;
  Covariance covariance;
  // The eta at which a row has most weight.
  double centre = 0;
  // The row with exactly this promise is moved.
  double promise = kInfinity;

  struct Result {
    double rows = 0;
    Range lower_promises;
  };

  static std::string name() { return "influence"; }
  Sweep<Result> on(const Data& data) const {
    const RowForm form(data.design, covariance, data.executor);
    return {[this, form, linear = LinearPredictor(data, coefficients)](Tile& tile, Result& result) {
              // exp(-36) is the machine epsilon, and at a ninth of that eta a row has lost most of
              // its weight.
              constexpr double kFarthest = 36;
              constexpr double kFitted = 1 / 9.0;
              const Domain& limits = tile.family.unclamped;
              double* v = tile.score();
              linear(tile, tile.now.eta);
              form.evaluate(*tile.x, tile.count, tile.spare, tile.scratch.data());
              for (Index i = 0; i < tile.count; ++i) {
                v[i] = 0;
                const int side = tile.family.side(tile.rows.y()[i]);
                const double q = tile.scratch[i];
                if (side == 0 || !(q * tile.rows.prior()[i] > 1)) continue;
                const double far = std::min(kFarthest, side > 0 ? limits.high : -limits.low);
                const double out = side * (tile.now.eta[i] - centre);
                const bool fitted = out > kFitted * far;
                const double own =
                    std::log(q * tile.rows.prior()[i]) - (fitted ? out * out / q : 0);
                if (own < promise) widen(result.lower_promises, own);
                if (own != promise) continue;
                v[i] = side * (fitted ? -out : far / 2 - out) / q;
                ++result.rows;
              }
            },
            form.work_per_row()};
  }
};

}  // namespace fastirls
