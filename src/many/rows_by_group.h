// The rows that have weight, sorted by group, and within a group in their own order.
#pragma once

#include <utility>

#include "design/design.h"

namespace fastirls {

class RowsByGroup {
 public:
  // `codes` gives each row's group from 1, or is missing.
  RowsByGroup(const int* codes, Numbers prior, Index rows, Index groups, const Executor& executor)
      : starts_(groups + 1) {
    // Each part of the rows counts its own, in tables that together are no longer than the rows.
    constexpr double kRowWork = 20;
    const int workers = executor.workers_for(kRowWork * static_cast<double>(rows));
    const Index parts = std::clamp<Index>(rows / (groups + 1), 1, workers);
    std::vector<RowList> tables(parts, RowList(groups));
    const auto for_rows = [&](auto visit) {
      run_tasks(executor, workers, parts, [&](Index part, Worker& /*worker*/) {
        int* table = tables[part].data();
        for (Index i = part * rows / parts, end = (part + 1) * rows / parts; i < end; ++i) {
          if (codes[i] != kMissingInteger && has_weight(prior, i)) visit(i, table[codes[i] - 1]);
        }
      });
    };
    for_rows([](Index /*row*/, int& count) { ++count; });
    int total = 0;
    for (Index k = 0; k < groups; ++k) {
      for (RowList& table : tables) table[k] = std::exchange(total, total + table[k]);
      starts_[k + 1] = total;
    }
    rows_.resize(total);
    for_rows([to = rows_.data()](Index row, int& next) { to[next++] = static_cast<int>(row); });
  }

  // How many rows the earlier groups have.
  Index start(Index group) const { return starts_[group]; }
  Index size(Index group) const { return starts_[group + 1] - starts_[group]; }
  const int* rows(Index group) const { return rows_.data() + starts_[group]; }

 private:
  RowList starts_;
  std::vector<int, CacheAligned<int>> rows_;
};

}  // namespace fastirls
