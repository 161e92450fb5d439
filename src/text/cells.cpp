#include "text/cells.h"

#include <charconv>
#include <cstdlib>

namespace fastirls {
namespace {

// Groups have three digits, or two before the last, as in India.
Cell read_grouped(std::string text, const Notation& notation) {
  const std::string& mark = notation.thousands;
  std::size_t at = text.find_first_not_of("0123456789", text.find_first_not_of("+-"));
  const std::size_t lead = at - text.find_first_not_of("+-");
  if (lead < 1 || lead > 3 || text[at - lead] == '0') return {};
  std::size_t digits = 2;
  for (; at < text.size() && text.compare(at, mark.size(), mark) == 0; at += digits) {
    text.erase(at, mark.size());
    digits = std::min(text.find_first_not_of("0123456789", at), text.size()) - at;
    if (digits < 2 || digits > 3) return {};
  }
  const std::size_t size = text.size();
  text.resize(size + kSpareBytes);
  Cell cell;
  const char* end = read_number(text.c_str(), notation.point, cell);
  return digits == 3 && end == text.c_str() + size ? cell : Cell{};
}

// Years are counted from March, so that a leap day is the last of its year.
int days_from_1970(int year, int month, int day) {
  const int y = year - static_cast<int>(month < 3);
  return 365 * y + y / 4 - y / 100 + y / 400 + (153 * ((month + 9) % 12) + 2) / 5 + day - 719469;
}

Cell read_time(const char* at, const char* end) {
  const int year = take_whole(at, 4, 4);
  const char dash = *at == '/' ? '/' : '-';
  const int month = year > 0 && take(at, dash) ? take_whole(at, 1, 2) : -1;
  const int day = month >= 1 && month <= 12 && take(at, dash) ? take_whole(at, 1, 2) : -1;
  const int days = days_from_1970(year, month, day);
  if (day < 1 || days >= days_from_1970(year + month / 12, month % 12 + 1, 1)) return {};
  if (at == end) return {kDate, 86400.0 * days};
  const int hour = take(at, 'T') || take(at, ' ') ? take_whole(at, 1, 2) : -1;
  const int minute = take(at, ':') ? take_whole(at, 2, 2) : -1;
  Cell second;
  // ISO 8601 allows a decimal comma.
  if (take(at, ':'))
    at =
        is_digit(*at) ? read_number(at, end - at > 2 && at[2] == ',' ? ',' : '.', second) : nullptr;
  if (at == nullptr || hour < 0 || hour > 24 || minute < 0 || minute > 59 || second.value >= 61)
    return {};
  const double clock = 86400.0 * days + 3600 * hour + 60 * minute + second.value;
  if (at >= end) return at == end ? Cell{kClock, clock} : Cell{};
  take(at, ' ');
  const std::string_view zone(at, end - at);
  if (zone == "Z" || zone == "UTC" || zone == "GMT") return {kZoned, clock};
  if (!take(at, '+') && !take(at, '-')) return {};
  const bool joined = zone.size() == 5;
  int offset = joined ? take_whole(at, 4, 4) : 100 * take_whole(at, 2, 2);
  if (!joined && zone.size() == 6 && is_digit(end[-1]) && is_digit(end[-2]) && take(at, ':'))
    offset += take_whole(at, 2, 2);
  const int seconds = 3600 * (offset / 100) + 60 * (offset % 100);
  if (at != end || offset < 0 || offset > 1800 || offset % 100 > 59) return {};
  return {kZoned, clock + (zone[0] == '+' ? -seconds : seconds)};
}

}  // namespace

double convert_slowly(std::string_view text, char point) {
#ifdef __cpp_lib_to_chars
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc() && end == text.data() + text.size()) return value;
#endif
  std::string copy(text);
  std::replace(copy.begin(), copy.end(), point, '.');
  return std::strtod(copy.c_str(), nullptr);
}

Cell read_cell(std::string_view text, const Notation& notation) {
  const char* end = text.data() + text.size();
  Cell cell;
  // A bare cell between commas has no decimal comma.
  if (read_number(text.data(), *end == notation.point ? '\n' : notation.point, cell) == end)
    return cell;
  if (cell = read_time(text.data(), end); cell.kind != kText) return cell;
  if (text == "TRUE" || text == "True" || text == "true") return {kLogical, 1};
  if (text == "FALSE" || text == "False" || text == "false") return {kLogical, 0};
  if (text == "NaN" || text == "nan") return {kNumber, kNaN};
  const std::string_view word = text.substr(text.find_first_of("+-") == 0 ? 1 : 0);
  if (word == "Inf" || word == "inf" || word == "Infinity")
    return {kNumber, text[0] == '-' ? -kInfinity : kInfinity};
  return notation.thousands.empty() ? Cell{} : read_grouped(std::string(text), notation);
}

}  // namespace fastirls
