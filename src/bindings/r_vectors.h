// R's vectors as views for the core, and the core's access to R's interrupts.
#pragma once

#include <Rcpp.h>

#include <cstring>
#include <map>
#include <memory>

#include "base/pages.h"

namespace fastirls {

// An element of a named list, or NULL.
inline SEXP element(SEXP list, const char* name) {
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  for (R_xlen_t i = 0, count = Rf_xlength(names); i < count; ++i) {
    if (std::strcmp(CHAR(STRING_ELT(names, i)), name) == 0) return VECTOR_ELT(list, i);
  }
  return R_NilValue;
}

// An element of a new list, which is protected until the list is made.
struct NamedValue {
  template <typename Value>
  NamedValue(const char* label, const Value& x) : name(label), value(Rcpp::wrap(x)) {}
  const char* name;
  Rcpp::Shield<SEXP> value;
};

// Quicker than Rcpp::List::create(), since each set of names, which must be literals, is made once.
// Do not give the result straight to a Shield: the elements would release its place on R's stack.
inline SEXP named_list(std::initializer_list<NamedValue> elements) {
  static std::map<std::vector<const char*>, SEXP> known;
  const Rcpp::Shield<SEXP> list(Rf_allocVector(VECSXP, static_cast<R_xlen_t>(elements.size())));
  std::vector<const char*> labels(elements.size());
  for (R_xlen_t k = 0; k < static_cast<R_xlen_t>(labels.size()); ++k) {
    labels[k] = elements.begin()[k].name;
    SET_VECTOR_ELT(list, k, elements.begin()[k].value);
  }
  SEXP& names = known[labels];
  if (names == nullptr) {
    const Rcpp::CharacterVector made(labels.begin(), labels.end());
    MARK_NOT_MUTABLE(made);
    R_PreserveObject(names = made);
  }
  Rf_setAttrib(list, R_NamesSymbol, names);
  return list;
}

inline double number(SEXP list, const char* name) { return Rcpp::as<double>(element(list, name)); }
inline int whole(SEXP list, const char* name) { return Rcpp::as<int>(element(list, name)); }
inline std::string text(SEXP list, const char* name) {
  return Rcpp::as<std::string>(element(list, name));
}
inline bool flag(SEXP list, const char* name) { return Rf_asLogical(element(list, name)) == TRUE; }

inline std::vector<double> doubles(SEXP x) {
  return Rf_isNull(x) ? std::vector<double>() : Rcpp::as<std::vector<double>>(x);
}

inline std::vector<Index> indices(SEXP x, Index from = 0) {
  std::vector<Index> result;
  for (const double value : doubles(x)) result.push_back(static_cast<Index>(value) - from);
  return result;
}

// The member of an enumeration, whose names are given in its order.
template <typename Enum>
Enum choice(SEXP list, const char* name, std::initializer_list<const char*> names) {
  const auto* found = std::find(names.begin(), names.end(), text(list, name));
  if (found == names.end()) Rcpp::stop("the %s is not known", name);
  return static_cast<Enum>(found - names.begin());
}

// A view of a double, integer or logical vector, which must have the given length.
inline Numbers numbers(SEXP x, Index length) {
  if (Rf_xlength(x) != length)
    Rcpp::stop("expected %.0f values but got %.0f", static_cast<double>(length),
               static_cast<double>(Rf_xlength(x)));
  switch (TYPEOF(x)) {
    case REALSXP:
      return {REAL_RO(x), nullptr};
    case INTSXP:
      return {nullptr, INTEGER_RO(x)};
    case LGLSXP:
      return {nullptr, LOGICAL_RO(x)};
    default:
      Rcpp::stop("expected numbers but got a vector of type %s", Rf_type2char(TYPEOF(x)));
  }
}

inline Numbers optional_numbers(SEXP x, Index length) {
  return Rf_isNull(x) ? Numbers{} : numbers(x, length);
}

inline const int* integers(SEXP x, Index length) {
  if (TYPEOF(x) == REALSXP) Rcpp::stop("expected integers but got doubles");
  return numbers(x, length).integer;
}

// An R error or interrupt leaves as a C++ exception, so that threads end and memory is freed.
// Asking R costs more than a small sweep does, so it is not asked twice within a millisecond.
inline void check_for_interrupt() {
  static std::chrono::steady_clock::time_point last;
  const auto now = std::chrono::steady_clock::now();
  if (now - last < std::chrono::milliseconds(1)) return;
  last = now;
  Rcpp::unwindProtect([] {
    R_CheckUserInterrupt();
    return R_NilValue;
  });
}

inline Executor executor_with(int threads) { return {std::max(threads, 1), check_for_interrupt}; }

constexpr Index kRowsPerTask = 1 << 15;

// Calls visit(first, count) on runs of rows, in parallel.
inline void for_runs(Index rows, Index columns, int threads,
                     const std::function<void(Index, Index)>& visit) {
  const Executor executor = executor_with(threads);
  run_tasks(executor, executor.workers_for(16 * static_cast<double>(rows * columns)),
            (rows + kRowsPerTask - 1) / kRowsPerTask, [&](Index task, Worker&) {
              visit(task * kRowsPerTask, std::min(kRowsPerTask, rows - task * kRowsPerTask));
            });
}

// An uninitialised vector, whose memory may not be mapped yet.
inline Rcpp::RObject unmapped_vector(SEXPTYPE type, Index length, SEXP names = R_NilValue) {
  Rcpp::RObject x = Rcpp::unwindProtect([&] { return Rf_allocVector(type, length); });
  if (Rf_xlength(names) == length && length > 0) x.attr("names") = names;
  return x;
}

inline Allocation memory_of(SEXP x) {
  const auto length = static_cast<std::size_t>(Rf_xlength(x));
  if (TYPEOF(x) == REALSXP) return {REAL(x), length * sizeof(double)};
  if (TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP) return {INTEGER(x), length * sizeof(int)};
  return {nullptr, 0};
}

// Several vectors are best mapped together.
inline void map_vectors(SEXP list, const Executor& executor) {
  std::vector<Allocation> allocations(Rf_xlength(list));
  for (R_xlen_t j = 0; j < Rf_xlength(list); ++j) allocations[j] = memory_of(VECTOR_ELT(list, j));
  map_pages(std::move(allocations), executor);
}

inline Rcpp::RObject fresh_vector(SEXPTYPE type, Index length, SEXP names = R_NilValue,
                                  int threads = 1) {
  Rcpp::RObject x = unmapped_vector(type, length, names);
  map_pages({memory_of(x)}, executor_with(threads));
  return x;
}

inline Rcpp::RObject fresh_doubles(Index length, SEXP names = R_NilValue, int threads = 1) {
  return fresh_vector(REALSXP, length, names, threads);
}

inline Rcpp::RObject fresh_matrix(Index rows, Index columns, int threads = 1) {
  Rcpp::RObject x = fresh_doubles(rows * columns, R_NilValue, threads);
  x.attr("dim") = Rcpp::IntegerVector{static_cast<int>(rows), static_cast<int>(columns)};
  return x;
}

}  // namespace fastirls
