// A GLM with a logarithmic barrier at the ends of eta's domain.
#pragma once

#include "models/glm.h"

namespace fastirls {

// The penalty 2 weight log(1 + reach / d) on each row's distance d from each end.
struct BarrierPass {
  double weight = 0;
  double second_weight = 0;  // what the second derivative takes for the weight
  double reach = 1;

  using Result = double;
  static std::string name() { return "barrier"; }
  Sweep<Result> on(const Data& /*data*/) const {
    return {[this](Tile& tile, double& penalty) {
      double* v = tile.score();
      double* w = tile.weight();
      TileVector& ratio = tile.scratch;
      for (const double sign : {1.0, -1.0}) {
        const double end = sign > 0 ? tile.family.eta.low : tile.family.eta.high;
        if (std::isinf(end)) continue;
        ratio.fill(1);
        for (Index i = 0; i < tile.count; ++i) {
          if (tile.rows.prior()[i] == 0) continue;
          const double near = 1 / (sign * (tile.now.eta[i] - end));
          const double far = 1 / (sign * (tile.now.eta[i] - end) + reach);
          ratio[i] = near / far;
          v[i] += sign * weight * (near - far);
          w[i] += second_weight * (near - far) * (near + far);
        }
        kernels().logarithms(ratio.data(), padded(tile.count), ratio.data());
        for (Index i = 0; i < tile.count; ++i) penalty += 2 * weight * ratio[i];
      }
    }};
  }
};

// One stage of the path to zero weight. At its start, the last stage's weight in the second
// derivative makes the first step follow the path's tangent.
inline AdjustedGlm barrier_model(const GlmModel& glm, BarrierPass at_start, const Position& start) {
  const auto expand = [=, &glm](const Position& at, const SumsRequest& request) {
    BarrierPass barrier = at_start;
    if (!(at == start)) barrier.second_weight = barrier.weight;
    auto [point, penalty] = glm.expand_with({at, request.observed}, barrier, request);
    point.penalty += penalty;
    point.valid = point.valid && std::isfinite(penalty);
    return std::move(point);
  };
  return {glm, expand};
}

}  // namespace fastirls
