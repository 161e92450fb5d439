// The rows of each absorbed level that have weight. Those of a slope are its factor's, and are not
// listed again.
#pragma once

#include <numeric>

#include "effects/connections.h"

namespace fastirls {

class LevelRows {
 public:
  LevelRows(const Effects& effects, Numbers prior, const Executor& executor)
      : starts_(effects.levels() + 1) {
    for_each_factor(effects, executor, [&](const AbsorbedFactor factor) {
      for (Index i = 0, rows = factor.is_slope() ? 0 : effects.rows; i < rows; ++i)
        starts_[factor.level(i) + 1] += has_weight(prior, i) ? 1 : 0;
    });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    rows_.resize(starts_.back());
    std::vector<Index> next = starts_;
    for_each_factor(effects, executor, [&](const AbsorbedFactor factor) {
      for (Index i = 0, rows = factor.is_slope() ? 0 : effects.rows; i < rows; ++i) {
        if (has_weight(prior, i)) rows_[next[factor.level(i)]++] = static_cast<int>(i);
      }
    });
  }

  Index size_of(Index level) const { return starts_[level + 1] - starts_[level]; }
  const int* of(Index level) const { return rows_.data() + starts_[level]; }

 private:
  std::vector<Index> starts_;
  std::vector<int, CacheAligned<int>> rows_;
};

}  // namespace fastirls
