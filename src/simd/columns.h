// Reading columns of data. These kernels take any length and never read past it.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

FASTIRLS_INLINE Vec load_number(const double* from) { return load(from); }

FASTIRLS_INLINE Vec load_number(const int* from) {
  const Vec x = load(from);
  return x == static_cast<double>(kMissingInteger) ? splat(kNaN) : x;
}

// The last `count` values of a column, fewer than a vector's worth, the last of them repeated.
template <typename T>
FASTIRLS_INLINE Vec load_remainder(const T* from, Index count) {
  T values[kLanes];
  for (Index lane = 0; lane < kLanes; ++lane) values[lane] = from[lane < count ? lane : count - 1];
  return load_number(values);
}

// A tile's share of a column is too short for the processor to see the pattern by itself. The
// address is computed as a number, since it may lie past the end of the column.
template <typename T>
FASTIRLS_INLINE void prefetch_next_tile(const T* from) {
  const std::uintptr_t address =
      reinterpret_cast<std::uintptr_t>(from) + kTileRows * sizeof(T) + kCacheLine - 1;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

template <bool Ahead, typename T>
FASTIRLS_INLINE void read_values(const T* from, Index count, double centre, double scale,
                                 double* to) {
  Index i = 0;
  for (; i + kWidestVector <= count; i += kWidestVector) {
    if constexpr (Ahead) prefetch_next_tile(from + i);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kWidestVector; k += kLanes)
      store(to + i + k, (load_number(from + i + k) - centre) * scale);
  }
  for (; i + kLanes <= count; i += kLanes) store(to + i, (load_number(from + i) - centre) * scale);
  if (i < count) store(to + i, (load_remainder(from + i, count - i) - centre) * scale);
}

template <bool Ahead>
inline void read(Numbers from, Index count, double centre, double scale, double* to) {
  if (from.real != nullptr) {
    read_values<Ahead>(from.real, count, centre, scale, to);
  } else {
    read_values<true>(from.integer, count, centre, scale, to);
  }
}

inline void read_moved(const double* from, const VectorMove* moves, Index count, bool ahead,
                       double centre, double scale, double* to) {
  for (const VectorMove* move = moves; move < moves + count; ++move) {
    const double* own = from + move->from;
    double* place = to + move->to;
    if (ahead) prefetch_next_tile(own);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kWidestVector; k += kLanes)
      store(place + k, (load(own + k) - centre) * scale);
  }
}

// Unsigned arithmetic takes NA, and any other stray code, past the last level.
inline void add_levels(const int* codes, Index count, int first_code, int levels, int stride,
                       int missing, int* cells) {
  using Codes = unsigned __attribute__((vector_size(sizeof(Vec))));
  constexpr Index kCodes = 2 * kLanes;
  const Codes last = Codes{} + static_cast<unsigned>(missing);
  for (Index i = 0; i < count; i += kCodes) {
    Codes code{};
    Codes cell{};
    prefetch_next_tile(codes + i);
    if (i + kCodes <= count) {
      __builtin_memcpy(&code, codes + i, sizeof(code));
    } else {
      __builtin_memcpy(&code, codes + i, (count - i) * sizeof(int));
    }
    if (stride > 1) __builtin_memcpy(&cell, cells + i, sizeof(cell));
    const Codes level = code - static_cast<unsigned>(first_code);
    cell =
        level < static_cast<unsigned>(levels) ? cell + level * static_cast<unsigned>(stride) : last;
    cell = cell < last ? cell : last;
    __builtin_memcpy(cells + i, &cell, sizeof(cell));
  }
}

FASTIRLS_INLINE Vec two_levels(Vec level, Vec first, Vec second) {
  return level == 0 ? first : (level == 1 ? second : splat(kNaN));
}

inline void read_two_levels(const int* codes, Index count, int first_code, const double* values,
                            double* to) {
  const Vec first = splat(values[0]);
  const Vec second = splat(values[1]);
  const Vec base = splat(first_code);
  Index i = 0;
  for (; i + 2 * kLanes <= count; i += 2 * kLanes) {
    prefetch_next_tile(codes + i);
    store(to + i, two_levels(load(codes + i) - base, first, second));
    store(to + i + kLanes, two_levels(load(codes + i + kLanes) - base, first, second));
  }
  for (; i < count; i += kLanes)
    store(to + i, two_levels(load_remainder(codes + i, count - i) - base, first, second));
}

