#include "bindings/deferred.h"

#include <R_ext/Altrep.h>

#include "family/kernels.h"

namespace fastirls {
namespace {

// Such a vector's first datum is a list of its Recipe, in a raw vector; the two vectors that it is
// made from; and any key of a weak reference to it. Once it is made, that list is dropped, and the
// second datum has the values.
R_altrep_class_t deferred_class;
R_altrep_class_t deferred_integers;
// After its first cell, a list of weak references to the columns that are left in place.
SEXP in_place;

struct Recipe {
  Index rows;
  void (*fill)(const Recipe& recipe, SEXP first, SEXP second, void* to);
  const Link* link = nullptr;
  // The link's parameter, or a column's checksum.
  double number = 0;
};

const Recipe& recipe_of(SEXP x) {
  return *reinterpret_cast<const Recipe*>(RAW(VECTOR_ELT(R_altrep_data1(x), 0)));
}

bool is_made(SEXP x) { return R_altrep_data2(x) != R_NilValue; }

R_xlen_t deferred_length(SEXP x) {
  return is_made(x) ? Rf_xlength(R_altrep_data2(x)) : recipe_of(x).rows;
}

// R calls this from C, so no exception may leave it.
void* deferred_values(SEXP x, Rboolean /*writable*/) {
  if (!is_made(x)) {
    SEXP inputs = R_altrep_data1(x);
    SEXP values = PROTECT(Rf_allocVector(TYPEOF(x), recipe_of(x).rows));
    bool has_failed = false;
    try {
      map_pages({memory_of(values)}, {});
      recipe_of(x).fill(recipe_of(x), VECTOR_ELT(inputs, 1), VECTOR_ELT(inputs, 2),
                        memory_of(values).start);
    } catch (const std::bad_alloc&) {
      has_failed = true;
    }
    if (has_failed) Rf_errorcall(R_NilValue, "There is not enough memory for a fit's rows.");
    R_set_altrep_data2(x, values);
    R_set_altrep_data1(x, R_NilValue);
    UNPROTECT(1);
  }
  return memory_of(R_altrep_data2(x)).start;
}

const void* made_values(SEXP x) {
  return is_made(x) ? memory_of(R_altrep_data2(x)).start : nullptr;
}

void fill_copy(const Recipe& /*recipe*/, SEXP x, SEXP /*second*/, void* to) {
  std::memcpy(to, memory_of(x).start, memory_of(x).bytes);
}

Rcpp::RObject deferred(const Recipe& recipe, SEXP first, SEXP second) {
  const Rcpp::RawVector bytes(sizeof(Recipe));
  std::memcpy(RAW(bytes), &recipe, sizeof(Recipe));
  return R_new_altrep(
      recipe.fill == fill_copy && TYPEOF(first) == INTSXP ? deferred_integers : deferred_class,
      Rcpp::List::create(bytes, first, second, R_NilValue), R_NilValue);
}

void fill_ones(const Recipe& recipe, SEXP /*first*/, SEXP /*second*/, void* to) {
  std::fill_n(static_cast<double*>(to), recipe.rows, 1);
}

void fill_means(const Recipe& recipe, SEXP eta, SEXP y, void* to) {
  const Numbers all_eta = numbers(eta, recipe.rows);
  const Numbers all_y = optional_numbers(y, recipe.rows);
  TileVector own;
  TileVector mu;
  TileVector slope;
  for (Index first = 0; first < recipe.rows; first += kTileRows) {
    const Index count = std::min(kTileRows, recipe.rows - first);
    kernels().read(all_eta.from(first), count, 0, 1, own.data());
    recipe.link->mean(own.data(), padded(count), recipe.number, mu.data(), slope.data());
    // Only a row of zero weight can have no eta.
    const bool has_gaps = !kernels().all_finite({own.data(), nullptr}, count);
    for (Index i = 0; has_gaps && i < count; ++i) mu[i] = std::isnan(own[i]) ? kNaN : mu[i];
    if (all_y) {
      kernels().read(all_y.from(first), count, 0, 1, own.data());
      family_kernels().working_residuals(
          {own.data(), nullptr, nullptr, mu.data(), slope.data(), nullptr}, padded(count),
          mu.data());
    }
    std::copy_n(mu.data(), count, static_cast<double*>(to) + first);
  }
}

// A column that has changed gives only NA, since an error would also stop R from saving the fit.
void fill_kept(const Recipe& recipe, SEXP column, SEXP omitted, void* to) {
  const double* whole = REAL_RO(column);
  const Index rows = Rf_xlength(column);
  if (column_checksum({whole, nullptr}, rows) != recipe.number) {
    std::fill_n(static_cast<double*>(to), recipe.rows, NA_REAL);
    return;
  }
  for_kept_runs(INTEGER_RO(omitted), Rf_xlength(omitted), rows,
                [&](Index from, Index at, Index count) {
                  std::copy_n(whole + from, count, static_cast<double*>(to) + at);
                });
}

}  // namespace

Rcpp::RObject deferred_ones(Index rows) {
  return deferred({rows, fill_ones}, R_NilValue, R_NilValue);
}

Rcpp::RObject deferred_copy(SEXP x) {
  Rcpp::RObject copy = deferred({Rf_xlength(x), fill_copy}, x, R_NilValue);
  SHALLOW_DUPLICATE_ATTRIB(copy, x);
  return copy;
}

Rcpp::RObject deferred_means(const Family& family, SEXP eta, SEXP y) {
  return deferred({Rf_xlength(eta), fill_means, family.link, family.link_parameter}, eta, y);
}

bool is_kept_in_place(SEXP x, Numbers& whole, KeptRows& kept) {
  if (R_altrep_inherits(x, deferred_class) == FALSE || is_made(x) || recipe_of(x).fill != fill_kept)
    return false;
  SEXP column = VECTOR_ELT(R_altrep_data1(x), 1);
  SEXP omitted = VECTOR_ELT(R_altrep_data1(x), 2);
  whole = {REAL_RO(column), nullptr};
  kept = {INTEGER_RO(omitted), Rf_xlength(omitted), Rf_xlength(column)};
  return true;
}

}  // namespace fastirls

