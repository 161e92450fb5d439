// Products of the columns of a tile, and of any column-major matrices.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

// The block of dot products that fits in the registers: 32 of them with AVX-512, else 16.
constexpr Index kBlockHeight = 4;
constexpr Index kBlockWidth = kLanes == 8 ? 6 : (kLanes == 4 ? 3 : 2);

// Walks through the memory that the next tile will read, so that it arrives while this tile's
// products keep the arithmetic units busy. Requests that come too fast are dropped, so they are
// spread evenly over the products.
struct Prefetcher {
  const double* const* column = nullptr;
  const double* const* end = nullptr;
  Index row = 0;
  double columns_per_product = 0;
  double due = 0.5;
};

FASTIRLS_INLINE const double* next_to_prefetch(Prefetcher& ahead, const double* otherwise) {
  if (ahead.due < 1 || ahead.column == ahead.end) return otherwise;
  ahead.due -= 1;
  // The end of each vector: an unaligned tile ends in one more cache line, and begins in an old
  // one.
  return *ahead.column++ + ahead.row + kLanes - 1;
}

FASTIRLS_INLINE void add_four(const double* from, double* to) {
  using Four = double __attribute__((vector_size(4 * sizeof(double))));
  Four sum;
  Four addend;
  __builtin_memcpy(&sum, to, sizeof(sum));
  __builtin_memcpy(&addend, from, sizeof(addend));
  sum += addend;
  __builtin_memcpy(to, &sum, sizeof(sum));
}

// c[i, j] += sign * a[, i] . b[, j] for a block of height 1 or 4. `length` is a multiple of kLanes.
template <typename P, Index Height, Index Width>
FASTIRLS_INLINE void dot_block(Columns a, Columns b, Index length, double sign, double* c,
                               Index c_stride, Prefetcher& ahead) {
  constexpr Index kCount = (Height * Width + kLanes - 1) / kLanes * kLanes;
  ahead.due += ahead.columns_per_product * (Height * Width);
  const double* first_ahead = next_to_prefetch(ahead, a.values);
  const double* second_ahead = kLanes == 8 ? next_to_prefetch(ahead, a.values) : nullptr;
  using Values = typename P::Type;
  Values sum[kCount];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kCount; ++k) sum[k] = Values{};
  // A column of floats is half as long as the one that is fetched.
  constexpr Index kFetches = P::kValuesPerLane;
  for (Index row = 0; row < length; row += kLanes) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < kFetches; ++k) {
      __builtin_prefetch(first_ahead + kFetches * row + k * kLanes, 0, 2);
      if constexpr (kLanes == 8)
        __builtin_prefetch(second_ahead + kFetches * row + k * kLanes, 0, 2);
    }
    Values right[Width];
    FASTIRLS_UNROLL
    for (Index j = 0; j < Width; ++j) right[j] = seen_as<P>(load(b.values + j * b.stride + row));
    FASTIRLS_UNROLL
    for (Index i = 0; i < Height; ++i) {
      const Values left = seen_as<P>(load(a.values + i * a.stride + row));
      FASTIRLS_UNROLL
      for (Index j = 0; j < Width; ++j) sum[j * Height + i] += left * right[j];
    }
  }
  double dots[kCount];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kCount; k += kLanes) {
    Vec parts[kLanes];
    FASTIRLS_UNROLL
    for (Index l = 0; l < kLanes; ++l) parts[l] = reinterpret_cast<Vec>(sum[k + l]);
    store(dots + k, sign * totals<P>(parts));
  }
  FASTIRLS_UNROLL
  for (Index j = 0; j < Width; ++j) {
    if constexpr (Height == kBlockHeight) {
      add_four(dots + j * Height, c + j * c_stride);
    } else {
      c[j * c_stride] += dots[j];
    }
  }
}

// The same for `Height` columns of a against all the columns of b.
template <typename P, Index Height, Index Width = kBlockWidth>
inline void dot_panel(Columns a, Columns b, Index length, double sign, double* c, Index c_stride,
                      Prefetcher& ahead) {
  for (; b.count >= Width; b.count -= Width, b.values += Width * b.stride, c += Width * c_stride) {
    dot_block<P, Height, Width>(a, b, length, sign, c, c_stride, ahead);
  }
  if constexpr (Width > 1) {
    if (b.count > 0) dot_panel<P, Height, Width - 1>(a, b, length, sign, c, c_stride, ahead);
  }
}

