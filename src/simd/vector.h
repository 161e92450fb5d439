// The vector type of one instruction set. Like every header in simd/ and the kernels in family/,
// it is compiled once per instruction set, by targets/compile.h, into a namespace of its own.
//
// Such code uses no lambdas, which some compilers build for the wrong target, and combines
// conditions by nesting `?:`, since `&` on comparison results can fall back to scalar code.
#pragma once

#define FASTIRLS_INLINE inline __attribute__((always_inline))
#ifdef __clang__
#define FASTIRLS_UNROLL _Pragma("unroll")
#else
#define FASTIRLS_UNROLL _Pragma("GCC unroll 24")
#endif

// Converts each lane to the type of another vector's.
#if defined(__clang__) || __GNUC__ >= 9
#define FASTIRLS_CONVERT(to, from) (to) = __builtin_convertvector(from, decltype(to))
#else
#define FASTIRLS_CONVERT(to, from) \
  for (Index lane = 0; lane < kLanes; ++lane) (to)[lane] = (from)[lane]
#endif

namespace fastirls::FASTIRLS_TARGET {

constexpr Index kLanes = FASTIRLS_LANES;
using Vec = double __attribute__((vector_size(kLanes * sizeof(double))));
using Bits = std::uint64_t __attribute__((vector_size(kLanes * sizeof(double))));

FASTIRLS_INLINE Vec splat(double value) { return value - Vec{}; }

FASTIRLS_INLINE Vec load(const double* from) {
  Vec x;
  __builtin_memcpy(&x, from, sizeof(x));
  return x;
}

FASTIRLS_INLINE Vec load(const int* from) {
  using Integers = int __attribute__((vector_size(kLanes * sizeof(int))));
  Integers integers;
  __builtin_memcpy(&integers, from, sizeof(integers));
  Vec x{};
  FASTIRLS_CONVERT(x, integers);
  return x;
}

FASTIRLS_INLINE void store(double* to, Vec x) { __builtin_memcpy(to, &x, sizeof(x)); }

FASTIRLS_INLINE Bits bits_of(Vec x) { return reinterpret_cast<Bits>(x); }
FASTIRLS_INLINE Vec from_bits(Bits x) { return reinterpret_cast<Vec>(x); }

// A NaN in x comes through these three.
FASTIRLS_INLINE Vec at_least(Vec x, Vec low) { return x < low ? low : x; }
FASTIRLS_INLINE Vec at_most(Vec x, Vec high) { return x > high ? high : x; }
FASTIRLS_INLINE Vec clamp(Vec x, double low, double high) {
  return at_most(at_least(x, splat(low)), splat(high));
}

FASTIRLS_INLINE Vec abs(Vec x) { return from_bits(bits_of(x) << 1U >> 1U); }

// To the nearest whole number, and a half to the even one, for an x that is not negative.
FASTIRLS_INLINE Vec rounded(Vec x) { return x < 0x1p52 ? (x + 0x1p52) - 0x1p52 : x; }

FASTIRLS_INLINE Vec sqrt(Vec x) {
  FASTIRLS_UNROLL
  for (Index lane = 0; lane < kLanes; ++lane) {
    x[lane] = x[lane] >= 0 ? __builtin_sqrt(x[lane]) : kNaN;
  }
  return x;
}

FASTIRLS_INLINE double total(Vec x) {
  double sum = 0;
  FASTIRLS_UNROLL
  for (Index lane = 0; lane < kLanes; ++lane) sum += x[lane];
  return sum;
}

#ifdef __clang__
#define FASTIRLS_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define FASTIRLS_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Bits{__VA_ARGS__})
#endif

// One round of a transposition: the even, and the odd, runs of `Run` lanes of a and then of b,
// taken in turn.
struct Halves {
  Vec even;
  Vec odd;
};

template <Index Run>
FASTIRLS_INLINE Halves interleave(Vec a, Vec b) {
#if FASTIRLS_LANES == 2
  return {FASTIRLS_SHUFFLE(a, b, 0, 2), FASTIRLS_SHUFFLE(a, b, 1, 3)};
#elif FASTIRLS_LANES == 4
  if constexpr (Run == 1)
    return {FASTIRLS_SHUFFLE(a, b, 0, 4, 2, 6), FASTIRLS_SHUFFLE(a, b, 1, 5, 3, 7)};
  return {FASTIRLS_SHUFFLE(a, b, 0, 1, 4, 5), FASTIRLS_SHUFFLE(a, b, 2, 3, 6, 7)};
#else
  if constexpr (Run == 1) {
    return {FASTIRLS_SHUFFLE(a, b, 0, 8, 2, 10, 4, 12, 6, 14),
            FASTIRLS_SHUFFLE(a, b, 1, 9, 3, 11, 5, 13, 7, 15)};
  }
  // These two rounds have the same cheap shuffle, and together the effect of runs of 2 and of 4.
  return {FASTIRLS_SHUFFLE(a, b, 0, 1, 4, 5, 8, 9, 12, 13),
          FASTIRLS_SHUFFLE(a, b, 2, 3, 6, 7, 10, 11, 14, 15)};
#endif
}

// Transposes kLanes vectors.
template <Index Run = 1>
FASTIRLS_INLINE void transpose(Vec* x) {
  FASTIRLS_UNROLL
  for (Index i = 0; i < kLanes; ++i) {
    if ((i & Run) != 0) continue;
    const Halves halves = interleave<Run>(x[i], x[i + Run]);
    x[i] = halves.even;
    x[i + Run] = halves.odd;
  }
  if constexpr (2 * Run < kLanes) transpose<2 * Run>(x);
}

// Vectors for sums of products. In single precision, each lane of a Vec holds two floats.
struct Full {
  using Type = Vec;
  static constexpr Index kValuesPerLane = 1;
  static FASTIRLS_INLINE Vec lane_sums(Vec x) { return x; }
};

struct Single {
  using Type = float __attribute__((vector_size(sizeof(Vec))));
  using Half = float __attribute__((vector_size(sizeof(Vec) / 2)));
  static constexpr Index kValuesPerLane = 2;

