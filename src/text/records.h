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
  Index fields;
  Notation notation;
  std::vector<std::string> missing;
  std::vector<double> missing_numbers;
};

struct Column {
  Index field = 0;
  // Sets of kinds: those that the user allows, and those found so far.
  unsigned allowed = 0;
  unsigned seen = 0;
  // With NaN where a cell is missing. For text, they are places among the levels.
  std::vector<double> values = {};
  std::vector<std::string_view> levels = {};
  std::unordered_map<std::string_view, double> places = {};

  bool is_text() const;
  double place(std::string_view text);
};

// The rows of a run of records. Its lines are counted from 0.
struct Part {
  std::vector<Column> columns;
  std::vector<Index> lines = {};
  Index line_count = 0;
  const char* end = nullptr;
  // Why it ended early, if not at an open quote: a count of fields, or a cell that is not allowed.
  Index wrong_fields = 0;
  Index misfit_field = -1;
  std::string_view misfit = {};
  // The first record whose quoted cell has all the separators of the rows that it may have swallowed.
  Index swallowing_line = -1;
};

// The parts, in order, of all the records that are whole. They agree on which columns are text.
// `columns` are in the order of their fields, and get the kinds that were seen.
std::vector<Part> read_records(std::string_view text, const Layout& layout,
                               std::vector<Column>& columns, const Executor& executor);

struct Record {
  std::vector<std::string_view> cells;
  // Where the next one starts.
  const char* end;
  Index next_line;
};

// The first records that are not blank.
std::vector<Record> first_records(std::string_view text, const Layout& layout, std::size_t count);

}  // namespace fastirls
