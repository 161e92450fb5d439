// Scans and copies of a model frame's columns, for which R's own functions are too slow.
#include "bindings/r_vectors.h"

#include <unordered_map>

#include "design/kept_rows.h"

using namespace fastirls;

namespace {

template <typename T>
std::function<void()> copier(const std::vector<int>& omitted, Index rows, const T* in, T* out) {
  return [&omitted, rows, in, out] {
    for_kept_runs(
        omitted.data(), static_cast<Index>(omitted.size()), rows,
        [&](Index from, Index to, Index count) { std::copy_n(in + from, count, out + to); });
  };
}

}  // namespace

// What each element of a list is. "numeric" is a vector of numbers with no class, and "other" any
// other numbers, such as a date or a matrix.
Rcpp::CharacterVector column_kinds(SEXP columns) {
  const auto kind_of = [](SEXP x) {
    if (TYPEOF(x) == STRSXP) return "character";
    if (TYPEOF(x) == LGLSXP) return "logical";
    if (TYPEOF(x) != REALSXP && TYPEOF(x) != INTSXP) return "invalid";
    if (Rf_isFactor(x) == TRUE) return Rf_inherits(x, "ordered") == TRUE ? "ordered" : "factor";
    if (TYPEOF(x) == REALSXP && Rf_inherits(x, "integer64") == TRUE) return "integer64";
    return Rf_isObject(x) == TRUE || Rf_isArray(x) == TRUE ? "other" : "numeric";
  };
  Rcpp::CharacterVector kinds(TYPEOF(columns) == VECSXP ? Rf_xlength(columns) : 0);
  for (R_xlen_t j = 0; j < kinds.size(); ++j) kinds[j] = kind_of(VECTOR_ELT(columns, j));
  return kinds;
}

// Vectors without the rows in `omitted`, which is increasing. They keep their attributes, and get
// their `names` here, since R would copy them again to set those.
Rcpp::List without_rows(const Rcpp::List& columns, const std::vector<int>& omitted, int threads,
                        SEXP names = R_NilValue) {
  Rcpp::List result(columns.size());
  std::vector<std::function<void()>> copies;
  double work = 0;
  for (R_xlen_t j = 0; j < columns.size(); ++j) {
    SEXP in = columns[j];
    const Index rows = Rf_xlength(in);
    if (!omitted.empty() && omitted.back() > rows) Rcpp::stop("a column is shorter than the frame");
    result[j] = unmapped_vector(TYPEOF(in), rows - static_cast<Index>(omitted.size()), names);
    SEXP out = result[j];
    Rf_copyMostAttrib(in, out);
    work += 32 * static_cast<double>(rows);
    if (TYPEOF(in) == STRSXP) {
      for_kept_runs(omitted.data(), static_cast<Index>(omitted.size()), rows,
                    [&](Index from, Index to, Index count) {
                      for (Index i = 0; i < count; ++i)
                        SET_STRING_ELT(out, to + i, STRING_ELT(in, from + i));
                    });
    } else if (TYPEOF(in) == INTSXP && DATAPTR_OR_NULL(in) == nullptr) {
      // Automatic row names are a sequence that R has not written out.
      for_kept_runs(omitted.data(), static_cast<Index>(omitted.size()), rows,
                    [&](Index from, Index to, Index count) {
                      INTEGER_GET_REGION(in, from, count, INTEGER(out) + to);
                    });
    } else if (TYPEOF(in) == REALSXP) {
      copies.push_back(copier(omitted, rows, REAL_RO(in), REAL(out)));
    } else {
      copies.push_back(copier(omitted, rows, integers(in, rows), INTEGER(out)));
    }
  }
  const Executor executor = executor_with(threads);
  map_vectors(result, executor);
  run_tasks(executor, executor.workers_for(work), static_cast<Index>(copies.size()),
            [&](Index j, Worker&) { copies[j](); });
  return result;
}

// Which of a factor's levels occur. It stops at the row that completes the set.
std::vector<bool> levels_present(SEXP codes, int levels) {
  const Index rows = Rf_xlength(codes);
  const int* code = integers(codes, rows);
  std::vector<bool> present(levels);
  int unseen = levels;
  for (Index i = 0; i < rows && unseen > 0; ++i) {
    if (code[i] < 1 || code[i] > levels || present[code[i] - 1]) continue;
    present[code[i] - 1] = true;
    --unseen;
  }
  return present;
}

// For each vector of codes from 1 to its count, the sums of weights * exp(offset) by code. Either
// may be NULL. A row without weight may hold anything.
Rcpp::List sums_by_code(const Rcpp::List& codes, const std::vector<int>& counts, SEXP weights,
                        SEXP offset) {
  const Index rows = counts.empty() ? 0 : Rf_xlength(codes[0]);
  const Numbers prior = optional_numbers(weights, rows);
  const Numbers logarithms = optional_numbers(offset, rows);
  std::vector<const int*> columns;
  std::vector<std::vector<double>> sums;
  for (const int count : counts) {
    columns.push_back(integers(codes[static_cast<Index>(sums.size())], rows));
    sums.emplace_back(count);
  }
  std::vector<double> values(kTileStride, 1);
  for (Index first = 0; first < rows; first += kTileRows) {
    const Index length = std::min(kTileRows, rows - first);
    if (logarithms) {
      kernels().read(logarithms.from(first), length, 0, 1, values.data());
      kernels().exponentials(values.data(), padded(length), values.data());
    }
    for (Index i = 0; i < length; ++i) {
      const double weight = prior ? prior[first + i] : 1;
      for (std::size_t k = 0; k < columns.size() && weight != 0; ++k) {
        const int code = columns[k][first + i];
        if (code >= 1 && code <= counts[k]) sums[k][code - 1] += weight * values[i];
      }
    }
  }
  return Rcpp::wrap(sums);
}

