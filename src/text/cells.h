// What one cell of a text file holds.
#pragma once

#include <string>
#include <string_view>
#include <vector>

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

// The end of the plain number that starts here, or null. Some other character must follow it.
const char* read_number(const char* at, char point, Cell& cell);

// The character after `text` must be readable, and no part of a number or a time.
Cell read_cell(std::string_view text, const Notation& notation);

}  // namespace fastirls
