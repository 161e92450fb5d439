// The GLM without the weight that a link's floor leaves to rows that are fitted perfectly. Times
// the square of a far outlying predictor, that weight can exceed all the information.
#pragma once

#include "models/glm.h"

namespace fastirls {

// Whether the link holds a row's slope at its floor, so that the true weight is far less.
inline bool is_floored(const Means& means, Index row) { return means.slope[row] == kEpsilon; }

struct UnflooredPass {
  struct Result {};
  static std::string name() { return "unfloored"; }
  Sweep<Result> on(const Data& /*data*/) const {
    return {[](Tile& tile, Result& /*result*/) {
      // Not zero, since separated rows may be all that a coefficient has.
      constexpr double kShare = 1e-6;
      constexpr double kPerfect = 1e-6;
      for (Index i = 0; i < tile.count; ++i) {
        if (!is_floored(tile.now, i) || std::abs(tile.rows.y()[i] - tile.now.mu[i]) > kPerfect)
          continue;
        tile.score()[i] *= kShare;
        tile.weight()[i] *= kShare;
      }
    }};
  }
};

inline AdjustedGlm unfloored_model(const GlmModel& glm) {
  const auto expand = [&glm](const Position& at, const SumsRequest& request) {
    return glm.expand_with({at, request.observed}, UnflooredPass{}, request).first;
  };
  return {glm, expand};
}

}  // namespace fastirls
