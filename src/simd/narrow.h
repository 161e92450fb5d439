// Products of few or short columns, where the cost of starting a loop matters.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

// The side of a square of sums that fits in the registers.
constexpr Index kSide = kLanes == 8 ? 4 : 3;

// out[k] = the total of sums[k], for a Count that is a multiple of kLanes.
template <Index Count>
FASTIRLS_INLINE void store_totals(const Vec (&sums)[Count], double* out) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < Count; k += kLanes) store(out + k, totals<Full>(sums + k));
}

constexpr Index whole_vectors(Index count) { return (count + kLanes - 1) / kLanes * kLanes; }

// The triangle of X'WX, and X'v, for `Width` columns from the `first`.
template <Index Width>
FASTIRLS_INLINE void add_triangle(const GramTask& task, Index first) {
  constexpr Index kCount = whole_vectors(Width * (Width + 3) / 2);
  const double* x = task.tile.values + first * kTileStride;
  Vec sums[kCount];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kCount; ++k) sums[k] = Vec{};
  for (Index row = 0; row < task.rows; row += kLanes) {
    FASTIRLS_UNROLL
    for (Index j = 0; j < Width; ++j) {
      const Vec column = load(x + j * kTileStride + row);
      const Vec weighted = column * load(task.w + row);
      sums[j] += column * load(task.v + row);
      FASTIRLS_UNROLL
      for (Index i = 0; i <= j; ++i)
        sums[Width + j * (j + 1) / 2 + i] += weighted * load(x + i * kTileStride + row);
    }
  }
  double dots[kCount];
  store_totals(sums, dots);
  FASTIRLS_UNROLL
  for (Index j = 0; j < Width; ++j) {
    task.score[first + j] += dots[j];
    double* column = task.gram + (first + j) * task.tile.count + first;
    FASTIRLS_UNROLL
    for (Index i = 0; i <= j; ++i) column[i] += dots[Width + j * (j + 1) / 2 + i];
  }
}

// The same columns against kSide earlier ones, from the `top`.
template <Index Width>
FASTIRLS_INLINE void add_rectangle(const GramTask& task, Index first, Index top) {
  constexpr Index kCount = whole_vectors(Width * kSide);
  const double* x = task.tile.values + first * kTileStride;
  const double* earlier = task.tile.values + top * kTileStride;
  Vec sums[kCount];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kCount; ++k) sums[k] = Vec{};
  for (Index row = 0; row < task.rows; row += kLanes) {
    FASTIRLS_UNROLL
    for (Index j = 0; j < Width; ++j) {
      const Vec weighted = load(x + j * kTileStride + row) * load(task.w + row);
      FASTIRLS_UNROLL
      for (Index i = 0; i < kSide; ++i)
        sums[j * kSide + i] += weighted * load(earlier + i * kTileStride + row);
    }
  }
  double dots[kCount];
  store_totals(sums, dots);
  FASTIRLS_UNROLL
  for (Index j = 0; j < Width; ++j) {
    double* column = task.gram + (first + j) * task.tile.count + top;
    FASTIRLS_UNROLL
    for (Index i = 0; i < kSide; ++i) column[i] += dots[j * kSide + i];
  }
}

template <Index Width = kSide>
inline void add_gram_columns(const GramTask& task, Index first) {
  for (; first + Width <= task.tile.count; first += Width) {
    add_triangle<Width>(task, first);
    for (Index top = 0; top < first; top += kSide) add_rectangle<Width>(task, first, top);
  }
  if constexpr (Width > 1) add_gram_columns<Width - 1>(task, first);
}

inline void add_narrow_gram(const GramTask& task) { add_gram_columns(task, 0); }

template <Index Vectors = 4>
FASTIRLS_INLINE void add_strips(Columns a, Index rows, const double* multipliers, double* y) {
  constexpr Index kRows = Vectors * kLanes;
  for (; rows >= kRows; rows -= kRows, a.values += kRows, y += kRows) {
    Vec sums[Vectors];
    FASTIRLS_UNROLL
    for (Index k = 0; k < Vectors; ++k) sums[k] = load(y + k * kLanes);
    for (Index j = 0; j < a.count; ++j) {
      FASTIRLS_UNROLL
      for (Index k = 0; k < Vectors; ++k)
        sums[k] += multipliers[j] * load(a.values + j * a.stride + k * kLanes);
    }
    FASTIRLS_UNROLL
    for (Index k = 0; k < Vectors; ++k) store(y + k * kLanes, sums[k]);
  }
  if constexpr (Vectors > 1) add_strips<Vectors - 1>(a, rows, multipliers, y);
}

inline void add_combination(Columns a, Index rows, const double* multipliers, double* y) {
  add_strips(a, rows, multipliers, y);
}

// NaN aside.
inline Range range_of(const double* x, Index rows) {
  Extent extent = empty_extent();
  for (Index i = 0; i < rows; i += kLanes) include(extent, load(x + i));
  Range range;
  widen(range, extent);
  return range;
}

}  // namespace fastirls::FASTIRLS_TARGET
