// Delimited text as columns. Any of LF, CRLF and CR ends a line, and so must the text.
#pragma once

#include <unordered_map>

#include "base/parallel.h"
#include "text/cells.h"

namespace fastirls {

struct Layout {
  char separator;
  // The null character if there is none.
  char quote;
  // Whether a quotation mark after a backslash is part of its cell.
  bool backslashes;
  Index fields;
  Notation notation;
  std::vector<std::string> missing;
  std::vector<double> missing_numbers;
  // The NaN that stands for them.
  double no_value;
};

// Distinct cells, numbered from 1 in the order in which they come.
struct Levels {
  std::vector<std::string_view> cells;
  std::unordered_map<std::string_view, double> codes;

  double code(std::string_view cell);
};

struct Column {
  Index field = 0;
  // Sets of kinds: those that the user allows, and those found so far.
  unsigned allowed = 0;
  unsigned seen = 0;
  // For text, they are codes.
  double* values = nullptr;
  Levels levels = {};

  bool is_text() const;
};

// Whole records. Their lines are counted from 0.
struct TextTable {
  std::vector<Column> columns;
  double* lines = nullptr;
  Index rows = 0;
  Index line_count = 0;
  const char* end = nullptr;
  // Why it ended early, if not at an open quote: a count of fields, or a cell that is not allowed.
  Index wrong_fields = 0;
  Index misfit_field = -1;
  std::string_view misfit{};
  // The first record whose quoted cell has all the separators of the rows that it may have
  // swallowed.
  Index swallowing_line = -1;
  // The first whose quoted cell runs over a line end to a quotation mark that does not end a cell.
  Index unclosed_line = -1;
};

// The columns are in the order of their fields. `room(count)` gives space for that many doubles.
TextTable read_records(std::string_view text, const Layout& layout,
                       const std::vector<Column>& columns,
                       const std::function<double*(Index)>& room, const Executor& executor);

struct Record {
  std::vector<std::string_view> cells;
  // Where the next one starts.
  const char* end;
  Index next_line;
};

// The first records that are not blank.
std::vector<Record> first_records(std::string_view text, const Layout& layout, std::size_t count);

}  // namespace fastirls
