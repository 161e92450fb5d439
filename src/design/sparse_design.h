// The design of a sparse matrix. It is scaled but never centred, which would fill it.
#pragma once

#include "design/design.h"

namespace fastirls {

// Compressed columns, with each column's rows in increasing order.
struct SparseColumns {
  Index rows;
  Index columns;
  const int* starts;
  const int* row_of;
  const double* values;
};

// An empty scaling is chosen from the rows that have weight.
std::unique_ptr<Design> sparse_design(const SparseColumns& x, Scaling scaling, Numbers prior,
                                      const Executor& executor);

}  // namespace fastirls