  // It takes half a Vec's room.
  static FASTIRLS_INLINE void store(double* to, Vec x) {
    Half half{};
    FASTIRLS_CONVERT(half, x);
    __builtin_memcpy(to, &half, sizeof(half));
  }
  static FASTIRLS_INLINE Vec lane_sums(Vec x) {
    using Words = std::uint32_t __attribute__((vector_size(sizeof(Half))));
    Words low{};
    Words high{};
    FASTIRLS_CONVERT(low, bits_of(x));
    FASTIRLS_CONVERT(high, bits_of(x) >> 32U);
    FASTIRLS_CONVERT(x, reinterpret_cast<Half>(low) + reinterpret_cast<Half>(high));
    return x;
  }
};

template <typename P>
FASTIRLS_INLINE typename P::Type seen_as(Vec x) {
  return reinterpret_cast<typename P::Type>(x);
}

// Lane i of the result is the total of x[i], for kLanes vectors: a transposition that adds.
template <typename P, Index Run = 1>
FASTIRLS_INLINE Vec totals(const Vec* x) {
  constexpr Index kLeft = kLanes / Run / 2;
  Vec sums[kLeft];
  FASTIRLS_UNROLL
  for (Index i = 0; i < kLeft; ++i) {
    const Halves halves = interleave<Run>(x[2 * i], x[2 * i + 1]);
    sums[i] = reinterpret_cast<Vec>(seen_as<P>(halves.even) + seen_as<P>(halves.odd));
  }
  if constexpr (kLeft > 1) return totals<P, 2 * Run>(sums);
  return P::lane_sums(sums[0]);
}

// The smallest and largest values seen, NaN aside.
struct Extent {
  Vec low;
  Vec high;
};

FASTIRLS_INLINE Extent empty_extent() { return {splat(kInfinity), splat(-kInfinity)}; }

FASTIRLS_INLINE void include(Extent& extent, Vec x) {
  extent.low = at_most(extent.low, x);
  extent.high = at_least(extent.high, x);
}

FASTIRLS_INLINE void widen(Range& range, const Extent& extent) {
  for (Index lane = 0; lane < kLanes; ++lane) {
    if (extent.low[lane] < range.low) range.low = extent.low[lane];
    if (extent.high[lane] > range.high) range.high = extent.high[lane];
  }
}

}  // namespace fastirls::FASTIRLS_TARGET
