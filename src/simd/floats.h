// Columns that are stored as floats, for coordinate descent. Their sums are in doubles.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

// GCC makes one instruction of this loop, and three of a conversion of the whole vector.
FASTIRLS_INLINE Vec load_floats(const float* from) {
  Vec x{};
  FASTIRLS_UNROLL
  for (Index lane = 0; lane < kLanes; ++lane) x[lane] = from[lane];
  return x;
}

inline double to_floats(const double* x, double centre, double scale, const double* by,
                        Index length, float* out) {
  Vec squares{};
  Index i = 0;
  for (; i + kLanes <= length; i += kLanes) {
    const Vec value = (load(x + i) - centre) * scale * load(by + i);
    Single::Half half{};
    FASTIRLS_CONVERT(half, value);
    __builtin_memcpy(out + i, &half, sizeof(half));
    squares += value * value;
  }
  double sum = total(squares);
  for (; i < padded(length); ++i) {
    const double value = i < length ? (x[i] - centre) * scale * by[i] : 0;
    out[i] = static_cast<float>(value);
    sum += value * value;
  }
  return sum;
}

// Coordinate descent waits for each result, so the chains of additions are kept short.
inline double dot_floats(const float* x, const double* v, Index rows) {
  Vec sum[4] = {};
  Index i = 0;
  for (; i + 4 * kLanes <= rows; i += 4 * kLanes) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < 4; ++k)
      sum[k] += load_floats(x + i + k * kLanes) * load(v + i + k * kLanes);
  }
  for (; i < rows; i += kLanes) sum[0] += load_floats(x + i) * load(v + i);
  Vec all = (sum[0] + sum[1]) + (sum[2] + sum[3]);
  const Halves pairs = interleave<1>(all, all);
  all = pairs.even + pairs.odd;
  double result = all[0];
  FASTIRLS_UNROLL
  for (Index lane = 2; lane < kLanes; lane += 2) result += all[lane];
  return result;
}

inline void add_floats(double multiplier, const float* x, Index rows, double* y) {
  Index i = 0;
  for (; i + 4 * kLanes <= rows; i += 4 * kLanes) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < 4 * kLanes; k += kLanes)
      store(y + i + k, load(y + i + k) + multiplier * load_floats(x + i + k));
  }
  for (; i < rows; i += kLanes) store(y + i, load(y + i) + multiplier * load_floats(x + i));
}

}  // namespace fastirls::FASTIRLS_TARGET