template <typename P = Full>
inline void dot_columns(Columns a, Columns b, Index length, double sign, double* c, Index c_stride,
                        Prefetcher& ahead) {
  for (; a.count >= kBlockHeight; a.count -= kBlockHeight) {
    dot_panel<P, kBlockHeight>(a, b, length, sign, c, c_stride, ahead);
    a.values += kBlockHeight * a.stride;
    c += kBlockHeight;
  }
  for (; a.count > 0; --a.count, a.values += a.stride, ++c) {
    dot_panel<P, 1>(a, b, length, sign, c, c_stride, ahead);
  }
}

inline void add_cross(Columns a, Columns b, Index length, double sign, double* c, Index c_stride) {
  Prefetcher nothing;
  while (length >= kLanes) {
    const Index part = length < kTileRows ? length / kLanes * kLanes : kTileRows;
    dot_columns(a, b, part, sign, c, c_stride, nothing);
    a.values += part;
    b.values += part;
    length -= part;
  }
  for (Index row = 0; row < length; ++row) {
    for (Index j = 0; j < b.count; ++j) {
      const double right = sign * b.values[j * b.stride + row];
      for (Index i = 0; i < a.count; ++i)
        c[j * c_stride + i] += a.values[i * a.stride + row] * right;
    }
  }
}

inline double dot(const double* a, const double* b, Index length) {
  Vec first{};
  Vec second{};
  Index i = 0;
  for (; i + 2 * kLanes <= length; i += 2 * kLanes) {
    first += load(a + i) * load(b + i);
    second += load(a + i + kLanes) * load(b + i + kLanes);
  }
  double sum = i > 0 ? total(first + second) : 0;
  for (; i < length; ++i) sum += a[i] * b[i];
  return sum;
}

inline void add_scaled(double multiplier, const double* x, Index length, double* y) {
  Index i = 0;
  for (; i + kLanes <= length; i += kLanes) store(y + i, load(y + i) + multiplier * load(x + i));
  for (; i < length; ++i) y[i] += multiplier * x[i];
}

inline void dot_several(const double* const* columns, const double* v, Index length, double* out) {
  Vec sum[kSeveral] = {};
  Index i = 0;
  for (; i + kLanes <= length; i += kLanes) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < kSeveral; ++k) sum[k] += load(columns[k] + i) * load(v + i);
  }
  FASTIRLS_UNROLL
  for (Index k = 0; k < kSeveral; ++k)
    out[k] = total(sum[k]) + dot(columns[k] + i, v + i, length - i);
}

inline void add_several(const double* multipliers, const double* const* columns, Index length,
                        double* y) {
  Vec by[kSeveral];
  const double* from[kSeveral];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kSeveral; ++k) {
    by[k] = splat(multipliers[k]);
    from[k] = columns[k];
  }
  Index i = 0;
  for (; i + kLanes <= length; i += kLanes) {
    Vec sum = load(y + i);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kSeveral; ++k) sum += by[k] * load(from[k] + i);
    store(y + i, sum);
  }
  for (Index k = 0; k < kSeveral; ++k) add_scaled(multipliers[k], from[k] + i, length - i, y + i);
}

// panel = w x and score += x'v, for `Height` columns of a tile.
template <Index Height>
FASTIRLS_INLINE void weigh_panel(const double* x, const double* w, const double* v, Index rows,
                                 double* panel, double* score) {
  Vec sum[Height];
  FASTIRLS_UNROLL
  for (Index j = 0; j < Height; ++j) sum[j] = Vec{};
  for (Index row = 0; row < rows; row += kLanes) {
    const Vec weight = load(w + row);
    const Vec value = load(v + row);
    FASTIRLS_UNROLL
    for (Index j = 0; j < Height; ++j) {
      const Vec column = load(x + j * kTileStride + row);
      sum[j] += column * value;
      store(panel + j * kTileStride + row, column * weight);
    }
  }
  FASTIRLS_UNROLL
  for (Index j = 0; j < Height; ++j) score[j] += total(sum[j]);
}

inline Prefetcher prefetcher_for(const GramTask& task, Index from, Index to) {
  const Index products = to * (2 * task.tile.count - to + 3) / 2;
  return {task.ahead, task.ahead + (from == 0 ? task.ahead_count : 0), task.ahead_row,
          static_cast<double>(task.ahead_count) / static_cast<double>(products)};
}

