// The tables of simd/level_kernels.h, for code that has only the baseline's instruction set.
#pragma once

#include "simd/level_kernels.h"

namespace fastirls {

// The values of N right-hand sides for one level.
template <Index N>
struct Lanes {
  using Pair = double __attribute__((vector_size(2 * sizeof(double))));

  Pair pairs[N / 2] = {};

  double operator[](Index k) const { return pairs[k / 2][k % 2]; }
  void set(Index k, double value) { pairs[k / 2][k % 2] = value; }
  // Adds a x, lane by lane.
  void add(const Lanes& a, const Lanes& x) {
#pragma GCC unroll 4
    for (Index k = 0; k < N / 2; ++k) pairs[k] += a.pairs[k] * x.pairs[k];
  }
  void add(double a, const Lanes& x) {
#pragma GCC unroll 4
    for (Index k = 0; k < N / 2; ++k) pairs[k] += a * x.pairs[k];
  }
  template <typename Multiplier>
  Lanes times(const Multiplier& a) const {
    Lanes product;
    product.add(a, *this);
    return product;
  }
};

// One entry for each level.
template <Index N>
struct LaneTable : std::vector<Lanes<N>, CacheAligned<Lanes<N>>> {
  explicit LaneTable(std::size_t levels = 0) { this->resize(levels); }
  double* values() { return reinterpret_cast<double*>(this->data()); }
};

template <Index N>
Lanes<N> dot(const LaneTable<N>& a, const LaneTable<N>& b) {
  Lanes<N> sum;
  for (std::size_t j = 0; j < a.size(); ++j) sum.add(a[j], b[j]);
  return sum;
}

}  // namespace fastirls
