// The parser of delimited text, against the C library and against the cells that were written.
#include "helpers.h"

#include <cstdio>

#include "text/records.h"

using namespace fastirls;

namespace {

Cell cell_of(const std::string& text) {
  const std::string room = text + std::string(kSpareBytes, '\n');
  return read_cell({room.data(), text.size()}, {'.', ""});
}

// Three columns of any kind, from text that it keeps.
struct Parsed {
  Parsed(const std::string& records, int threads) : text(records + std::string(kSpareBytes, '\n')) {
    const auto room = [this](Index count) {
      space.assign(count, 0);
      return space.data();
    };
    constexpr unsigned kAny = 255;
    const Layout layout{',', '"', false, 3, {'.', ""}, {"NA"}, {}, kNaN};
    Executor executor;
    executor.threads = threads;
    table = read_records({text.data(), records.size()}, layout, {{0, kAny}, {1, kAny}, {2, kAny}},
                         room, executor);
  }

  std::string text;
  std::vector<double> space;
  TextTable table;
};

}  // namespace

TEST_CASE("a number of any length is the double that strtod() gives") {
  const arma::mat draws = Random(30).uniform(20000, 3);
  for (arma::uword i = 0; i < draws.n_rows; ++i) {
    const double value = draws(i, 0) * std::pow(10, 25 * draws(i, 1));
    const int digits = static_cast<int>(11 + 11 * draws(i, 2));
    char text[64];
    REQUIRE(std::snprintf(text, sizeof(text), i % 2 == 0 ? "%.*e" : "%.*f", digits, value) > 0);
    REQUIRE(cell_of(text).value == std::strtod(text, nullptr));
  }
}

TEST_CASE("dates follow the calendar, and times their zones") {
  CHECK(cell_of("2000-02-29").value == 11016.0 * 86400);
  CHECK(cell_of("1969-12-31T23:59").value == -60);
  CHECK(cell_of("1970-01-01 05:30:00.5+05:30").value == 0.5);
  for (const char* text : {"1900-02-29", "2021-04-31", "08-07-21", "2021-01-01T10", "1e", "-"})
    CHECK(cell_of(text).kind == kText);
}

TEST_CASE("quoted line ends, and text that comes late, do not depend on the threads' parts") {
  constexpr Index kRows = 60000;
  const std::vector<std::string> words{"a", "1,2,\n3", "\r\n\r\n7,8,9\n",
                                       "a longer cell, of words"};
  const std::vector<int> codes = Random(31).codes(kRows, 4);
  std::string records;
  for (Index i = 0; i < kRows; ++i) {
    records += std::to_string(i) + ",\"x" + words[codes[i] - 1] + "\"," +
               (i + 1 < kRows ? std::to_string(i % 3) : "late") + (i % 2 == 0 ? "\n" : "\r\n");
  }
  for (const int threads : {1, 3}) {
    const Parsed parsed(records, threads);
    REQUIRE(parsed.table.rows == kRows);
    const auto text_at = [&](Index j, Index i) {
      const Column& column = parsed.table.columns[j];
      return std::string(column.levels.cells.at(static_cast<Index>(column.values[i]) - 1));
    };
    for (Index i = 0; i + 1 < kRows; ++i) {
      REQUIRE(parsed.table.columns[0].values[i] == static_cast<double>(i));
      REQUIRE(text_at(1, i) == "x" + words[codes[i] - 1]);
      REQUIRE(text_at(2, i) == std::to_string(i % 3));
    }
  }
}

TEST_CASE("any bytes are read to their end, or up to a fault that is named") {
  const std::string bytes(",,,\n\n\r\"01.e-+: NA\xff\0", 19);
  for (int seed = 0; seed < 3000; ++seed) {
    std::string records;
    for (const int code : Random(seed).codes(seed % 40, 19)) records += bytes[code - 1];
    records += "\n\n";
    const Parsed parsed(records, 1);
    const TextTable& table = parsed.table;
    const std::string_view rest = std::string_view(records).substr(table.end - parsed.text.data());
    REQUIRE((rest.empty() || table.wrong_fields > 0 || rest.find('"') != std::string_view::npos));
    REQUIRE(table.rows <= table.line_count);
  }
}
