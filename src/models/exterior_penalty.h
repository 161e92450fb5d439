// A GLM continued past the ends of eta's domain, where a quadratic penalty pushes back.
//
// A zero count, or a proportion of 0 or 1, has a finite deviance and slope at the end that fits it
// perfectly. Beyond a limit just inside that end, its deviance follows the tangent, and gains
// stiffness * excess^2. Any other row is kept off the limit by its own deviance.
#pragma once

#include "models/glm.h"

namespace fastirls {

// It follows a GlmPass whose eta was held within the limits.
struct ExteriorPenaltyPass {
  arma::vec coefficients;
  double stiffness = 0;

  struct Result {
    double along_tangents = 0;
    double penalty = 0;
    // How many rows are beyond a limit that does not fit them.
    double misplaced = 0;
    Range excess;
  };
  static std::string name() { return "exterior penalty"; }
  Sweep<Result> on(const Data& data) const {
    return {[this, linear = LinearPredictor(data, coefficients)](Tile& tile, Result& result) {
      double* v = tile.score();
      double* w = tile.weight();
      linear(tile, tile.scratch);
      for (Index i = 0; i < tile.count; ++i) {
        const double excess = tile.scratch[i] - tile.now.eta[i];
        if (excess == 0 || tile.rows.prior()[i] == 0) continue;
        if (!(v[i] * excess >= 0)) ++result.misplaced;
        result.along_tangents -= 2 * v[i] * excess;
        result.penalty += stiffness * excess * excess;
        widen(result.excess, excess);
        v[i] -= stiffness * excess;
        w[i] = stiffness;
      }
    }};
  }
};

inline AdjustedGlm exterior_penalty_model(const GlmModel& glm, Domain limits, double stiffness) {
  const auto expand = [=, &glm](const Position& at, const SumsRequest& request) {
    auto [point, beyond] =
        glm.expand_with({at, request.observed, false, limits},
                        ExteriorPenaltyPass{at.coefficients, stiffness}, request);
    point.loss += beyond.along_tangents;
    point.penalty += beyond.penalty;
    point.eta = {point.eta.low + std::min(beyond.excess.low, 0.0),
                 point.eta.high + std::max(beyond.excess.high, 0.0)};
    point.valid = point.valid && beyond.misplaced == 0;
    return std::move(point);
  };
  return {glm, expand};
}

}  // namespace fastirls
