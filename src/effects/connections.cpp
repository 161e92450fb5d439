#include "effects/connections.h"

#include <array>
#include <numeric>

namespace fastirls {

namespace {

// Marks the slopes of one factor that go in this round, unless their level is `going` already.
void find_splits(const AbsorbedFactor& slope, const AbsorbedFactor& factor,
                 const std::vector<signed char>& sides, int round,
                 std::vector<unsigned char>& going, PerfectLevels& found) {
  // For each level, its rows whose eta may not rise, and those whose eta may not fall.
  std::vector<std::array<Range, 2>> ranges(slope.levels);
  for (std::size_t i = 0; i < sides.size(); ++i) {
    if (sides[i] == kIgnored) continue;
    const double x = slope.values[i];
    auto& [low, high] = ranges[slope.codes[i] - 1];
    const double mask[2] = {0, kInfinity};
    const double not_low = mask[sides[i] > 0 ? 1 : 0];
    const double not_high = mask[sides[i] < 0 ? 1 : 0];
    widen(low, Range{x + not_low, x - not_low});
    widen(high, Range{x + not_high, x - not_high});
  }
  for (Index j = 0; j < slope.levels; ++j) {
    const auto& [low, high] = ranges[j];
    const bool rises = low.high <= high.low;
    bool is_taken = false;
    for (Index at = factor.first + j; at < slope.first; at += slope.levels)
      is_taken = is_taken || going[at] != 0;
    // Both hold if the variable is constant, or the level has no rows left.
    if (is_taken || rises == (high.high <= low.low)) continue;
    going[slope.first + j] = 1;
    found.rounds[slope.first + j] = rises ? round : -round;
    found.splits[slope.first + j] = rises ? Range{low.high, high.low} : Range{high.high, low.low};
  }
}

}  // namespace

PerfectLevels perfect_levels(const Effects& effects, std::vector<signed char>& sides,
                             const Executor& executor) {
  // For each level, its rows of side -1, 0 and 1, and those that are ignored.
  std::vector<std::array<int, 4>> counts(effects.levels());
  for_each_factor(effects, executor, [&](const AbsorbedFactor factor) {
    const signed char* side = sides.data();
    if (factor.is_slope()) return;
    for (Index i = 0; i < effects.rows; ++i) ++counts[factor.level(i)][side[i] + 1];
  });
  PerfectLevels found{std::vector<int>(effects.levels()),
                      std::vector<Range>(effects.has_slopes() ? effects.levels() : 0)};
  std::vector<unsigned char> going(effects.levels());
  for (int round = 1;; ++round) {
    if (executor.poll) executor.poll();
    for (Index j = 0; j < effects.levels(); ++j) {
      const auto [low, middle, high, unused] = counts[j];
      going[j] = middle == 0 && (low == 0) != (high == 0) ? 1 : 0;
      if (going[j] != 0) found.rounds[j] = low == 0 ? round : -round;
    }
    for (Index k = 0; k < effects.list().count; k += effects.depth(k)) {
      for (Index j = 1; j < effects.depth(k); ++j)
        find_splits(effects.factors[k + j], effects.factors[k], sides, round, going, found);
    }
    if (std::find(going.begin(), going.end(), 1) == going.end()) return found;
    for (const AbsorbedFactor factor : effects.factors) {
      const unsigned char* goes = &going[factor.first];
      if (std::count(goes, goes + factor.levels, 1) == 0) continue;
      for (Index i = 0, rows = effects.rows; i < rows; ++i) {
        if (goes[factor.codes[i] - 1] == 0 || sides[i] == kIgnored) continue;
        if (factor.is_slope()) {
          const Range split = found.splits[factor.level(i)];
          if (split.low == split.high && factor.values[i] == split.low) continue;
        }
        for (const AbsorbedFactor& own : effects.factors) {
          if (!own.is_slope()) --counts[own.level(i)][sides[i] + 1];
        }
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
