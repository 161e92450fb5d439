#include "text/records.h"

#include <array>
#include <cmath>
#include <numeric>

namespace fastirls {
namespace {

constexpr std::size_t kPartBytes = 1U << 19U;

bool ends_line(char c) { return c == '\n' || c == '\r'; }

// Control-Z ends some files from Windows.
bool is_padding(char c) { return c == ' ' || c == '\t' || c == '\x1a'; }

std::string_view trimmed(const char* first, const char* last) {
  while (first < last && is_padding(*first)) ++first;
  while (first < last && is_padding(last[-1])) --last;
  return {first, static_cast<std::size_t>(last - first)};
}

// In runs whose length is fixed, which compilers turn into vector code.
Index count_line_ends(const char* at, const char* end) {
  constexpr int kRun = 128;
  Index count = 0;
  for (; end - at >= kRun; at += kRun) {
    unsigned char in_run = 0;
    for (int i = 0; i < kRun; ++i)
      in_run += static_cast<int>(at[i] == '\n') | static_cast<int>(at[i] == '\r');
    count += in_run;
  }
  return count + std::count_if(at, end, ends_line);
}

struct Scanner {
  const char* at;
  const char* end;
  const Layout& layout;
  Index lines = 0;
  bool open_quote = false;
  bool swallowing = false;
  bool unclosed = false;

  bool ends_field(char c) const { return c == layout.separator || ends_line(c); }

  // A cell with more after its closing quote is taken as it stands.
  [[gnu::always_inline]] std::string_view field() {
    while (is_padding(*at) && *at != layout.separator) ++at;
    const char* first = at;
    const Index first_line = lines;
    if (*at == layout.quote) pass_quoted();
    if (open_quote) return {};
    const char* closed = at;
    pass_plain();
    if (closed != first && trimmed(closed, at).empty()) return trimmed(first + 1, closed - 1);
    unclosed = unclosed || lines > first_line;
    return trimmed(first, at);
  }

  // Eight bytes at a time, so that a cell's length is seldom a branch. Line ends are below 14.
  void pass_plain() {
    constexpr std::uint64_t kOnes = 0x0101010101010101U;
    for (std::uint64_t bytes = 0; __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__; at += 8) {
      std::memcpy(&bytes, at, 8);
      const std::uint64_t other = bytes ^ (kOnes * static_cast<unsigned char>(layout.separator));
      const std::uint64_t stops =
          (((other - kOnes) & ~other) | ((bytes - 14 * kOnes) & ~bytes)) & (kOnes << 7U);
      if (stops == 0) continue;
      at += __builtin_ctzll(stops) / 8;
      break;
    }
    while (!ends_field(*at)) ++at;
  }

  void pass_quoted() {
    Index separators = 0;
    Index rows = 0;
    for (++at; at < end && (*at != layout.quote || *++at == layout.quote); ++at) {
      if (layout.backslashes && *at == '\\' && at[1] == layout.quote) ++at;
      separators += static_cast<Index>(*at == layout.separator);
      if (!ends_line(*at)) continue;
      if (rows == 0 && std::memchr(at, layout.quote, end - at) == nullptr) at = end - 1;
      rows += static_cast<Index>(!ends_line(at[-1]));
      lines += static_cast<Index>(*at == '\r' || at[-1] != '\r');
    }
    open_quote = at == end;
    swallowing = swallowing || (rows > 0 && separators == rows * (layout.fields - 1));
  }

