// Cuts delimited text into whole records, so that a parser can be given a block at a time and can
// neither skip nor merge a row unnoticed. It does not read the values.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace fastirls {

struct Records {
  // The records that are not blank, each ended by a line feed.
  std::string text;
  // For each: where it ends in `text`, the line on which it starts, and its count of fields.
  std::vector<std::size_t> ends;
  std::vector<double> lines;
  std::vector<int> fields;
  // Where the unfinished last record starts.
  std::size_t consumed = 0;
  double next_line = 0;
};

struct Layout {
  char separator;
  // Empty fields beyond this many are cut off.
  int fields;
  // Records up to the one that starts on this line are left out.
  double header_line;
};

// Any of LF, CRLF and CR ends a line.
// With `at_end` the text needs no final line end, and is only left unfinished by an open quote.
Records split_records(std::string_view text, const Layout& layout, double first_line, bool at_end);

}  // namespace fastirls
