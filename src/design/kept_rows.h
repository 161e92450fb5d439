// The rows of a column that are left when some are omitted, so that it can be read where it is.
#pragma once

#include "simd/kernels.h"

namespace fastirls {

// Calls copy(from, to, count) for each run of rows between the omitted ones, which count from 1.
template <typename Copy>
void for_kept_runs(const int* omitted, Index omitted_count, Index rows, Copy copy) {
  Index from = 0;
  for (Index k = 0; k <= omitted_count; ++k) {
    const Index end = k < omitted_count ? omitted[k] - 1 : rows;
    copy(from, from - k, end - from);
    from = end + 1;
  }
}

struct KeptRows {
  // These count from 1, and increase.
  const int* omitted = nullptr;
  Index omitted_count = 0;
  Index all_rows = 0;

  // Where a kept row is in the whole column.
  Index place(Index row) const {
    const auto is_before = [&](const int& own) { return own - 1 - (&own - omitted) <= row; };
    return row + (std::partition_point(omitted, omitted + omitted_count, is_before) - omitted);
  }

  // The moves of whole vectors that gather some kept rows. Each may overwrite the end of the one
  // before. There are none if the last would read past the column's end.
  void list_moves(Index first, Index count, std::vector<VectorMove>& moves) const {
    moves.clear();
    Index passed = place(first) - first;
    for (Index to = 0; to < count;) {
      const Index from = first + to + passed;
      const Index run = (passed < omitted_count ? omitted[passed] - 1 : all_rows) - from;
      if (run > 0) moves.push_back({static_cast<int>(from), static_cast<int>(to)});
      to += std::min(run, kWidestVector);
      if (run <= kWidestVector) ++passed;
    }
    if (moves.back().from + kWidestVector > all_rows) moves.clear();
  }
};

}  // namespace fastirls