using namespace fastirls;

// As without_rows(), for a column of doubles with this checksum. The engine reads it in place.
SEXP deferred_rows(SEXP column, SEXP omitted, double checksum) {
  const Index rows = Rf_xlength(column) - Rf_xlength(omitted);
  const Rcpp::RObject x = deferred({rows, fill_kept, nullptr, checksum}, column, omitted);
  for (SEXP cell = in_place; CDR(cell) != R_NilValue;) {
    if (R_WeakRefKey(CADR(cell)) == R_NilValue) {
      SETCDR(cell, CDDR(cell));
    } else {
      cell = CDR(cell);
    }
  }
  SEXP key =
      SET_VECTOR_ELT(R_altrep_data1(x), 3, R_MakeExternalPtr(nullptr, R_NilValue, R_NilValue));
  // R would copy a value that is in use, but not a pointer to it.
  R_SetExternalPtrProtected(key, x);
  SETCDR(in_place, Rf_cons(R_MakeWeakRef(key, R_NilValue, R_NilValue, FALSE), CDR(in_place)));
  return x;
}

void copy_deferred_rows() {
  while (CDR(in_place) != R_NilValue) {
    const Rcpp::RObject key = R_WeakRefKey(CADR(in_place));
    if (!key.isNULL()) deferred_values(R_ExternalPtrProtected(key), FALSE);
    SETCDR(in_place, CDDR(in_place));
  }
}

void register_deferred(DllInfo* library) {
  R_PreserveObject(in_place = Rf_cons(R_NilValue, R_NilValue));
  deferred_class = R_make_altreal_class("deferred", "fastirls", library);
  deferred_integers = R_make_altinteger_class("deferred_integers", "fastirls", library);
  for (const R_altrep_class_t& own : {deferred_class, deferred_integers}) {
    R_set_altrep_Length_method(own, deferred_length);
    R_set_altvec_Dataptr_method(own, deferred_values);
    R_set_altvec_Dataptr_or_null_method(own, made_values);
  }
}
