// One pass over a model frame finds its incomplete rows and a checksum of each column.
#include "bindings/deferred.h"

#include <array>

#include "simd/kernels.h"

using namespace fastirls;

namespace {

// Checksums of strings, by their text in UTF-8, so that a saved fit keeps them in another locale.
class TextSums {
 public:
  std::uint64_t operator()(SEXP string) {
    auto& [known, sum] = recent_[(reinterpret_cast<std::size_t>(string) >> 3U) % recent_.size()];
    if (known != string) {
      known = string;
      sum = string == NA_STRING ? 1 : of_text(string);
    }
    return sum;
  }

 private:
  static std::uint64_t of_text(SEXP string) {
    const char* text = CHAR(string);
    if (Rf_getCharCE(string) != CE_BYTES) {
      // What the locale cannot translate comes back as <xx>, and is better taken as it is.
      const char* translated = Rf_translateCharUTF8(string);
      if (std::strchr(translated, '<') == nullptr) text = translated;
    }
    std::uint64_t sum = kMixer;
    for (; *text != '\0'; ++text) sum = mixed(sum, static_cast<unsigned char>(*text));
    return sum;
  }

  std::array<std::pair<SEXP, std::uint64_t>, 1024> recent_{};
};

// Adds the strings to a checksum, and lists the rows in which one is NA.
void scan_strings(SEXP strings, Index rows, std::uint64_t& sum, std::vector<int>& incomplete) {
  TextSums sum_of;
  const SEXP* string = STRING_PTR_RO(strings);
  const Index length = Rf_xlength(strings);
  for (Index i = 0; i < length; ++i) {
    sum = mixed(sum, sum_of(string[i]));
    if (string[i] == NA_STRING) incomplete.push_back(static_cast<int>(i % rows + 1));
  }
}

// One column of numbers, which may be one of a matrix's.
struct NumberColumn {
  Numbers values;
  R_xlen_t owner;
};

// Each block is tested for NA while the checksum has it in cache.
std::uint64_t scan_numbers(Numbers values, Index first, Index count, std::vector<bool>& marks) {
  constexpr Index kBlockRows = 2048;
  const Kernels& k = kernels();
  std::uint64_t sum = 0;
  for (Index at = 0; at < count; at += kBlockRows) {
    const Index size = std::min(kBlockRows, count - at);
    const Numbers block = values.from(first + at);
    sum = mixed(sum, block.real != nullptr ? k.checksum(block.real, size * Index{sizeof(double)})
                                           : k.checksum(block.integer, size * Index{sizeof(int)}));
    if (k.all_finite(block, size)) continue;
    marks.resize(count);
    for (Index i = 0; i < size; ++i) {
      if (std::isnan(block[i])) marks[at + i] = true;
    }
  }
  return sum;
}

// A double holds 53 bits.
double as_double(std::uint64_t sum) { return static_cast<double>(sum >> 11U); }

}  // namespace

double fastirls::column_checksum(Numbers values, Index rows) {
  std::uint64_t sum = 0;
  std::vector<bool> unused;
  for (Index first = 0; first < rows; first += kRowsPerTask)
    sum = mixed(sum, scan_numbers(values, first, std::min(kRowsPerTask, rows - first), unused));
  return as_double(sum);
}

// `incomplete` counts from 1. A factor's checksum covers its levels too.
Rcpp::List scan_columns(SEXP columns, int rows, int threads) {
  std::vector<NumberColumn> numeric;
  std::vector<std::uint64_t> sums(Rf_xlength(columns));
  std::vector<int> incomplete;
  for (R_xlen_t j = 0; j < Rf_xlength(columns) && rows > 0; ++j) {
    SEXP column = VECTOR_ELT(columns, j);
    if (TYPEOF(column) == STRSXP) {
      scan_strings(column, rows, sums[j], incomplete);
      continue;
    }
    if (SEXP levels = Rf_getAttrib(column, R_LevelsSymbol); TYPEOF(levels) == STRSXP) {
      std::vector<int> unused;
      scan_strings(levels, rows, sums[j], unused);
    }
    const Index length = Rf_xlength(column);
    for (Index at = 0; at + rows <= length; at += rows)
      numeric.push_back({numbers(column, length).from(at), j});
  }

  const Index runs = (rows + kRowsPerTask - 1) / kRowsPerTask;
  const auto width = static_cast<Index>(numeric.size());
  std::vector<std::vector<bool>> marks(runs);
  std::vector<std::uint64_t> parts(runs * width);
  for_runs(rows, width, threads, [&](Index first, Index count) {
    const Index run = first / kRowsPerTask;
    for (Index s = 0; s < width; ++s)
      parts[run * width + s] = scan_numbers(numeric[s].values, first, count, marks[run]);
  });

  const bool from_strings = !incomplete.empty();
  for (Index run = 0; run < runs; ++run) {
    for (Index s = 0; s < width; ++s)
      sums[numeric[s].owner] = mixed(sums[numeric[s].owner], parts[run * width + s]);
    for (Index i = 0; i < static_cast<Index>(marks[run].size()); ++i) {
      if (marks[run][i]) incomplete.push_back(static_cast<int>(run * kRowsPerTask + i + 1));
    }
  }
  if (from_strings) {
    std::sort(incomplete.begin(), incomplete.end());
    incomplete.erase(std::unique(incomplete.begin(), incomplete.end()), incomplete.end());
  }
  std::vector<double> checksums;
  checksums.reserve(sums.size());
  for (const std::uint64_t sum : sums) checksums.push_back(as_double(sum));
  return Rcpp::List::create(Rcpp::Named("incomplete") = incomplete,
                            Rcpp::Named("checksums") = checksums);
}

// The positions, counted from 1, at which two lists hold the very same object.
std::vector<int> shared_elements(SEXP first, SEXP second) {
  std::vector<int> positions;
  for (R_xlen_t j = 0; j < std::min(Rf_xlength(first), Rf_xlength(second)); ++j) {
    if (VECTOR_ELT(first, j) == VECTOR_ELT(second, j)) positions.push_back(static_cast<int>(j + 1));
  }
  return positions;
}