  // False at the end of the record.
  bool next_field() {
    if (open_quote) return false;
    const char c = *at++;
    if (c == layout.separator) return true;
    if (c == '\r' && at < end && *at == '\n') ++at;
    ++lines;
    return false;
  }
};

template <typename Values, typename Value>
bool has(const Values& values, const Value& value) {
  return std::find(values.begin(), values.end(), value) != values.end();
}

Cell interpret(std::string_view text, const Layout& layout, Column& column, bool is_text) {
  if (text.empty() || has(layout.missing, text)) return {kMissing};
  Cell cell = is_text ? Cell{kText, column.levels.code(text)} : read_cell(text, layout.notation);
  if ((cell.kind & (kInteger | kNumber)) != 0 && has(layout.missing_numbers, cell.value))
    return {kMissing};
  // A column that is declared to be numbers takes long ones too.
  if (cell.kind == kLong && (column.allowed & kText) == 0) cell.kind = kNumber;
  return cell;
}

// A short cell that was read lately. Categories and dates repeat, and most are found here.
struct Recent {
  std::array<std::uint64_t, 2> bytes{};
  Index field = -1;
  Cell cell;
};

constexpr unsigned kRecentBits = 12;

// Adds the next cell to its column, and says whether it had any content.
bool take_cell(Scanner& scanner, Column& column, bool is_text, Recent* recents, TextTable& part) {
  static constexpr char kMasks[2 * kSpareBytes + 1] =
      "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff";
  const Layout& layout = scanner.layout;
  const std::string_view text = scanner.field();
  Cell cell;
  if (text.empty() || text.size() > kSpareBytes) {
    cell = interpret(text, layout, column, is_text);
  } else {
    std::array<std::uint64_t, 2> bytes{};
    std::array<std::uint64_t, 2> mask{};
    std::memcpy(bytes.data(), text.data(), kSpareBytes);
    std::memcpy(mask.data(), kMasks + kSpareBytes - text.size(), kSpareBytes);
    bytes = {bytes[0] & mask[0], bytes[1] & mask[1]};
    constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15U;
    const std::uint64_t hash = ((bytes[1] + (column.field << 20U)) * kOdd + bytes[0]) * kOdd;
    Recent& recent = recents[hash >> (64 - kRecentBits)];
    if (recent.bytes[0] != bytes[0] || recent.bytes[1] != bytes[1] || recent.field != column.field)
      recent = {bytes, column.field, interpret(text, layout, column, is_text)};
    cell = recent.cell;
  }
  if ((cell.kind & ~column.allowed) == 0) {
    column.seen |= cell.kind;
  } else if (part.misfit_field < 0) {
    part.misfit_field = column.field;
    part.misfit = text;
  }
  column.values[part.rows] = cell.kind == kMissing ? layout.no_value : cell.value;
  return !text.empty();
}

// The same for most cells: a bare number, of a kind that its column has had. False for any other.
bool take_number(Scanner& scanner, Column& column, Index row) {
  const Layout& layout = scanner.layout;
  Cell cell;
  const char* last = read_number(scanner.at, layout.notation.point, cell);
  if (last == nullptr || !scanner.ends_field(*last) || (cell.kind & column.seen) == 0 ||
      (!layout.missing_numbers.empty() && has(layout.missing_numbers, cell.value)))
    return false;
  scanner.at = last;
  column.values[row] = cell.value;
  return true;
}

// Fills an empty table with the records that start before `limit`.
void read_part(Scanner scanner, const char* limit, TextTable& part) {
  std::vector<char> is_text;
  is_text.reserve(part.columns.size());
  for (const Column& column : part.columns) is_text.push_back(static_cast<char>(column.is_text()));
  std::vector<Recent> recents(1U << kRecentBits);
  const bool bare_numbers = scanner.layout.notation.point != scanner.layout.separator;
  for (part.end = scanner.at; scanner.at < limit; part.end = scanner.at) {
    Index field = 0;
    bool content = false;
    auto column = part.columns.begin();
    do {
      if (column == part.columns.end() || column->field != field) {
        content |= !scanner.field().empty();
      } else {
        const bool text = is_text[column - part.columns.begin()] != 0;
        content |= (!text && bare_numbers && (column->seen & (kInteger | kNumber)) != 0 &&
                    take_number(scanner, *column, part.rows)) ||
                   take_cell(scanner, *column, text, recents.data(), part);
        ++column;
      }
      ++field;
    } while (scanner.next_field());
    // A row of empty cells is one of missing values, but a blank line is none.
    content = content || (field > 1 && field == scanner.layout.fields);
    if (scanner.open_quote) part.misfit_field = -1;
    if (!scanner.open_quote && content && field != scanner.layout.fields) part.wrong_fields = field;
    if (scanner.open_quote || part.wrong_fields > 0 || part.misfit_field >= 0) return;
    if (scanner.swallowing && part.swallowing_line < 0) part.swallowing_line = part.line_count;
    if (scanner.unclosed && part.unclosed_line < 0) part.unclosed_line = part.line_count;
    if (content) part.lines[part.rows++] = static_cast<double>(part.line_count);
    part.line_count = scanner.lines;
  }
}

// Moves one column of the parts up to the table's, with one set of codes.
void join_column(std::vector<TextTable>& parts, std::size_t j, Column& all) {
  double* to = all.values;
  for (TextTable& part : parts) {
    const Column& own = part.columns[j];
    std::vector<double> codes{0};
    for (const std::string_view cell : own.levels.cells) codes.push_back(all.levels.code(cell));
    for (Index i = 0; i < part.rows && codes.size() > 1; ++i) {
      if (!std::isnan(own.values[i])) own.values[i] = codes[static_cast<Index>(own.values[i])];
    }
    std::memmove(to, own.values, part.rows * sizeof(double));
    to += part.rows;
  }
}

}  // namespace

double Levels::code(std::string_view cell) {
  const auto [entry, is_new] = codes.try_emplace(cell, static_cast<double>(cells.size() + 1));
  if (is_new) cells.push_back(cell);
  return entry->second;
}

bool Column::is_text() const {
  const auto within = [this](unsigned kinds) { return (seen & ~kinds) == 0; };
  return !within(kLogical) && !within(kInteger | kNumber) && !within(kDate | kClock | kZoned);
}

// Threads read parts of the text, each as if a record started at its first line. That is wrong only
// inside a quoted cell, and then the part is read again from where the one before it ended.
TextTable read_records(std::string_view text, const Layout& layout,
                       const std::vector<Column>& columns,
                       const std::function<double*(Index)>& room, const Executor& executor) {
  const char* end = text.data() + text.size();
  std::vector<const char*> starts{text.data()};
  while (starts.back() < end) {
    const char* near = starts.back() + std::min<Index>(kPartBytes, end - starts.back() - 1);
    starts.push_back(std::min(std::find(near, end, '\n'), end - 1) + 1);
  }
  const auto count = static_cast<Index>(starts.size()) - 1;
  const int workers = executor.workers_for(32 * static_cast<double>(text.size()));
  std::vector<Index> places(starts.size());
  run_tasks(executor, workers, count, [&](Index k, Worker&) {
    // A row has a byte for each field, and a record that is no row is written too.
    places[k + 1] = std::min(count_line_ends(starts[k], starts[k + 1]),
                             (starts[k + 1] - starts[k]) / layout.fields + 2);
  });
  std::partial_sum(places.begin(), places.end(), places.begin());
  double* const space = room(places.back() * static_cast<Index>(columns.size() + 1));
  TextTable table{columns, space};
  const auto table_at = [&](Index row) {
    TextTable part{table.columns, space + row};
    for (std::size_t j = 0; j < columns.size(); ++j)
      part.columns[j].values = part.lines + (j + 1) * places.back();
    return part;
  };
  const auto is_settled = [&](const TextTable& part) {
    bool settled = true;
    for (std::size_t j = 0; j < columns.size(); ++j) {
      const bool was_text = table.columns[j].is_text();
      table.columns[j].seen |= part.columns[j].seen;
      settled = settled && table.columns[j].is_text() == was_text;
    }
    return settled;
  };
  table = table_at(0);
  table.end = text.data();
  std::vector<TextTable> parts(starts.size() - 1);
  const auto read = [&](Index k, const char* from) {
    TextTable part = table_at(places[k]);
    read_part({from, end, layout}, starts[k + 1], part);
    parts[k] = std::move(part);
  };
  // The first part of a file shows most of the columns that are text. That of a huge block may hold
  // an unfinished record, and then no other is needed.
  const auto is_unseen = [](const Column& column) { return column.seen == 0; };
  const Index alone{count > 128 ||
                    (count > 0 && std::any_of(columns.begin(), columns.end(), is_unseen))};
  if (alone > 0) read(0, text.data());
  if (alone > 0 && !is_settled(parts[0])) read(0, text.data());
  if (alone > 0 && parts[0].end < starts[1]) parts.resize(1);
  run_tasks(executor, workers, static_cast<Index>(parts.size()) - alone,
            [&](Index k, Worker& worker) {
              worker.checkpoint();
              read(k + alone, starts[k + alone]);
            });
  for (std::size_t k = 1; k < parts.size(); ++k) {
    if (parts[k - 1].end < starts[k]) {
      parts.resize(k);
    } else if (parts[k - 1].end > starts[k]) {
      read(static_cast<Index>(k), parts[k - 1].end);
    }
  }
  if (std::count_if(parts.begin(), parts.end(), std::not_fn(is_settled)) > 0)
    return read_records(text, layout, table.columns, room, executor);

  run_tasks(executor, workers, static_cast<Index>(columns.size()),
            [&](Index j, Worker&) { join_column(parts, j, table.columns[j]); });
  for (const TextTable& part : parts) {
    for (Index i = 0; i < part.rows; ++i)
      table.lines[table.rows++] = part.lines[i] + static_cast<double>(table.line_count);
    for (const auto line : {&TextTable::swallowing_line, &TextTable::unclosed_line}) {
      if (table.*line < 0 && part.*line >= 0) table.*line = table.line_count + part.*line;
    }
    table.line_count += part.line_count;
    std::tie(table.end, table.wrong_fields, table.misfit_field, table.misfit) =
        std::tie(part.end, part.wrong_fields, part.misfit_field, part.misfit);
  }
  return table;
}

std::vector<Record> first_records(std::string_view text, const Layout& layout, std::size_t count) {
  std::vector<Record> records;
  Scanner scanner{text.data(), text.data() + text.size(), layout};
  while (scanner.at < scanner.end && records.size() < count) {
    // A record of only empty cells is left out, and needs no memory.
    std::vector<std::string_view> cells;
    std::size_t fields = 0;
    do {
      const std::string_view cell = scanner.field();
      ++fields;
      if (cell.empty()) continue;
      cells.resize(fields);
      cells.back() = cell;
    } while (scanner.next_field());
    if (scanner.open_quote || cells.empty()) continue;
    cells.resize(fields);
    records.push_back({std::move(cells), scanner.at, scanner.lines});
  }
  return records;
}

}  // namespace fastirls
