// Four right-hand sides at once. The time goes on finding a row's levels, and is then shared.
#pragma once

#include <cstring>

#include "base/tile.h"

namespace fastirls {

// Two halves, so that no instruction set beyond the baseline is needed.
struct Lanes {
  using Half = double __attribute__((vector_size(2 * sizeof(double))));
  static constexpr Index kCount = 4;

  Half low = {};
  Half high = {};

  double operator[](Index k) const { return k < 2 ? low[k] : high[k - 2]; }
  // Not by a conditional expression, which GCC 12 miscompiles under UBSan.
  void set(Index k, double value) {
    if (k < 2) low[k] = value;
    if (k >= 2) high[k - 2] = value;
  }
  void operator+=(const Lanes& x) { *this = {low + x.low, high + x.high}; }
  void operator-=(const Lanes& x) { *this = {low - x.low, high - x.high}; }
};

inline Lanes lanes_of(double a, double b, double c, double d) {
  return {Lanes::Half{a, b}, Lanes::Half{c, d}};
}
inline Lanes operator+(const Lanes& a, const Lanes& b) { return {a.low + b.low, a.high + b.high}; }
inline Lanes operator-(const Lanes& a, const Lanes& b) { return {a.low - b.low, a.high - b.high}; }
inline Lanes operator*(const Lanes& a, const Lanes& b) { return {a.low * b.low, a.high * b.high}; }
inline Lanes operator*(double a, const Lanes& b) { return {a * b.low, a * b.high}; }

inline void add_to(double* sums, Lanes::Half x) {
  Lanes::Half sum;
  std::memcpy(&sum, sums, sizeof(sum));
  sum += x;
  std::memcpy(sums, &sum, sizeof(sum));
}

// By halves, which stay in registers where a copy of the whole struct may not.
inline void add_to(double* sums, const Lanes& x) {
  add_to(sums, x.low);
  add_to(sums + 2, x.high);
}

// One entry for each level.
using LaneTable = std::vector<Lanes, CacheAligned<Lanes>>;

inline Lanes dot(const LaneTable& a, const LaneTable& b) {
  Lanes sum;
  for (std::size_t j = 0; j < a.size(); ++j) sum += a[j] * b[j];
  return sum;
}

// Some rows of up to four columns of a column-major matrix, which has `stride` rows.
inline void pack(const double* from, Index stride, Index columns, Index rows, LaneTable& table) {
  table.resize(rows);
  const auto at = [&](Index k, Index j) { return k < columns ? from[k * stride + j] : 0; };
  for (Index j = 0; j < rows; ++j) table[j] = lanes_of(at(0, j), at(1, j), at(2, j), at(3, j));
}

inline void unpack(const LaneTable& table, Index stride, Index columns, double* to) {
  for (Index k = 0; k < std::min(columns, Lanes::kCount); ++k) {
    for (std::size_t j = 0; j < table.size(); ++j) to[k * stride + j] = table[j][k];
  }
}

}  // namespace fastirls
