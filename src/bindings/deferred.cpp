#include "bindings/deferred.h"

#include <R_ext/Altrep.h>

#include "family/kernels.h"

namespace fastirls {
namespace {

// Such a vector's first datum is a list of its Recipe, in a raw vector, and the two vectors that it
// is made from. Once it is made, that is dropped, and the second datum has the values.
R_altrep_class_t deferred_class;

struct Recipe {
  Index rows;
  void (*fill)(const Recipe& recipe, SEXP first, SEXP second, double* to);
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
    SEXP values = PROTECT(Rf_allocVector(REALSXP, recipe_of(x).rows));
    std::array<char, 256> failure{};
    try {
      map_pages({memory_of(values)}, {});
      recipe_of(x).fill(recipe_of(x), VECTOR_ELT(inputs, 1), VECTOR_ELT(inputs, 2), REAL(values));
    } catch (const std::exception& error) {
      std::snprintf(failure.data(), failure.size(), "%s", error.what());
    }
    if (failure[0] != 0) Rf_errorcall(R_NilValue, "%s", failure.data());
    R_set_altrep_data2(x, values);
    R_set_altrep_data1(x, R_NilValue);
    UNPROTECT(1);
  }
  return REAL(R_altrep_data2(x));
}

const void* made_values(SEXP x) { return is_made(x) ? REAL(R_altrep_data2(x)) : nullptr; }

Rcpp::RObject deferred(const Recipe& recipe, SEXP first, SEXP second) {
  const Rcpp::RawVector bytes(sizeof(Recipe));
  std::memcpy(RAW(bytes), &recipe, sizeof(Recipe));
  return R_new_altrep(deferred_class, Rcpp::List::create(bytes, first, second), R_NilValue);
}

void fill_ones(const Recipe& recipe, SEXP /*first*/, SEXP /*second*/, double* to) {
  std::fill_n(to, recipe.rows, 1);
}

void fill_means(const Recipe& recipe, SEXP eta, SEXP y, double* to) {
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
    std::copy_n(mu.data(), count, to + first);
  }
}

void fill_kept(const Recipe& recipe, SEXP column, SEXP omitted, double* to) {
  const double* whole = REAL_RO(column);
  const Index rows = Rf_xlength(column);
  if (column_checksum({whole, nullptr}, rows) != recipe.number) {
    throw std::runtime_error(
        "The data have changed since this fit was made: a column that it shares was modified in "
        "place, as by data.table's setorder(), set() or `:=`. Refit it.");
  }
  for_kept_runs(
      INTEGER_RO(omitted), Rf_xlength(omitted), rows,
      [&](Index from, Index at, Index count) { std::copy_n(whole + from, count, to + at); });
}

}  // namespace

Rcpp::RObject deferred_ones(Index rows) {
  return deferred({rows, fill_ones}, R_NilValue, R_NilValue);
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
  return deferred({rows, fill_kept, nullptr, checksum}, column, omitted);
}

void make_deferred(SEXP columns) {
  for (R_xlen_t j = 0; j < Rf_xlength(columns); ++j) {
    SEXP x = VECTOR_ELT(columns, j);
    if (R_altrep_inherits(x, deferred_class) == TRUE)
      Rcpp::unwindProtect([x] {
        deferred_values(x, FALSE);
        return R_NilValue;
      });
  }
}

void register_deferred(DllInfo* library) {
  deferred_class = R_make_altreal_class("deferred", "fastirls", library);
  R_set_altrep_Length_method(deferred_class, deferred_length);
  R_set_altvec_Dataptr_method(deferred_class, deferred_values);
  R_set_altvec_Dataptr_or_null_method(deferred_class, made_values);
}
