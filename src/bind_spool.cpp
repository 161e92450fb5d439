// The files of a spool: a header that R serialises, then the columns' bytes.
//
// A piece's columns are views of one buffer, which a sweep uses for every piece. New vectors for
// each would keep R's garbage collector busy for half of the time.
#include "r_vectors.h"

#include <R_ext/Altrep.h>

#include <fstream>

using namespace fastirls;

namespace {

R_altrep_class_t double_view;
R_altrep_class_t integer_view;

// A view's first datum is the buffer, and its second holds its offset in bytes and its length.
R_xlen_t view_length(SEXP x) { return static_cast<R_xlen_t>(REAL(R_altrep_data2(x))[1]); }

void* view_data(SEXP x, Rboolean /*writable*/) {
  return RAW(R_altrep_data1(x)) + static_cast<R_xlen_t>(REAL(R_altrep_data2(x))[0]);
}

const void* view_data_or_null(SEXP x) { return view_data(x, FALSE); }

Index bytes_of(SEXPTYPE type, Index length) {
  return length * static_cast<Index>(type == REALSXP ? sizeof(double) : sizeof(int));
}

}  // namespace

// [[Rcpp::init]]
void register_spool_views(DllInfo* dll) {
  double_view = R_make_altreal_class("spool_doubles", "fastirls", dll);
  integer_view = R_make_altinteger_class("spool_integers", "fastirls", dll);
  for (const R_altrep_class_t& view : {double_view, integer_view}) {
    R_set_altrep_Length_method(view, view_length);
    R_set_altvec_Dataptr_method(view, view_data);
    R_set_altvec_Dataptr_or_null_method(view, view_data_or_null);
  }
}

// Writes raw, double and integer vectors one after another, each padded to a whole number of
// doubles. False if the file could not be written whole.
// [[Rcpp::export(rng = false)]]
bool write_vectors(const std::string& path, const Rcpp::List& vectors) {
  // Writing over a file's pages is several times faster than making new ones. Its tail is ignored.
  std::ofstream file(path, std::ios::binary | std::ios::in);
  if (!file.is_open()) file.open(path, std::ios::binary);
  const double padding = 0;
  for (SEXP x : vectors) {
    const Index bytes = TYPEOF(x) == RAWSXP ? Rf_xlength(x) : bytes_of(TYPEOF(x), Rf_xlength(x));
    file.write(static_cast<const char*>(DATAPTR_RO(x)), bytes);
    file.write(reinterpret_cast<const char*>(&padding), padded(bytes) - bytes);
  }
  file.close();
  return !file.fail();
}

// Reads the first `bytes` of a file into a raw vector, in place. False if the file is shorter.
// [[Rcpp::export(rng = false)]]
bool read_into(Rcpp::RawVector buffer, const std::string& path, double bytes) {
  const auto count = static_cast<Index>(bytes);
  std::ifstream file(path, std::ios::binary);
  return count <= buffer.size() && file.read(reinterpret_cast<char*>(buffer.begin()), count).good();
}

// The vectors that follow `offset` bytes of the buffer. Each of `forms` has an empty vector of the
// `type`, the `length` and the `attributes`.
// [[Rcpp::export(rng = false)]]
Rcpp::List buffer_views(const Rcpp::RawVector& buffer, double offset, const Rcpp::List& forms) {
  Rcpp::List views(forms.size());
  auto at = padded(static_cast<Index>(offset));
  for (R_xlen_t j = 0; j < forms.size(); ++j) {
    const SEXPTYPE type = TYPEOF(element(forms[j], "type"));
    const double length = number(forms[j], "length");
    const Rcpp::NumericVector place{static_cast<double>(at), length};
    at += padded(bytes_of(type, static_cast<Index>(length)));
    if (at > buffer.size()) Rcpp::stop("the spool is damaged");
    Rcpp::RObject view = R_new_altrep(type == REALSXP ? double_view : integer_view, buffer, place);
    SEXP attributes = element(forms[j], "attributes");
    SEXP names = Rf_getAttrib(attributes, R_NamesSymbol);
    for (R_xlen_t k = 0; k < Rf_xlength(attributes); ++k) {
      view.attr(CHAR(STRING_ELT(names, k))) = VECTOR_ELT(attributes, k);
    }
    views[j] = view;
  }
  return views;
}
