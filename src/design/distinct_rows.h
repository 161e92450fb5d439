// The distinct rows of data whose variables all take a few whole values, as factors and ages do.
// A fit can iterate on those, each weighted by the number of its repeats.
#pragma once

#include <optional>

#include "base/parallel.h"
#include "design/terms.h"

namespace fastirls {

struct DistinctRows {
  // These two are views of `values`, whose buffers stay in place when the struct is moved.
  std::vector<Term> terms;
  Numbers y;
  std::vector<double> repeats;
  std::vector<std::vector<int>> values;
};

// Nothing, unless the rows are at least twice as many as the combinations that could occur.
std::optional<DistinctRows> distinct_rows(const std::vector<Term>& terms, Numbers y, Index rows,
                                          const Executor& executor);

}  // namespace fastirls
