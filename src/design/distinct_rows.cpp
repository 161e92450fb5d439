#include "design/distinct_rows.h"

namespace fastirls {
namespace {

// A column of whole numbers, as one digit of a row's combination.
struct Digit {
  Numbers values;
  int low = 0;
  int levels = 0;
};

bool is_same_column(Numbers a, Numbers b) { return a.real == b.real && a.integer == b.integer; }

Numbers column_of(const Variable& variable) {
  return variable.codes == nullptr ? variable.values : Numbers{nullptr, variable.codes};
}

// The digits of the numbers get their ranges from the first `rows` rows. False if those are not
// whole, or make more than `most` combinations.
bool find_ranges(std::vector<Digit>& digits, Index rows, double most) {
  constexpr double kLargest = 1e9;
  double combinations = 1;
  for (Digit& digit : digits) {
    if (digit.levels == 0) {
      const ValueSummary found = kernels().summarise_values(digit.values, rows);
      if (!found.finite || found.fraction > 0 || magnitude(found.range) > kLargest) return false;
      digit.low = static_cast<int>(found.range.low);
      digit.levels = static_cast<int>(found.range.high - found.range.low) + 1;
    }
    combinations *= digit.levels;
    if (combinations > most) return false;
  }
  return true;
}

// How many rows have each combination. The last count is of those with a missing level.
std::vector<int> count_combinations(const std::vector<Digit>& digits, Index rows,
                                    const Executor& executor) {
  int combinations = 1;
  for (const Digit& digit : digits) combinations *= digit.levels;
  constexpr double kWorkPerValue = 8;
  const Index values = rows * static_cast<Index>(digits.size());
  const Index parts = std::min<Index>(
      executor.workers_for(kWorkPerValue * static_cast<double>(values)), rows / combinations);
  std::vector<std::vector<int>> counts(parts);
  const Index tiles = tiles_in(rows);
  run_tasks(executor, static_cast<int>(parts), parts, [&](Index part, Worker& worker) {
    counts[part].resize(combinations + 1);
    std::vector<int> cells(kTileRows);
    std::vector<int> whole(kTileRows);
    for (Index tile = part * tiles / parts; tile < (part + 1) * tiles / parts; ++tile) {
      if (tile % kTileRows == 0) worker.checkpoint();
      const Index count = std::min(kTileRows, rows - tile * kTileRows);
      int stride = 1;
      for (const Digit& digit : digits) {
        const Numbers own = digit.values.from(tile * kTileRows);
        if (own.real != nullptr)
          std::transform(own.real, own.real + count, whole.begin(),
                         [](double x) { return static_cast<int>(x); });
        kernels().add_levels(own.real == nullptr ? own.integer : whole.data(), count, digit.low,
                             digit.levels, stride, combinations, cells.data());
        stride *= digit.levels;
      }
      for (Index i = 0; i < count; ++i) ++counts[part][cells[i]];
    }
  });
  for (Index part = 1; part < parts; ++part)
    std::transform(counts[0].begin(), counts[0].end(), counts[part].begin(), counts[0].begin(),
                   std::plus<>());
  return std::move(counts[0]);
}

}  // namespace

std::optional<DistinctRows> distinct_rows(const std::vector<Term>& terms, Numbers y, Index rows,
                                          const Executor& executor) {
  // The response is the first digit. A variable that is in several terms has one.
  std::vector<Digit> digits{{y}};
  const auto place_of = [&](const Variable& variable) {
    const auto is_own = [&](const Digit& digit) {
      return is_same_column(digit.values, column_of(variable));
    };
    return std::find_if(digits.begin() + 1, digits.end(), is_own) - digits.begin();
  };
  constexpr std::size_t kMostDigits = 30;
  for (const Term& term : terms) {
    for (const Variable& variable : term) {
      const bool is_plain = variable.width == 1 && variable.kept.omitted == nullptr;
      if ((variable.codes == nullptr && !is_plain) || digits.size() > kMostDigits) return {};
      if (place_of(variable) == static_cast<Index>(digits.size()))
        digits.push_back({column_of(variable), variable.first_code, variable.levels});
    }
  }
  // Most data fail on their first rows.
  const double most = static_cast<double>(rows) / 2;
  std::vector<Digit> trial = digits;
  if (!find_ranges(trial, std::min(rows, kTileRows), most) || !find_ranges(digits, rows, most))
    return {};
  const std::vector<int> counts = count_combinations(digits, rows, executor);
  if (counts.back() > 0) return {};

  DistinctRows distinct{terms, {}, {}, std::vector<std::vector<int>>(digits.size())};
  for (int cell = 0; cell < static_cast<int>(counts.size()); ++cell) {
    if (counts[cell] == 0) continue;
    distinct.repeats.push_back(counts[cell]);
    int rest = cell;
    for (std::size_t k = 0; k < digits.size(); rest /= digits[k++].levels)
      distinct.values[k].push_back(digits[k].low + rest % digits[k].levels);
  }
  distinct.y = {nullptr, distinct.values[0].data()};
  for (Term& term : distinct.terms) {
    for (Variable& variable : term) {
      const int* own = distinct.values[place_of(variable)].data();
      if (variable.codes == nullptr) {
        variable.values = {nullptr, own};
      } else {
        variable.codes = own;
      }
    }
  }
  return distinct;
}

}  // namespace fastirls
