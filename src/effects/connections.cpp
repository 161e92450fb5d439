#include "effects/connections.h"

#include <array>
#include <numeric>

namespace fastirls {

std::vector<int> perfect_levels(const Effects& effects, std::vector<signed char>& sides,
                                const Executor& executor) {
  // For each level, its rows of side -1, 0 and 1, and those that are ignored.
  std::vector<std::array<int, 4>> counts(effects.levels());
  for_each_factor(effects, executor, [&](const AbsorbedFactor factor) {
    const signed char* side = sides.data();
    for (Index i = 0; i < effects.rows; ++i) ++counts[factor.level(i)][side[i] + 1];
  });
  std::vector<int> rounds(effects.levels());
  std::vector<unsigned char> going(effects.levels());
  for (int round = 1;; ++round) {
    if (executor.poll) executor.poll();
    bool any = false;
    for (Index j = 0; j < effects.levels(); ++j) {
      const auto [low, middle, high, unused] = counts[j];
      going[j] = middle == 0 && (low == 0) != (high == 0) ? 1 : 0;
      if (going[j] != 0) rounds[j] = low == 0 ? round : -round;
      any = any || going[j] != 0;
    }
    if (!any) return rounds;
    for (const AbsorbedFactor factor : effects.factors) {
      const unsigned char* goes = &going[factor.first];
      if (std::count(goes, goes + factor.levels, 1) == 0) continue;
      for (Index i = 0, rows = effects.rows; i < rows; ++i) {
        if (goes[factor.codes[i] - 1] == 0 || sides[i] == kIgnored) continue;
        for (const AbsorbedFactor& own : effects.factors) --counts[own.level(i)][sides[i] + 1];
        sides[i] = kIgnored;
      }
    }
  }
}

std::vector<int> components(const Effects& pair, Numbers prior) {
  const AbsorbedFactor first = pair.factors[0];
  const AbsorbedFactor second = pair.factors[1];
  // A forest on the second factor's levels, to which each level of the first is tied.
  std::vector<int> parents(pair.levels(), -1);
  const auto root_of = [&](Index level) {
    while (parents[level] != level) level = parents[level] = parents[parents[level]];
    return static_cast<int>(level);
  };
  for (Index i = 0; i < pair.rows; ++i) {
    if (!has_weight(prior, i)) continue;
    const auto own = static_cast<int>(second.level(i));
    if (parents[own] < 0) parents[own] = own;
    int& tied = parents[first.level(i)];
    if (tied < 0) tied = own;
    if (parents[tied] == parents[own]) continue;
    const int a = root_of(tied);
    const int b = root_of(own);
    parents[std::max(a, b)] = std::min(a, b);
  }
  std::vector<int> labels(pair.levels());
  int count = 0;
  for (Index level = 0; level < pair.levels(); ++level) {
    if (parents[level] < 0) continue;
    int& label = labels[root_of(level)];
    if (label == 0) label = ++count;
    labels[level] = label;
  }
  return labels;
}

}  // namespace fastirls
