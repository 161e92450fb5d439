// The deduction of effects/null_space.cpp, where factors have slopes. A level's effect and slopes
// follow together, from as many independent rows whose other levels are known.
#pragma once

#include <queue>

#include "effects/level_rows.h"
#include "effects/residues.h"

namespace fastirls {

class SlopeDeduction {
 public:
  SlopeDeduction(const Effects& effects, Numbers prior, Numbers kept, const Executor& executor)
      : effects_(effects), kept_(kept), rows_(effects, prior, executor) {
    for (Index k = 0; k < static_cast<Index>(effects.factors.size()); k += effects.depth(k))
      terms_.push_back({&effects.factors[k], effects.depth(k)});
    deduce(executor);
  }

  Index free_count() const { return static_cast<Index>(free_.size()); }
  Index cost() const { return effects_.levels() + static_cast<Index>(steps_.size()); }

  Residues follow(const Residues& free) const {
    Residues values(effects_.levels());
    for (std::size_t j = 0; j < free_.size(); ++j) values[free_[j]] = free[j];
    for (const Step& step : steps_) add_product(values[step.to], step.multiple, values[step.from]);
    return values;
  }

  std::uint32_t sum_at(const Residues& values, Index row) const {
    std::uint32_t sum = 0;
    for (const AbsorbedFactor& factor : effects_.factors)
      add_product(sum, entry(factor, row), values[factor.level(row)]);
    return sum;
  }

  Residues constraint(Index row) const {
    Residues multiples(effects_.levels());
    for (const AbsorbedFactor& factor : effects_.factors)
      multiples[factor.level(row)] = entry(factor, row);
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step)
      add_product(multiples[step->from], step->multiple, multiples[step->to]);
    Residues result;
    for (const int level : free_) result.push_back(multiples[level]);
    return result;
  }

 private:
  // A factor, which its slopes follow.
  struct Part {
    const AbsorbedFactor* factors;
    Index depth;
  };
  // values[to] += multiple values[from]
  struct Step {
    int to;
    int from;
    std::uint32_t multiple;
  };
  enum class State : std::uint8_t { unmet, candidate, known };

  static void add_product(std::uint32_t& sum, std::uint64_t a, std::uint64_t b) {
    sum = reduced(sum + a * b);
  }
  std::uint32_t entry(const AbsorbedFactor& factor, Index row) const {
    if (!factor.is_slope()) return 1;
    return kept_[factor.level(row)] != 0 ? residue_of(factor.values[row]) : 0;
  }

  // The effect of a row's level, and the slopes that it keeps.
  void list_unknowns(const Part& term, Index row) {
    unknowns_.clear();
    for (const AbsorbedFactor* own = term.factors; own != term.factors + term.depth; ++own) {
      if (!own->is_slope() || kept_[own->level(row)] != 0) unknowns_.push_back(own);
    }
  }

  // Gauss and Jordan's elimination on [A I], where A has the unknowns' entries in these rows. False
  // if the rows are dependent.
  bool eliminate(const std::vector<int>& rows) {
    const std::size_t d = unknowns_.size();
    matrix_.assign(rows.size() * 2 * d, 0);
    pivots_.clear();
    const auto clear = [&](std::size_t i, std::size_t by) {
      const std::uint64_t multiple = kPrime - matrix_[i * 2 * d + pivots_[by]];
      for (std::size_t j = 0; j < 2 * d; ++j)
        add_product(matrix_[i * 2 * d + j], multiple, matrix_[by * 2 * d + j]);
    };
    for (std::size_t i = 0; i < rows.size(); ++i) {
      std::uint32_t* own = &matrix_[i * 2 * d];
      for (std::size_t j = 0; j < d; ++j) own[j] = entry(*unknowns_[j], rows[i]);
      own[d + i] = 1;
      for (std::size_t k = 0; k < i; ++k) clear(i, k);
      const std::uint32_t* pivot = std::find_if(own, own + d, [](auto x) { return x != 0; });
      if (pivot == own + d) return false;
      pivots_.push_back(pivot - own);
      const std::uint64_t scale = inverse_of(*pivot);
      for (std::size_t j = 0; j < 2 * d; ++j) own[j] = reduced(own[j] * scale);
      for (std::size_t k = 0; k < i; ++k) clear(k, i);
    }
    return true;
  }

