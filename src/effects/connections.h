// What the pattern of the absorbed levels decides, whatever the weights' sizes: which levels are
// fitted perfectly, which are connected, and how many are free.
#pragma once

#include <optional>

#include "base/range.h"
#include "design/design.h"

namespace fastirls {

// Calls visit(factor) for each, on threads if there are many rows.
template <typename Visit>
void for_each_factor(const Effects& effects, const Executor& executor, Visit visit) {
  run_tasks(executor, executor.workers_for(kLevelWork * static_cast<double>(effects.rows)),
            static_cast<Index>(effects.factors.size()),
            [&](Index k, Worker& /*worker*/) { visit(effects.factors[k]); });
}

// A level is fitted perfectly if all its rows have the same side, 1 or -1 (see Family::side()).
// Setting its rows aside can make others so. For each level, this is the round in which it went,
// times its side; or zero. A row's side becomes kIgnored when it goes, and may be that at first.
//
// A slope goes too if its variable splits the level's rows by their sides, and its round has the
// sign of the slope. Only rows that lie on the split then stay. `splits` has the slope's gap
// between the two sides, at its level.
constexpr signed char kIgnored = 2;
struct PerfectLevels {
  std::vector<int> rounds;
  std::vector<Range> splits;
};
PerfectLevels perfect_levels(const Effects& effects, std::vector<signed char>& sides,
                             const Executor& executor);

// For each level of two factors, its connected component, from 1 in the order of the first
// factor's levels; zero for a level without weight.
std::vector<int> components(const Effects& pair, Numbers prior);

// The effects that change no row: F a = 0. They are found exactly, modulo a prime.
struct NullSpace {
  static constexpr std::uint64_t kPrime = 2147483647;
  // Among the levels that have weight.
  Index dimension = 0;
  // A member in general position. Where it adds up to zero, a sum of effects is estimable.
  std::vector<int> member;
};

// Empty if that would take longer than a fit.
std::optional<NullSpace> null_space(const Effects& effects, Numbers prior,
                                    const Executor& executor);
// The same with slopes, of which only those count that are marked as `kept`.
std::optional<NullSpace> null_space(const Effects& effects, Numbers prior, Numbers kept,
                                    const Executor& executor);

}  // namespace fastirls
