#include "text/records.h"

namespace fastirls {
namespace {

bool ends_line(char c) { return c == '\n' || c == '\r'; }

// Control-Z ends some files from Windows.
bool is_padding(char c) { return c == ' ' || c == '\t' || c == '\x1a'; }

class Scanner {
 public:
  Scanner(std::string_view text, char separator) : text_(text), separator_(separator) {}

  std::size_t position() const { return at_; }
  double lines_passed() const { return lines_; }
  bool done() const { return at_ >= text_.size(); }
  bool open_quote() const { return open_quote_; }

  // Moves to the end of a field, and says whether it had any content.
  bool pass_field() {
    while (!done() && text_[at_] != separator_ && is_padding(text_[at_])) ++at_;
    bool content = false;
    if (!done() && text_[at_] == '"') content = pass_quoted();
    const std::size_t start = at_;
    while (!done() && text_[at_] != separator_ && !ends_line(text_[at_])) ++at_;
    return content || at_ > start;
  }

  bool pass_separator() {
    if (done() || text_[at_] != separator_) return false;
    ++at_;
    return true;
  }

  // False if the text ends first, or where a line feed might yet follow a carriage return.
  bool pass_line_end() {
    if (done()) return false;
    const bool carriage_return = text_[at_++] == '\r';
    ++lines_;
    if (carriage_return && done()) return false;
    if (carriage_return && text_[at_] == '\n') ++at_;
    return true;
  }

 private:
  bool pass_quoted() {
    const std::size_t start = ++at_;
    open_quote_ = true;
    while (!done() && open_quote_) {
      if (ends_line(text_[at_])) {
        pass_line_end();
      } else if (text_[at_++] == '"') {
        open_quote_ = !done() && text_[at_] == '"';
        if (open_quote_) ++at_;
      }
    }
    return at_ > start + 1;
  }

  std::string_view text_;
  char separator_;
  std::size_t at_ = 0;
  double lines_ = 0;
  bool open_quote_ = false;
};

}  // namespace

Records split_records(std::string_view text, const Layout& layout, double first_line, bool at_end) {
  Records records;
  records.text.reserve(text.size() + 1);
  records.next_line = first_line;
  Scanner scanner(text, layout.separator);
  while (!scanner.done()) {
    bool blank = true;
    int passed = 0;
    int fields = 0;
    std::size_t end = 0;
    do {
      const bool content = scanner.pass_field();
      blank = blank && !content;
      if (++passed <= layout.fields || content) {
        fields = passed;
        end = scanner.position();
      }
    } while (scanner.pass_separator());
    if (scanner.open_quote() || (!scanner.pass_line_end() && !at_end)) break;
    if (!blank && records.next_line > layout.header_line) {
      records.text.append(text.substr(records.consumed, end - records.consumed)).push_back('\n');
      records.ends.push_back(records.text.size());
      records.lines.push_back(records.next_line);
      records.fields.push_back(fields);
    }
    records.consumed = scanner.position();
    records.next_line = first_line + scanner.lines_passed();
  }
  return records;
}

}  // namespace fastirls