  // For a row whose other levels are known. True if its level of this term now follows. The rows
  // that a level has `chosen` so far are in the places of its unknowns.
  bool offer(const Part& term, int row, std::vector<int>& chosen) {
    list_unknowns(term, row);
    const std::size_t d = unknowns_.size();
    offered_.clear();
    while (chosen[unknowns_[offered_.size()]->level(row)] >= 0)
      offered_.push_back(chosen[unknowns_[offered_.size()]->level(row)]);
    offered_.push_back(row);
    if (!eliminate(offered_)) return false;
    chosen[unknowns_[offered_.size() - 1]->level(row)] = row;
    if (offered_.size() < d) return false;
    for (std::size_t i = 0; i < d; ++i) {
      for (const AbsorbedFactor& other : effects_.factors) {
        if (&other >= term.factors && &other < term.factors + term.depth) continue;
        const std::uint64_t negative = kPrime - entry(other, offered_[i]);
        for (std::size_t k = 0; k < d; ++k)
          steps_.push_back({static_cast<int>(unknowns_[pivots_[k]]->level(row)),
                            static_cast<int>(other.level(offered_[i])),
                            reduced(negative * matrix_[(2 * k + 1) * d + i])});
      }
    }
    return true;
  }

  void take_as_free(int level) {
    const int row = *rows_.of(level);
    const auto is_own = [=](const Part& term) { return term.factors->level(row) == level; };
    list_unknowns(*std::find_if(terms_.begin(), terms_.end(), is_own), row);
    for (const AbsorbedFactor* own : unknowns_) free_.push_back(static_cast<int>(own->level(row)));
  }

  // When no level follows, the largest of those that would help another is taken as free.
  void deduce(const Executor& executor) {
    constexpr Index kBetweenPolls = 1024;
    std::vector<int> by_size;
    for (int level = 0; level < effects_.levels(); ++level) {
      if (rows_.size_of(level) > 0) by_size.push_back(level);
    }
    std::stable_sort(by_size.begin(), by_size.end(),
                     [&](int a, int b) { return rows_.size_of(a) < rows_.size_of(b); });
    std::vector<State> states(effects_.levels(), State::unmet);
    std::vector<int> chosen(effects_.levels(), -1);
    std::priority_queue<std::pair<Index, int>> candidates;
    std::vector<int> known;
    const auto look_at = [&](int row) {
      const Part* unknown[2] = {};
      int count = 0;
      for (const Part& term : terms_) {
        if (states[term.factors->level(row)] != State::known) unknown[count++ % 2] = &term;
      }
      for (int k = 0; k < count && count <= 2; ++k) {
        const auto level = static_cast<int>(unknown[k]->factors->level(row));
        if (count == 1 && offer(*unknown[k], row, chosen)) {
          states[level] = State::known;
          known.push_back(level);
        } else if (count == 2 && states[level] == State::unmet) {
          states[level] = State::candidate;
          candidates.emplace(rows_.size_of(level), level);
        }
      }
    };
    std::size_t last = by_size.size();
    for (std::size_t done = 0; known.size() < by_size.size(); ++done) {
      while (done == known.size()) {
        const int level = candidates.empty() ? by_size[--last] : candidates.top().second;
        if (!candidates.empty()) candidates.pop();
        if (std::exchange(states[level], State::known) == State::known) continue;
        known.push_back(level);
        take_as_free(level);
      }
      executor.poll_at(static_cast<Index>(done), kBetweenPolls);
      const int level = known[done];
      std::for_each(rows_.of(level), rows_.of(level) + rows_.size_of(level), look_at);
    }
  }

  const Effects& effects_;
  Numbers kept_;
  LevelRows rows_;
  std::vector<Part> terms_;
  std::vector<int> free_;
  std::vector<Step> steps_;
  // Working memory, for one level.
  std::vector<const AbsorbedFactor*> unknowns_;
  std::vector<int> offered_;
  Residues matrix_;
  std::vector<std::size_t> pivots_;
};

}  // namespace fastirls
