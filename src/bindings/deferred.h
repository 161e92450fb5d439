// Vectors whose values are made when they are first read. Fresh memory is slow, and most
// of a fit's rows are never looked at. R saves and copies them as plain vectors.
#pragma once

#include "bindings/r_vectors.h"
#include "design/kept_rows.h"
#include "family/family.h"

namespace fastirls {

// Fewer rows are quicker to write at once.
constexpr Index kFewestDeferred = 20000;

Rcpp::RObject deferred_ones(Index rows);

// The vectors that these are made from must be handed to no one, who could change them in place.
Rcpp::RObject deferred_copy(SEXP x);

// The means at `eta`; or with `y`, the working residuals.
Rcpp::RObject deferred_means(const Family& family, SEXP eta, SEXP y = R_NilValue);

// If x is from deferred_rows() and has not been read, these become its whole column and its rows.
bool is_kept_in_place(SEXP x, Numbers& whole, KeptRows& kept);

// As scan_columns() gives it.
double column_checksum(Numbers values, Index rows);

}  // namespace fastirls
