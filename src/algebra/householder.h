// QR decomposition in blocks of rows, of which only the triangle R is kept.
#pragma once

#include "base/parallel.h"

namespace fastirls {

// The square R of [X z], whose diagonal is not negative. The last column is a right-hand side: it
// is rotated with the others but never reduced itself.
struct QrTriangle {
  Index size = 0;
  std::vector<double> values;

  // R'R gains B'B for a block B of this many columns and rows, which is overwritten.
  void add_rows(double* block, Index stride, Index columns, Index rows, Worker& worker);
};

void merge(QrTriangle& to, QrTriangle& from, const Executor& executor);

}  // namespace fastirls
