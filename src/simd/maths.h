// Elementary functions over vectors. tests/testthat/test-engine-simd.R states and checks their
// errors.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

constexpr double kPi = 3.141592653589793;
// log(2) in two parts. The first has 32 significant bits, so its product with an exponent is exact.
constexpr double kLog2High = 0x1.62e42feep-1;
constexpr double kLog2Low = 1.9082149292705877e-10;
// Adding this rounds to a whole number and leaves that number in the lowest bits.
constexpr double kRoundingShift = 0x1.8p52;

// c[0] + c[1] x + ..., as two Horner chains in x^2 that run side by side. N is even.
template <int N>
FASTIRLS_INLINE Vec polynomial(Vec x, const double (&c)[N]) {
  static_assert(N % 2 == 0);
  const Vec square = x * x;
  Vec even = splat(c[N - 2]);
  Vec odd = splat(c[N - 1]);
  FASTIRLS_UNROLL
  for (int i = N - 4; i >= 0; i -= 2) {
    even = even * square + c[i];
    odd = odd * square + c[i + 1];
  }
  return odd * x + even;
}

// (exp(r) - 1 - r) / r^2
constexpr double kExpSeries[] = {1 / 2.0,       1 / 6.0,        1 / 24.0,        1 / 120.0,
                                 1 / 720.0,     1 / 5040.0,     1 / 40320.0,     1 / 362880.0,
                                 1 / 3628800.0, 1 / 39916800.0, 1 / 479001600.0, 1 / 6227020800.0};
// (atanh(s) / s - 1) / s^2 in powers of s^2; with alternating signs, the same for atan.
constexpr double kShortOddSeries[] = {1 / 3.0,  1 / 5.0,  1 / 7.0,  1 / 9.0,  1 / 11.0,
                                      1 / 13.0, 1 / 15.0, 1 / 17.0, 1 / 19.0, 1 / 21.0};
// From tools/normal-tail-coefficients.R.
constexpr double kNormalTail[] = {
    2.4971562392378339,      -1.5701818190500842,     0.70137495862046573,
    -0.21179300093634115,    0.03507109633784599,     0.00077110056607422519,
    -0.0015288635435789385,  9.3559595400756452e-05,  7.1685088682068771e-05,
    -5.3159323268266651e-06, -4.1988579056695014e-06, 7.7139749992613721e-08,
    2.6857061599699217e-07,  2.3595454396834853e-08,  -1.5195344835569615e-08,
    -3.7221035800476675e-09, 5.3477544651388534e-10,  2.7556549807227861e-10};

// exp(x) = power (1 + fraction), where power is a power of two.
struct ExpParts {
  Vec power;
  Vec fraction;
};

// For |x| <= 708. The power is scaled by 2^shift.
FASTIRLS_INLINE ExpParts exp_parts(Vec x, Vec shift) {
  const Vec shifted = x * 1.4426950408889634 + kRoundingShift;
  const Vec k = shifted - kRoundingShift;
  const Vec r = (x - k * kLog2High) - k * kLog2Low;
  return {from_bits((bits_of(shifted + shift) + 1023U) << 52U),
          r * r * polynomial(r, kExpSeries) + r};
}

// For |x| <= 708, where the result is a normal number.
FASTIRLS_INLINE Vec exp_moderate(Vec x) {
  const ExpParts parts = exp_parts(x, splat(-0.0));
  return parts.power * parts.fraction + parts.power;
}

FASTIRLS_INLINE Vec exp(Vec x) {
  // The power is built nearer to 1, and the last product overflows or underflows as it should.
  const ExpParts parts = exp_parts(clamp(x, -750, 711), x < 0 ? splat(64) : splat(-64));
  return (parts.power * parts.fraction + parts.power) * (x < 0 ? splat(0x1p-64) : splat(0x1p64));
}

// For x <= 0.
FASTIRLS_INLINE Vec expm1_negative(Vec x) {
  const ExpParts parts = exp_parts(at_least(x, splat(-700)), splat(-0.0));
  return parts.power * parts.fraction + (parts.power - 1);
}

FASTIRLS_INLINE Vec expm1(Vec x) {
  const Vec reflected = expm1_negative(-abs(x));
  return x > 0 ? -reflected * exp(x) : reflected;
}

