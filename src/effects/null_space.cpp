// A row with only one unknown effect determines it. So a few effects are taken as free, and the
// others follow. The rows that were not used then constrain the free ones, by a small dense system.
#include <queue>
#include <random>

#include "effects/slope_deduction.h"

namespace fastirls {
namespace {

class Deduction {
 public:
  Deduction(const Effects& effects, Numbers prior, const Executor& executor)
      : effects_(effects), rows_(effects, prior, executor) {
    deduce(executor);
  }

  Index free_count() const { return static_cast<Index>(free_.size()); }

  // Of follow() and of constraint(), in modular multiplications.
  Index cost() const { return effects_.levels(); }

  // All the effects, from the free ones.
  Residues follow(const Residues& free) const {
    Residues values(effects_.levels());
    for (std::size_t j = 0; j < free_.size(); ++j) values[free_[j]] = free[j];
    for (const int* step = steps_.data(); step != steps_.data() + steps_.size();
         step += factors()) {
      std::uint64_t sum = 0;
      for (Index k = 1; k < factors(); ++k) sum += kPrime - values[step[k]];
      values[step[0]] = reduced(sum);
    }
    return values;
  }

  std::uint32_t sum_at(const Residues& values, Index row) const {
    std::uint64_t sum = 0;
    for (const AbsorbedFactor& factor : effects_.factors) sum += values[factor.level(row)];
    return reduced(sum);
  }

  // A row's sum of effects, as multiples of the free ones.
  Residues constraint(Index row) const {
    Residues multiples(effects_.levels());
    for (const AbsorbedFactor& factor : effects_.factors) multiples[factor.level(row)] = 1;
    for (const int* step = steps_.data() + steps_.size(); step != steps_.data();) {
      step -= factors();
      const std::uint64_t own = multiples[step[0]];
      for (Index k = 1; k < factors() && own != 0; ++k)
        multiples[step[k]] = reduced(multiples[step[k]] + kPrime - own);
    }
    Residues result;
    for (const int level : free_) result.push_back(multiples[level]);
    return result;
  }

 private:
  enum class State : std::uint8_t { unmet, candidate, known };

  Index factors() const { return static_cast<Index>(effects_.factors.size()); }
  Index size_of(Index level) const { return rows_.size_of(level); }

  // The other levels of each of a level's rows. In a loop of their own, many are fetched at once.
  void list_others(int level, std::vector<int>& others) const {
    const Index width = factors() - 1;
    const Index count = size_of(level);
    const int* rows = rows_.of(level);
    others.resize(std::max<std::size_t>(others.size(), count * width));
    int* out = others.data();
    for (const AbsorbedFactor factor : effects_.factors) {
      if (level >= factor.first && level < factor.first + factor.levels) continue;
      for (Index i = 0; i < count; ++i) out[i * width] = static_cast<int>(factor.level(rows[i]));
      ++out;
    }
  }

  // Few are taken as free if each is the largest of those that would determine another.
  void deduce(const Executor& executor) {
    std::vector<State> states(effects_.levels(), State::unmet);
    std::priority_queue<std::pair<Index, int>> candidates;
    std::vector<int> known;
    std::size_t wanted = 0;
    for (Index level = 0; level < effects_.levels(); ++level) wanted += size_of(level) > 0 ? 1 : 0;
    const Index width = factors() - 1;
    std::vector<int> others;
    const auto look_at = [&](int own, const int* levels) {
      int unknown[2] = {};
      int count = 0;
      for (Index k = 0; k < width; ++k) {
        if (states[levels[k]] != State::known) unknown[count++ % 2] = levels[k];
      }
      if (count == 0) return;
      if (count == 1) {
        states[unknown[0]] = State::known;
        known.push_back(unknown[0]);
        steps_.push_back(unknown[0]);
        for (Index k = 0; k < width; ++k)
          steps_.push_back(levels[k] == unknown[0] ? own : levels[k]);
      }
      for (const int level : unknown) {
        if (count != 2 || states[level] != State::unmet) continue;
        states[level] = State::candidate;
        candidates.emplace(size_of(level), level);
      }
    };
    // The last factor has the fewest levels, and so the largest.
    auto last = static_cast<int>(effects_.levels());
    for (std::size_t done = 0; known.size() < wanted; ++done) {
      while (done == known.size()) {
        const int level = candidates.empty() ? --last : candidates.top().second;
        if (!candidates.empty()) candidates.pop();
        if (states[level] == State::known || size_of(level) == 0) continue;
        states[level] = State::known;
        known.push_back(level);
        free_.push_back(level);
      }
      if (executor.poll) executor.poll();
      const int level = known[done];
      list_others(level, others);
      for (Index i = 0; i < size_of(level); ++i) look_at(level, &others[i * width]);
    }
  }

  const Effects& effects_;
  LevelRows rows_;
  std::vector<int> free_;
  // For each level that follows, in turn: itself, and the other levels of the row that gave it.
  std::vector<int> steps_;
};

// Independent constraints. Each is 1 at its own pivot, and 0 at those of the earlier ones.
class Echelon {
 public:
  Index rank() const { return static_cast<Index>(rows_.size()); }

  // How many of the unknowns appear in some constraint.
  Index involved(Index length) const {
    Index count = 0;
    for (Index j = 0; j < length; ++j)
      count +=
          std::any_of(rows_.begin(), rows_.end(), [j](const Residues& row) { return row[j] != 0; })
              ? 1
              : 0;
    return count;
  }

