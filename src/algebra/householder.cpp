#include "algebra/householder.h"

#include <cmath>

#include "simd/kernels.h"

namespace fastirls {

void QrTriangle::add_rows(double* block, Index stride, Index columns, Index rows, Worker& worker) {
  // What is left of an aliased column shrinks with every block, and must not be divided by.
  constexpr double kNegligible = 1e-290;
  // Enough work to hide the cost of looking for an interrupt.
  constexpr Index kColumnsBetweenChecks = 64;
  const Kernels& k = kernels();
  size = columns;
  values.resize(size * size);
  std::vector<double> dots(size);
  for (Index j = 0; j + 1 < size; ++j) {
    if ((j + 1) % kColumnsBetweenChecks == 0) worker.checkpoint();
    const double* column = block + j * stride;
    std::fill(dots.begin() + j, dots.end(), 0);
    k.add_cross({column, stride, size - j}, {column, stride, 1}, rows, 1, dots.data() + j, 0);
    if (dots[j] < kNegligible) continue;
    // The reflection along (head, column) sends (diagonal, column) to (-norm, 0).
    const double diagonal = values[j * size + j];
    const double norm = std::sqrt(diagonal * diagonal + dots[j]);
    const double head = diagonal + norm;
    values[j * size + j] = norm;
    for (Index other = j + 1; other < size; ++other) {
      double& entry = values[other * size + j];
      const double along = (entry + dots[other] / head) / norm;
      entry = along * head - entry;
      k.add_scaled(-along, column, rows, block + other * stride);
    }
  }
}

void merge(QrTriangle& to, QrTriangle& from, const Executor& executor) {
  if (to.size == 0) std::swap(to, from);
  run_tasks(executor, 1, from.size > 0 ? 1 : 0, [&](Index, Worker& worker) {
    to.add_rows(from.values.data(), from.size, from.size, from.size, worker);
  });
}

}  // namespace fastirls
