#include "text/records.h"

namespace fastirls {
namespace {

constexpr std::size_t kPartBytes = 1U << 18U;

bool ends_line(char c) { return c == '\n' || c == '\r'; }

// Control-Z ends some files from Windows.
bool is_padding(char c) { return c == ' ' || c == '\t' || c == '\x1a'; }

std::string_view trimmed(const char* first, const char* last) {
  while (first < last && is_padding(*first)) ++first;
  while (first < last && is_padding(last[-1])) --last;
  return {first, static_cast<std::size_t>(last - first)};
}

struct Scanner {
  const char* at;
  const char* end;
  const Layout& layout;
  Index lines = 0;
  bool open_quote = false;
  bool swallowing = false;

  bool ends_field(char c) const { return c == layout.separator || ends_line(c); }

  // A cell with more after its closing quote is taken as it stands.
  std::string_view field() {
    while (is_padding(*at) && *at != layout.separator) ++at;
    const char* first = at;
    if (*at == layout.quote) pass_quoted();
    if (open_quote) return {};
    const char* closed = at;
    while (!ends_field(*at)) ++at;
    if (closed == first || !trimmed(closed, at).empty()) return trimmed(first, at);
    return trimmed(first + 1, closed - 1);
  }

  void pass_quoted() {
    Index separators = 0;
    Index rows = 0;
    for (++at; at < end && (*at != layout.quote || *++at == layout.quote); ++at) {
      separators += static_cast<Index>(*at == layout.separator);
      if (!ends_line(*at)) continue;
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

// Adds the next cell to its column, and says whether it had any content.
bool take_cell(Scanner& scanner, Column& column, bool is_text, Part& part) {
  const Layout& layout = scanner.layout;
  const char* first = scanner.at;
  Cell cell;
  std::string_view text;
  const char point = layout.notation.point;
  const char* last = is_text || point == layout.separator ? nullptr : read_number(first, point, cell);
  if (last != nullptr && scanner.ends_field(*last)) {
    text = {first, static_cast<std::size_t>(last - first)};
    scanner.at = last;
  } else if (text = scanner.field(); text.empty() || has(layout.missing, text)) {
    cell.kind = kMissing;
  } else {
    cell = is_text ? Cell{kText, column.place(text)} : read_cell(text, layout.notation);
  }
  if ((cell.kind & (kInteger | kNumber)) != 0 && has(layout.missing_numbers, cell.value))
    cell.kind = kMissing;
  // A column that is declared to be numbers takes long ones too.
  if (cell.kind == kLong && (column.allowed & kText) == 0) cell.kind = kNumber;
  if ((cell.kind & ~column.allowed) == 0) {
    column.seen |= cell.kind;
  } else if (part.misfit_field < 0) {
    part.misfit_field = column.field;
    part.misfit = text;
  }
  column.values.push_back(cell.kind == kMissing ? kNaN : cell.value);
  return !text.empty();
}

// The records that start before `limit`.
Part read_part(Scanner scanner, const char* limit, const std::vector<Column>& columns) {
  Part part{columns};
  std::vector<char> is_text;
  is_text.reserve(columns.size());
  for (const Column& column : columns) is_text.push_back(static_cast<char>(column.is_text()));
  for (part.end = scanner.at; scanner.at < limit; part.end = scanner.at) {
    Index field = 0;
    std::size_t k = 0;
    bool content = false;
    do {
      const bool wanted = k < columns.size() && columns[k].field == field;
      content |= wanted ? take_cell(scanner, part.columns[k], is_text[k] != 0, part)
                        : !scanner.field().empty();
      k += static_cast<std::size_t>(wanted);
      ++field;
    } while (scanner.next_field());
    if (scanner.open_quote) part.misfit_field = -1;
    if (!scanner.open_quote && content && field != scanner.layout.fields) part.wrong_fields = field;
    const bool faulty = scanner.open_quote || part.wrong_fields > 0 || part.misfit_field >= 0;
    if (faulty || !content) {
      for (std::size_t j = 0; j < k; ++j) part.columns[j].values.pop_back();
      if (faulty) break;
    } else {
      if (scanner.swallowing && part.swallowing_line < 0) part.swallowing_line = part.line_count;
      if (part.lines.empty()) {
        const auto rows = 2 * (limit - part.end) / (scanner.at - part.end);
        for (Column& column : part.columns) column.values.reserve(rows);
      }
      part.lines.push_back(part.line_count);
    }
    part.line_count = scanner.lines;
  }
  return part;
}

}  // namespace

bool Column::is_text() const {
  const auto within = [this](unsigned kinds) { return (seen & ~kinds) == 0; };
  return !within(kLogical) && !within(kInteger | kNumber) && !within(kDate | kClock | kZoned);
}

double Column::place(std::string_view text) {
  const auto [entry, is_new] = places.try_emplace(text, static_cast<double>(levels.size()));
  if (is_new) levels.push_back(text);
  return entry->second;
}

// Each part is read as if a record started at its first line. That is wrong only inside a quoted
// cell, and then it is read again from where the part before it ended.
std::vector<Part> read_records(std::string_view text, const Layout& layout,
                               std::vector<Column>& columns, const Executor& executor) {
  const char* end = text.data() + text.size();
  std::vector<const char*> starts{text.data()};
  while (starts.back() < end) {
    const char* near = starts.back() + std::min<Index>(kPartBytes, end - starts.back() - 1);
    starts.push_back(std::min(std::find(near, end, '\n'), end - 1) + 1);
  }
  std::vector<Part> parts(starts.size() - 1);
  const auto read = [&](std::size_t k, const char* from) {
    parts[k] = read_part({from, end, layout}, starts[k + 1], columns);
  };
  run_tasks(executor, executor.workers_for(32 * static_cast<double>(text.size())),
            static_cast<Index>(parts.size()), [&](Index k, Worker& worker) {
              worker.checkpoint();
              read(k, starts[k]);
            });
  for (std::size_t k = 1; k < parts.size(); ++k) {
    if (parts[k - 1].end < starts[k]) {
      parts.resize(k);
    } else if (parts[k - 1].end > starts[k]) {
      read(k, parts[k - 1].end);
    }
  }
  bool became_text = false;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    const bool was_text = columns[j].is_text();
    for (const Part& part : parts) columns[j].seen |= part.columns[j].seen;
    became_text = became_text || columns[j].is_text() != was_text;
  }
  return became_text ? read_records(text, layout, columns, executor) : std::move(parts);
}

std::vector<Record> first_records(std::string_view text, const Layout& layout, std::size_t count) {
  std::vector<Record> records;
  Scanner scanner{text.data(), text.data() + text.size(), layout};
  while (scanner.at < scanner.end && records.size() < count) {
    std::vector<std::string_view> cells{scanner.field()};
    while (scanner.next_field()) cells.push_back(scanner.field());
    const bool blank = std::all_of(cells.begin(), cells.end(), [](auto x) { return x.empty(); });
    if (!scanner.open_quote && !blank) records.push_back({cells, scanner.at, scanner.lines});
  }
  return records;
}

}  // namespace fastirls
