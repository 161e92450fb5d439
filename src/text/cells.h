// What one cell of a text file holds. Any text here must be followed by kSpareBytes that can be
// read.
#pragma once

#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "base/tile.h"

namespace fastirls {

// Bits, so that a set of them describes a column. R/source-text-types.R has the same numbers.
enum Kind : unsigned {
  kMissing = 0,
  kLogical = 1,
  kInteger = 2,
  kNumber = 4,
  kDate = 8,
  kClock = 16,
  kZoned = 32,
  // A whole number with more digits than a double keeps.
  kLong = 64,
  kText = 128
};

// Dates and times are in seconds from 1970, as if on the clock of UTC unless they name a zone.
struct Cell {
  Kind kind = kText;
  double value = 0;
};

struct Notation {
  char point;
  std::string thousands;
};

constexpr std::size_t kSpareBytes = 16;

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

inline bool take(const char*& at, char c) {
  const bool found = *at == c;
  at += static_cast<int>(found);
  return found;
}

// Appends the digits to `value`, and returns their count.
inline Index take_digits(const char*& at, std::uint64_t& value) {
  const char* first = at;
  for (; is_digit(*at); ++at) value = 10 * value + (*at - '0');
  return at - first;
}

// The same for a run that may be long, eight bytes at a time, so that its length is no branch.
inline Index take_many_digits(const char*& at, std::uint64_t& value) {
  if (__BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__) return take_digits(at, value);
  static constexpr std::uint64_t kTens[] = {1,      10,      100,      1000,     10000,
                                            100000, 1000000, 10000000, 100000000};
  const char* first = at;
  for (unsigned count = 8; count == 8; at += count) {
    std::uint64_t bytes = 0;
    std::memcpy(&bytes, at, 8);
    bytes ^= 0x3030303030303030U;
    const std::uint64_t others = ((bytes + 0x7676767676767676U) | bytes) & 0x8080808080808080U;
    count = others == 0 ? 8 : __builtin_ctzll(others) / 8;
    bytes = bytes << (32 - 4 * count) << (32 - 4 * count);
    // Neighbours are joined into numbers of two digits, then of four and of eight.
    bytes = (10 * bytes + (bytes >> 8U)) & 0x00ff00ff00ff00ffU;
    bytes = (100 * bytes + (bytes >> 16U)) & 0x0000ffff0000ffffU;
    value = kTens[count] * value + ((10000 * bytes + (bytes >> 32U)) & 0xffffffffU);
  }
  return at - first;
}

// Negative unless there are from `fewest` to `most` digits.
inline int take_whole(const char*& at, Index fewest, Index most) {
  std::uint64_t value = 0;
  const Index count = take_digits(at, value);
  return count < fewest || count > most ? -1 : static_cast<int>(value);
}

double convert_slowly(std::string_view text, char point);

// The end of the plain number that starts here, or null.
[[gnu::always_inline]] inline const char* read_number(const char* at, char point, Cell& cell) {
  static constexpr double kPowers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                       1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  static constexpr double kSigns[] = {1, -1};
  const int negative = static_cast<int>(*at == '-');
  at += negative | static_cast<int>(*at == '+');
  const char* start = at;
  std::uint64_t digits = 0;
  const Index whole = take_digits(at, digits);
  const Index decimals = take(at, point) ? take_many_digits(at, digits) : 0;
  if (whole + decimals == 0) return nullptr;
  Index exponent = -decimals;
  if (*at == 'e' || *at == 'E') {
    const bool down = !take(++at, '+') && take(at, '-');
    const int power = take_whole(at, 1, 4);
    if (power < 0) return nullptr;
    exponent += down ? -power : power;
  }
  // One operation on two exact doubles is rounded correctly.
  auto value = static_cast<double>(static_cast<std::int64_t>(digits));
  if (whole + decimals > 19 || digits > (std::uint64_t{1} << 53U) || std::abs(exponent) > 22) {
    value = convert_slowly({start, static_cast<std::size_t>(at - start)}, point);
  } else if (exponent != 0) {
    value = exponent < 0 ? value / kPowers[-exponent] : value * kPowers[exponent];
  }
  cell = {kNumber, kSigns[negative] * value};
  if (at == start + whole)
    cell.kind = value >= 1e15 ? kLong : (value < 0x1p31 ? kInteger : kNumber);
  return at;
}

// The character after `text` must be no digit.
Cell read_cell(std::string_view text, const Notation& notation);

}  // namespace fastirls