// The rows as floats, each times the root of its weight's share of the largest, which is returned;
// and X'v. Zero if floats cannot hold their products.
inline double to_single(const GramTask& task, double* singles, double* score) {
  constexpr double kLargestSquares = 1e30;
  Extent weights = empty_extent();
  for (Index row = 0; row < kTileRows; row += kLanes) include(weights, load(task.w + row));
  Range range;
  widen(range, weights);
  if (!(range.low >= 0 && range.high > 0)) return 0;
  double* roots = task.panel;
  for (Index row = 0; row < kTileRows; row += kLanes)
    store(roots + row, sqrt(load(task.w + row) / range.high));
  Vec squares[2] = {};
  for (Index j = 0; j < task.tile.count; ++j) {
    const double* x = task.tile.values + j * kTileStride;
    Vec sums[2] = {};
    for (Index row = 0; row < kTileRows; row += 2 * kLanes) {
      FASTIRLS_UNROLL
      for (Index k = 0; k < 2; ++k) {
        const Index at = row + k * kLanes;
        const Vec value = load(x + at) * load(roots + at);
        sums[k] += load(x + at) * load(task.v + at);
        squares[k] += value * value;
        Single::store(singles + j * kSingleStride + at / 2, value);
      }
    }
    score[j] = total(sums[0] + sums[1]);
  }
  return total(squares[0] + squares[1]) < kLargestSquares ? range.high : 0;
}

inline bool add_rough_gram(const GramTask& task, double* scratch) {
  const Index p = task.tile.count;
  double* score = scratch + p * kSingleStride;
  const double largest = task.rows == kTileRows ? to_single(task, scratch, score) : 0;
  if (largest == 0) return false;
  add_scaled(1, score, p, task.score);
  Prefetcher ahead = prefetcher_for(task, 0, p);
  for (Index j = 0; j < p;) {
    const double* z = scratch + j * kSingleStride;
    const Index height = p - j >= kBlockHeight ? kBlockHeight : 1;
    dot_columns<Single>({z, kSingleStride, height}, {z, kSingleStride, p - j}, kTileRows / 2,
                        largest, task.gram + j * p + j, p, ahead);
    j += height;
  }
  return true;
}

inline void add_gram(const GramTask& task, Index from, Index to) {
  const Index p = task.tile.count;
  Prefetcher ahead = prefetcher_for(task, from, to);
  for (Index j = from; j < to;) {
    const double* x = task.tile.values + j * kTileStride;
    const Index height = to - j >= kBlockHeight ? kBlockHeight : 1;
    if (height == 1) {
      weigh_panel<1>(x, task.w, task.v, task.rows, task.panel, task.score + j);
    } else {
      weigh_panel<kBlockHeight>(x, task.w, task.v, task.rows, task.panel, task.score + j);
    }
    dot_columns({task.panel, kTileStride, height}, {x, kTileStride, p - j}, task.rows, 1,
                task.gram + j * p + j, p, ahead);
    j += height;
  }
}

// The rows that the two kernels below hold in registers. Tile buffers always hold whole strips.
constexpr Index kStrip = 4;

// sum = the first `count` columns of a strip of rows, times the coefficients.
FASTIRLS_INLINE void combine(const double* strip, Index count, const double* coefficients,
                             Vec (&sum)[kStrip]) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < kStrip; ++k) sum[k] = Vec{};
  for (Index j = 0; j < count; ++j, strip += kTileStride) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < kStrip; ++k) sum[k] += coefficients[j] * load(strip + k * kLanes);
  }
}

inline void multiply(Columns tile, Index rows, const double* coefficients, double* out) {
  for (Index row = 0; row < rows; row += kStrip * kLanes) {
    Vec sum[kStrip];
    combine(tile.values + row, tile.count, coefficients, sum);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kStrip; ++k) store(out + row + k * kLanes, sum[k]);
  }
}

inline void quadratic(Columns tile, Index rows, const double* triangle, double* out) {
  for (Index row = 0; row < rows; row += kStrip * kLanes) {
    Vec form[kStrip] = {};
    for (Index j = 0; j < tile.count; ++j) {
      Vec sum[kStrip];
      combine(tile.values + row, j + 1, triangle + j * tile.count, sum);
      const double* x = tile.values + j * kTileStride + row;
      FASTIRLS_UNROLL
      for (Index k = 0; k < kStrip; ++k) form[k] += sum[k] * load(x + k * kLanes);
    }
    FASTIRLS_UNROLL
    for (Index k = 0; k < kStrip; ++k) store(out + row + k * kLanes, form[k]);
  }
}

// Multiply-adds that depend on nothing in memory, to measure the processor's peak rate.
inline double multiply_add_burst(Index repeats) {
  constexpr Index kChains = 12;
  Vec chain[kChains];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kChains; ++k) chain[k] = splat(static_cast<double>(k + repeats));
  for (Index i = 0; i < repeats; i += kChains * kLanes) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < kChains; ++k) chain[k] = chain[k] * 0.999 + 0.25;
  }
  Vec sum{};
  FASTIRLS_UNROLL
  for (Index k = 0; k < kChains; ++k) sum += chain[k];
  return total(sum);
}

}  // namespace fastirls::FASTIRLS_TARGET
