#include "algebra/householder.h"

#include <cmath>

#include "simd/kernels.h"

namespace fastirls {

void absorb_rows(double* triangle, Index size, double* block, Index stride, Index rows,
                 Worker& worker) {
  // What is left of an aliased column shrinks with every block, and must not be divided by.
  constexpr double kNegligible = 1e-290;
  const Kernels& k = kernels();
  std::vector<double> dots(size);
  for (Index j = 0; j + 1 < size; ++j) {
    if (j % 64 == 63) worker.checkpoint();
    const double* column = block + j * stride;
    std::fill(dots.begin() + j, dots.end(), 0);
    k.add_cross({column, stride, size - j}, {column, stride, 1}, rows, 1, dots.data() + j, 0);
    if (dots[j] < kNegligible) continue;
    // The reflection along (head, column) sends (diagonal, column) to (-norm, 0).
    const double diagonal = triangle[j * size + j];
    const double norm = std::sqrt(diagonal * diagonal + dots[j]);
    const double head = diagonal + norm;
    triangle[j * size + j] = norm;
    for (Index other = j + 1; other < size; ++other) {
      double& entry = triangle[other * size + j];
      const double along = (entry + dots[other] / head) / norm;
      entry = along * head - entry;
      k.add_scaled(-along, column, rows, block + other * stride);
    }
  }
}

void merge_triangles(std::vector<double>& triangle, std::vector<double> other, Index size,
                     const Executor& executor) {
  if (triangle.empty()) {
    triangle = std::move(other);
  } else if (!other.empty()) {
    run_tasks(executor, 1, 1, [&](Index, Worker& worker) {
      absorb_rows(triangle.data(), size, other.data(), size, size, worker);
    });
  }
}

}  // namespace fastirls