inline void indicators(const double* codes, Index rows, Index first, Index count, double* out) {
  for (Index k = 0; k < count; ++k, out += kTileStride) {
    const Vec code = splat(static_cast<double>(first + k));
    for (Index i = 0; i < rows; i += kLanes)
      store(out + i, load(codes + i) == code ? splat(1) : splat(0));
  }
}

inline void multiply_rows(const double* x, const double* y, Index rows, double* out) {
  for (Index i = 0; i < rows; i += kLanes) store(out + i, load(x + i) * load(y + i));
}

inline void confine(const Domain& ends, Index rows, double* x) {
  for (Index i = 0; i < rows; i += kLanes) store(x + i, clamp(load(x + i), ends.low, ends.high));
}

template <typename T>
FASTIRLS_INLINE ValueSummary summary_of(const T* from, Index count) {
  Extent extent = empty_extent();
  Vec fraction{};
  Vec poison{};
  for (Index i = 0; i < count; i += kLanes) {
    const Vec x = i + kLanes <= count ? load_number(from + i) : load_remainder(from + i, count - i);
    include(extent, x);
    fraction = at_least(fraction, abs(rounded(abs(x)) - abs(x)));
    poison += x * 0;
  }
  ValueSummary summary{{}, 0, total(poison) == 0};
  widen(summary.range, extent);
  for (Index lane = 0; lane < kLanes; ++lane) {
    if (fraction[lane] > summary.fraction) summary.fraction = fraction[lane];
  }
  return summary;
}

inline ValueSummary summarise_values(Numbers from, Index count) {
  return from.real != nullptr ? summary_of(from.real, count) : summary_of(from.integer, count);
}

// Zero times a value is NaN exactly when the value is not finite.
template <typename T>
FASTIRLS_INLINE bool all_finite_values(const T* from, Index count) {
  // Four streams far apart draw more from memory than one does.
  const Index quarter = count / (4 * kLanes) * kLanes;
  Vec poison[4] = {};
  for (Index i = 0; i < quarter; i += kLanes) {
    FASTIRLS_UNROLL
    for (Index k = 0; k < 4; ++k) poison[k] += load_number(from + k * quarter + i) * 0;
  }
  for (Index i = 4 * quarter; i < count; i += kLanes) {
    poison[0] += load_remainder(from + i, count - i) * 0;
  }
  return total(poison[0] + poison[1] + poison[2] + poison[3]) == 0;
}

inline bool all_finite(Numbers from, Index count) {
  return from.real != nullptr ? all_finite_values(from.real, count)
                              : all_finite_values(from.integer, count);
}

// Eight streams of additions and rotations, so that every instruction set gives the same result.
inline std::uint64_t checksum(const void* from, Index bytes) {
  constexpr Index kVectors = kWidestVector / kLanes;
  constexpr Index kBlock = kWidestVector * sizeof(double);
  const auto* start = static_cast<const unsigned char*>(from);
  unsigned char last[kBlock] = {};
  const Index whole = bytes / kBlock * kBlock;
  __builtin_memcpy(last, start + whole, bytes - whole);
  Bits first[kVectors];
  Bits second[kVectors];
  for (Index k = 0; k < kVectors; ++k) first[k] = second[k] = Bits{} + kMixer;
  for (Index at = 0; at <= whole; at += kBlock) {
    const unsigned char* block = at < whole ? start + at : last;
    FASTIRLS_UNROLL
    for (Index k = 0; k < kVectors; ++k) {
      Bits x;
      __builtin_memcpy(&x, block + k * sizeof(x), sizeof(x));
      x += first[k];
      first[k] = ((x << 29U) | (x >> 35U)) ^ second[k];
      second[k] += first[k];
    }
  }
  auto sum = static_cast<std::uint64_t>(bytes);
  for (Index k = 0; k < kVectors; ++k) {
    for (Index lane = 0; lane < kLanes; ++lane)
      sum = mixed(mixed(sum, first[k][lane]), second[k][lane]);
  }
  return sum;
}

}  // namespace fastirls::FASTIRLS_TARGET
