// Intervals of numbers.
#pragma once

#include "base/tile.h"

namespace fastirls {

// The smallest and largest of some values. It starts empty.
struct Range {
  double low = kInfinity;
  double high = -kInfinity;
};

inline void widen(Range& range, const Range& other) {
  range = {std::min(range.low, other.low), std::max(range.high, other.high)};
}

inline void widen(Range& range, double value) { widen(range, Range{value, value}); }

inline double magnitude(const Range& range) { return std::max({0.0, -range.low, range.high}); }

// An open interval. It starts as the whole line.
struct Domain {
  double low = -kInfinity;
  double high = kInfinity;

  bool bounded() const { return low > -kInfinity || high < kInfinity; }
  // The distance from a range to the nearer end.
  double slack(const Range& range) const { return std::min(range.low - low, high - range.high); }
  bool contains(const Range& range) const { return range.low > low && range.high < high; }
};

}  // namespace fastirls