// log(x 2^shift), for a positive normal number x.
FASTIRLS_INLINE Vec log_normal(Vec x, Vec shift) {
  // x = 2^k m with m in [sqrt(1/2), sqrt(2)), and log(m) = 2 atanh((m - 1) / (m + 1)).
  const Bits one = bits_of(splat(1));
  const Bits exponent = (bits_of(x) + (one - bits_of(splat(0.7071067811865476)))) >> 52U;
  const Vec f = from_bits(bits_of(x) - (exponent << 52U) + one) - 1;
  const Vec k = from_bits(exponent | bits_of(splat(0x1p52))) - (0x1p52 + 1023) + shift;
  const Vec s = f / (f + 2);
  const Vec square = s * s;
  const Vec rest = s * (2 * square * polynomial(square, kShortOddSeries) - f);
  return k * kLog2High + (f + (k * kLog2Low + rest));
}

FASTIRLS_INLINE Vec log(Vec x) {
  constexpr double kSmallestNormal = 0x1p-1022;
  const Vec result =
      log_normal(x < kSmallestNormal ? x * 0x1p54 : x, x < kSmallestNormal ? splat(-54) : splat(0));
  const Vec not_positive = x == 0 ? splat(-kInfinity) : splat(kNaN);
  return x > 0 ? (x < kInfinity ? result : x) : not_positive;
}

FASTIRLS_INLINE Vec log1p(Vec x) {
  const Vec sum = x + 1;
  const Vec lost = (x - (sum - 1)) / sum;
  return log(sum) + (abs(lost) < 1 ? lost : splat(0));
}

// For x >= 0.
FASTIRLS_INLINE Vec pow(Vec x, double exponent) {
  return exponent == 0 ? splat(1) : exp(exponent * log(x));
}

// For 0 <= x <= 1.
FASTIRLS_INLINE Vec atan_unit(Vec x) {
  // atan(x) = atan(c) + atan((x - c) / (1 + c x)), with c the nearest of 0, 1/3 and 3/4.
  const Vec c = x < 0.16 ? splat(0) : (x < 0.53 ? splat(1 / 3.0) : splat(0.75));
  const Vec base =
      x < 0.16 ? splat(0) : (x < 0.53 ? splat(0.3217505543966422) : splat(0.6435011087932844));
  const Vec t = (x - c) / (1 + c * x);
  const Vec square = -t * t;
  return base + (t * square * polynomial(square, kShortOddSeries) + t);
}

// P(X < -|x|) for the Cauchy distribution.
FASTIRLS_INLINE Vec cauchy_tail(Vec x) {
  const Vec size = abs(x);
  const Vec angle = atan_unit(size > 1 ? 1 / size : size) * (1 / kPi);
  return size > 1 ? angle : 0.5 - angle;
}

// For |x| <= 37.
FASTIRLS_INLINE Vec normal_density(Vec x) {
  return 0.3989422804014327 * exp_moderate(-0.5 * x * x);
}

// P(Z < -x) / density(x), for 0 <= x <= 8.5.
FASTIRLS_INLINE Vec mills_ratio(Vec x) {
  const Vec reciprocal = 1 / (x + 4);
  return polynomial(((33 / 17.0) * x - 4) * reciprocal, kNormalTail) * reciprocal;
}

// The x with P(Z < -x) = tail, for 1e-17 <= tail <= 1/2.
FASTIRLS_INLINE Vec normal_tail_quantile(Vec tail) {
  const Vec log_tail = log(tail);
  // Newton's method on log P(Z < -x), which is concave: from above it cannot overshoot.
  Vec x = at_most(sqrt(-2 * log_tail) - 0.3, splat(8.5));
  for (int step = 0; step < 5; ++step) {
    const Vec ratio = mills_ratio(x);
    x += (log_normal(0.3989422804014327 * ratio, splat(0)) - 0.5 * x * x - log_tail) * ratio;
  }
  return tail == 0 ? splat(kInfinity) : x;
}

// A function over the rows of a tile: of one vector, or of one or two and a parameter.
template <Vec (*Function)(Vec)>
inline void over_rows(const double* x, Index rows, double* out) {
  for (Index i = 0; i < rows; i += kLanes) store(out + i, Function(load(x + i)));
}

template <Vec (*Function)(Vec, double)>
inline void over_rows(const double* x, Index rows, double a, double* out) {
  for (Index i = 0; i < rows; i += kLanes) store(out + i, Function(load(x + i), a));
}

template <Vec (*Function)(Vec, Vec, double)>
inline void over_rows(const double* x, const double* y, Index rows, double a, double* out) {
  for (Index i = 0; i < rows; i += kLanes) store(out + i, Function(load(x + i), load(y + i), a));
}

}  // namespace fastirls::FASTIRLS_TARGET