  // It must be independent of the others.
  void add(Residues row) {
    for (std::size_t k = 0; k < rows_.size(); ++k) {
      const std::uint64_t multiple = kPrime - row[pivots_[k]];
      for (std::size_t j = 0; j < row.size() && multiple != kPrime; ++j)
        row[j] = reduced(row[j] + multiple * rows_[k][j]);
    }
    const auto pivot = std::find_if(row.begin(), row.end(), [](std::uint32_t x) { return x != 0; });
    pivots_.push_back(pivot - row.begin());
    const std::uint64_t scale = inverse_of(*pivot);
    for (std::uint32_t& x : row) x = reduced(x * scale);
    rows_.push_back(std::move(row));
  }

  Residues random_solution(Index length) {
    Residues x(length);
    for (std::uint32_t& value : x) value = reduced(generator_());
    for (Index k = rank() - 1; k >= 0; --k) {
      x[pivots_[k]] = 0;
      std::uint64_t sum = 0;
      for (Index j = 0; j < length; ++j) sum += reduced(std::uint64_t{rows_[k][j]} * x[j]);
      x[pivots_[k]] = reduced(kPrime - reduced(sum));
    }
    return x;
  }

 private:
  std::vector<Residues> rows_;
  std::vector<Index> pivots_;
  // The same on every run.
  std::mt19937 generator_{1};
};

// The null space has a dimension for each component that a factor makes with some earlier one.
Index least_dimension(const Effects& effects, Numbers prior) {
  Index total = 0;
  for (std::size_t k = 1; k < effects.factors.size(); ++k) {
    int most = 0;
    for (std::size_t l = 0; l < k; ++l) {
      if (effects.factors[k].is_slope() || effects.factors[l].is_slope()) continue;
      Effects pair{effects.rows};
      for (const std::size_t j : {l, k})
        pair.add(effects.factors[j].codes, effects.factors[j].levels);
      const std::vector<int> labels = components(pair, prior);
      most = std::max(most, *std::max_element(labels.begin(), labels.end()));
    }
    total += most;
  }
  return total;
}

// A row that a random solution of the constraints so far satisfies is implied by them, but for a
// chance of one in kPrime. The budget is in modular multiplications.
template <typename Deduced>
std::optional<NullSpace> constrain(const Deduced& deduction, const Effects& effects, Numbers prior,
                                   Index budget, const Executor& executor) {
  const Index free = deduction.free_count();
  Echelon constraints;
  Residues values = deduction.follow(constraints.random_solution(free));
  const auto is_unmet = [&](Index i) {
    return has_weight(prior, i) && deduction.sum_at(values, i) != 0;
  };
  // Nearly all the free effects that the first constraints involve will need one of their own, if
  // there are that many rows to give one.
  constexpr Index kFirstConstraints = 16;
  const auto seems_affordable = [&](Index first) {
    const auto fits = [&](Index count) {
      return count <= budget / (free * std::max<Index>(count, 0) + 2 * deduction.cost());
    };
    const Index involved = constraints.involved(free) - kFirstConstraints;
    if (fits(involved)) return true;
    Index unmet = 0;
    for (Index i = first; i < effects.rows && unmet < involved; ++i) unmet += is_unmet(i) ? 1 : 0;
    return fits(unmet) || fits(involved - least_dimension(effects, prior));
  };
  for (Index i = 0; i < effects.rows; ++i) {
    if (!is_unmet(i)) continue;
    budget -= 2 * (free * constraints.rank() + deduction.cost());
    if (budget < 0) return std::nullopt;
    if (constraints.rank() == kFirstConstraints && !seems_affordable(i)) return std::nullopt;
    if (executor.poll) executor.poll();
    constraints.add(deduction.constraint(i));
    values = deduction.follow(constraints.random_solution(free));
  }
  return NullSpace{free - constraints.rank(), {values.begin(), values.end()}};
}

// A fraction of a second, and a few sweeps.
Index budget_for(const Effects& effects) {
  constexpr Index kBudget = 200000000;
  constexpr Index kBudgetPerRow = 50;
  return kBudget + kBudgetPerRow * effects.rows;
}

// Marks the first few rows of each level that have weight.
std::vector<int, CacheAligned<int>> first_rows(const Effects& effects, Numbers prior, int few) {
  std::vector<int, CacheAligned<int>> marks(effects.rows);
  std::vector<int> wanted(effects.levels(), few);
  effects.with_factors([&](const auto& factors) {
    for (Index i = 0, rows = effects.rows; i < rows; ++i) {
      int most = 0;
      for (const AbsorbedFactor& factor : factors) most = std::max(most, wanted[factor.level(i)]);
      if (most == 0 || !has_weight(prior, i)) continue;
      marks[i] = 1;
      for (const AbsorbedFactor& factor : factors) --wanted[factor.level(i)];
    }
  });
  return marks;
}

}  // namespace

// In a table that is nearly full and in order, a few rows of each level determine nearly as much as
// all do.
std::optional<NullSpace> null_space(const Effects& effects, Numbers prior,
                                    const Executor& executor) {
  constexpr int kFewRows = 3;
  constexpr Index kManyRows = 12;
  if (effects.rows >= kManyRows * effects.levels()) {
    const Deduction quick(effects, {nullptr, first_rows(effects, prior, kFewRows).data()},
                          executor);
    if (auto found = constrain(quick, effects, prior, effects.rows, executor)) return found;
  }
  return constrain(Deduction(effects, prior, executor), effects, prior, budget_for(effects),
                   executor);
}

std::optional<NullSpace> null_space(const Effects& effects, Numbers prior, Numbers kept,
                                    const Executor& executor) {
  return constrain(SlopeDeduction(effects, prior, kept, executor), effects, prior,
                   budget_for(effects), executor);
}

}  // namespace fastirls
