// The "factors" matrix of terms, for R/model-terms.R. It has an entry for each variable in each
// term, so for thousands of variables it is filled in only when some code asks for its memory.
#include "bindings/r_vectors.h"

#include <R_ext/Altrep.h>

namespace {

R_altrep_class_t sparse_pattern;

// The first datum has each column's rows, its values in those, and the count of rows. The second is
// the filled vector, once there is one.
SEXP pattern_part(SEXP x, int k) { return VECTOR_ELT(R_altrep_data1(x), k); }
R_xlen_t pattern_rows(SEXP x) { return INTEGER(pattern_part(x, 2))[0]; }
R_xlen_t pattern_length(SEXP x) { return pattern_rows(x) * Rf_xlength(pattern_part(x, 0)); }

template <typename Visit>
void for_entries(SEXP x, R_xlen_t column, Visit visit) {
  SEXP rows = VECTOR_ELT(pattern_part(x, 0), column);
  SEXP values = VECTOR_ELT(pattern_part(x, 1), column);
  for (R_xlen_t k = 0; k < Rf_xlength(rows); ++k)
    visit(INTEGER_ELT(rows, k) - 1, INTEGER_ELT(values, k));
}

const void* pattern_data_or_null(SEXP x) {
  return R_altrep_data2(x) == R_NilValue ? nullptr : INTEGER(R_altrep_data2(x));
}

void* pattern_data(SEXP x, Rboolean /*writable*/) {
  if (R_altrep_data2(x) == R_NilValue) {
    R_set_altrep_data2(x, Rf_allocVector(INTSXP, pattern_length(x)));
    int* to = INTEGER(R_altrep_data2(x));
    std::fill_n(to, pattern_length(x), 0);
    for (R_xlen_t j = 0; j < Rf_xlength(pattern_part(x, 0)); ++j, to += pattern_rows(x))
      for_entries(x, j, [to](int row, int value) { to[row] = value; });
  }
  return INTEGER(R_altrep_data2(x));
}

int pattern_entry(SEXP x, R_xlen_t i) {
  if (R_altrep_data2(x) != R_NilValue) return INTEGER(R_altrep_data2(x))[i];
  const R_xlen_t rows = pattern_rows(x);
  int found = 0;
  for_entries(x, i / rows, [&](int row, int value) { found = row == i % rows ? value : found; });
  return found;
}

// R copies a filled one in its usual way.
SEXP pattern_copy(SEXP x, Rboolean /*deep*/) {
  if (R_altrep_data2(x) != R_NilValue) return nullptr;
  return R_new_altrep(sparse_pattern, R_altrep_data1(x), R_NilValue);
}

}  // namespace

void register_sparse_pattern(DllInfo* dll) {
  sparse_pattern = R_make_altinteger_class("sparse_pattern", "fastirls", dll);
  R_set_altrep_Length_method(sparse_pattern, pattern_length);
  R_set_altrep_Duplicate_method(sparse_pattern, pattern_copy);
  R_set_altvec_Dataptr_method(sparse_pattern, pattern_data);
  R_set_altvec_Dataptr_or_null_method(sparse_pattern, pattern_data_or_null);
  R_set_altinteger_Elt_method(sparse_pattern, pattern_entry);
}

// An integer matrix whose column j has values[[j]] in the rows positions[[j]], and else zeros.
SEXP pattern_matrix(const Rcpp::List& positions, const Rcpp::List& values,
                    const Rcpp::List& dimnames) {
  const int rows = Rf_length(dimnames.at(0));
  for (R_xlen_t j = 0; j < positions.size(); ++j) {
    const R_xlen_t count = Rf_xlength(positions[j]);
    const int* own = fastirls::integers(positions[j], count);
    fastirls::integers(values.at(j), count);
    if (std::any_of(own, own + count, [rows](int row) { return row < 1 || row > rows; }))
      Rcpp::stop("a term has a variable that the formula lacks");
  }
  const Rcpp::List parts = Rcpp::List::create(positions, values, rows);
  Rcpp::RObject pattern = R_new_altrep(sparse_pattern, parts, R_NilValue);
  pattern.attr("dim") = Rcpp::IntegerVector{rows, static_cast<int>(positions.size())};
  pattern.attr("dimnames") = dimnames;
  return pattern;
}
