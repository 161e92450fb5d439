// QR decomposition in blocks of rows: only the triangle R is kept.
#ifndef FASTIRLS_ALGEBRA_HOUSEHOLDER_H
#define FASTIRLS_ALGEBRA_HOUSEHOLDER_H

#include "base/parallel.h"

namespace fastirls {

// Updates the upper triangle R, `size` square, so that R'R gains B'B for the block B, which is
// overwritten. The diagonal stays non-negative. The last column is a right-hand side: it is
// rotated with the others but never reduced itself.
void absorb_rows(double* triangle, Index size, double* block, Index stride, Index rows,
                 Worker& worker);

// The same for the rows of another triangle.
void merge_triangles(std::vector<double>& triangle, std::vector<double> other, Index size,
                     const Executor& executor);

}  // namespace fastirls

#endif