// The strings as R stores them, each once, and every row's place among them. The same text in two
// encodings is stored twice; the caller merges those.
Rcpp::List distinct_strings(SEXP strings) {
  constexpr std::size_t kSlots = 4093;
  const Index rows = Rf_xlength(strings);
  const SEXP* string = STRING_PTR_RO(strings);
  const Rcpp::RObject places = fresh_vector(INTSXP, rows);
  int* place = INTEGER(places);
  std::vector<SEXP> distinct;
  std::unordered_map<SEXP, int> known;
  std::vector<std::pair<SEXP, int>> recent(kSlots);
  for (Index i = 0; i < rows; ++i) {
    std::pair<SEXP, int>& slot = recent[reinterpret_cast<std::size_t>(string[i]) % kSlots];
    if (slot.first != string[i]) {
      const auto [entry, is_new] =
          known.try_emplace(string[i], static_cast<int>(distinct.size() + 1));
      if (is_new) distinct.push_back(string[i]);
      slot = *entry;
    }
    place[i] = slot.second;
  }
  const Rcpp::RObject values = fresh_vector(STRSXP, static_cast<Index>(distinct.size()));
  for (Index k = 0; k < Rf_xlength(values); ++k) SET_STRING_ELT(values, k, distinct[k]);
  return Rcpp::List::create(Rcpp::Named("values") = values, Rcpp::Named("places") = places);
}

// The values of a bit64::integer64 vector, whose doubles hold the bits of 64-bit integers.
SEXP integer64_values(SEXP x) {
  const Index rows = Rf_xlength(x);
  const Rcpp::RObject out = fresh_doubles(rows);
  const double* bits = REAL_RO(x);
  double* values = REAL(out);
  for (Index i = 0; i < rows; ++i) {
    std::int64_t value = 0;
    std::memcpy(&value, bits + i, sizeof(value));
    values[i] =
        value == std::numeric_limits<std::int64_t>::min() ? NA_REAL : static_cast<double>(value);
  }
  return out;
}

// The range of the first `count` values, their largest distance from a whole number, and whether
// all are finite.
Rcpp::NumericVector summarise_values(SEXP x, double count) {
  const ValueSummary found = kernels().summarise_values(
      numbers(x, Rf_xlength(x)), std::min<Index>(Rf_xlength(x), static_cast<Index>(count)));
  return Rcpp::NumericVector::create(
      Rcpp::Named("low") = found.range.low, Rcpp::Named("high") = found.range.high,
      Rcpp::Named("fraction") = found.fraction, Rcpp::Named("finite") = found.finite);
}

// A new double vector of the values of x. A factor gives 0 for its first level and 1 for the
// others.
SEXP double_rows(SEXP x, int rows, SEXP names, int threads) {
  const Rcpp::RObject out = fresh_doubles(rows, names, threads);
  double* to = REAL(out);
  const Numbers from = numbers(x, rows);
  const bool is_factor = Rf_isFactor(x) == TRUE;
  for_runs(rows, 1, threads, [&](Index first, Index count) {
    for (Index at = first; at < first + count; at += kTileRows) {
      // The kernel writes whole vectors, so it cannot write to the end of R's.
      double values[kTileRows] = {};
      const Index length = std::min(kTileRows, first + count - at);
      kernels().read(from.from(at), length, is_factor ? 1 : 0, 1, values);
      if (is_factor) kernels().confine({0, 1}, padded(length), values);
      std::copy_n(values, length, to + at);
    }
  });
  return out;
}

// x[rows] <- values without a copy, for doubles that nothing but the new fit holds.
void overwrite_rows(SEXP x, const std::vector<int>& rows, SEXP values) {
  const Numbers from = numbers(values, static_cast<Index>(rows.size()));
  for (std::size_t k = 0; k < rows.size(); ++k) {
    if (rows[k] < 1 || rows[k] > Rf_xlength(x)) Rcpp::stop("there is no row %d", rows[k]);
    REAL(x)[rows[k] - 1] = from[static_cast<Index>(k)];
  }
}

// weights * x, which is zero wherever the weight is. NULL stands for ones.
SEXP weighted_rows(SEXP weights, SEXP x, int rows, int threads) {
  const Numbers first = optional_numbers(weights, rows);
  const Numbers second = optional_numbers(x, rows);
  const Rcpp::RObject out = fresh_doubles(rows, Rf_getAttrib(weights, R_NamesSymbol), threads);
  for_runs(rows, 1, threads, [&, to = REAL(out)](Index start, Index count) {
    for (Index i = start; i < start + count; ++i) {
      const double weight = first ? first[i] : 1;
      to[i] = second && weight != 0 ? weight * second[i] : weight;
    }
  });
  return out;
}
