// The vectors of a chunk store or a cache, as bytes in files.
#include "bindings/r_views.h"

#include <R_ext/Altrep.h>

#include <fstream>
#include <map>

#include "base/crc.h"
#include "base/file_lock.h"
#include "simd/kernels.h"

using namespace fastirls;

namespace {

R_altrep_class_t double_view;
R_altrep_class_t integer_view;
R_altrep_class_t logical_view;

// A view's first datum is the buffer, and its second holds its offset in bytes and its length.
R_xlen_t view_length(SEXP x) { return static_cast<R_xlen_t>(REAL(R_altrep_data2(x))[1]); }

void* view_data(SEXP x, Rboolean /*writable*/) {
  return RAW(R_altrep_data1(x)) + static_cast<R_xlen_t>(REAL(R_altrep_data2(x))[0]);
}

const void* view_data_or_null(SEXP x) { return view_data(x, FALSE); }

Index bytes_of(SEXP x) {
  if (TYPEOF(x) == RAWSXP) return Rf_xlength(x);
  return Rf_xlength(x) * static_cast<Index>(TYPEOF(x) == REALSXP ? sizeof(double) : sizeof(int));
}

std::ifstream unbuffered_at(const std::string& path, double offset) {
  std::ifstream file;
  file.rdbuf()->pubsetbuf(nullptr, 0);
  file.open(path, std::ios::binary);
  file.seekg(static_cast<std::streamoff>(offset));
  return file;
}

// The checksum of a cache's format. `fill(at, count)` may bring each block in first, which is then
// summed while it is in the processor's cache.
double stored_checksum(const char* bytes, Index size,
                       const std::function<void(Index, Index)>& fill = {}) {
  constexpr Index kBlockBytes = 1 << 17;
  std::uint64_t sum = 0;
  for (Index at = 0; at < size; at += kBlockBytes) {
    const Index count = std::min(kBlockBytes, size - at);
    if (fill) fill(at, count);
    sum = mixed(sum, kernels().checksum(bytes + at, count));
  }
  // A double holds 53 bits.
  return static_cast<double>(sum >> 11U);
}

// `expected` is NaN if the vector has no checksum.
bool read_checked(const std::string& path, double offset, Index bytes, double expected, char* to) {
  if (std::isnan(expected)) return read_range(path, offset, bytes, to);
  std::ifstream file = unbuffered_at(path, offset);
  const auto fill = [&](Index at, Index count) { file.read(to + at, count); };
  return stored_checksum(to, bytes, fill) == expected && file.good();
}

}  // namespace

Rcpp::RObject fastirls::view_of(SEXP buffer, Index offset, SEXPTYPE type, Index length) {
  const Rcpp::NumericVector place{static_cast<double>(offset), static_cast<double>(length)};
  return R_new_altrep(
      type == REALSXP ? double_view : (type == INTSXP ? integer_view : logical_view), buffer,
      place);
}

bool fastirls::read_range(const std::string& path, double offset, Index bytes, char* to) {
  return unbuffered_at(path, offset).read(to, bytes).good();
}

void register_stored_views(DllInfo* dll) {
  double_view = R_make_altreal_class("stored_doubles", "fastirls", dll);
  integer_view = R_make_altinteger_class("stored_integers", "fastirls", dll);
  logical_view = R_make_altlogical_class("stored_logicals", "fastirls", dll);
  for (const R_altrep_class_t& view : {double_view, integer_view, logical_view}) {
    R_set_altrep_Length_method(view, view_length);
    R_set_altvec_Dataptr_method(view, view_data);
    R_set_altvec_Dataptr_or_null_method(view, view_data_or_null);
  }
}

// Writes raw, logical, integer and double vectors one after another. Returns the bytes of each, or
// NULL if the file could not be written whole.
SEXP write_vectors(const std::string& path, const Rcpp::List& vectors) {
  std::ofstream file(path, std::ios::binary);
  std::vector<double> sizes;
  for (SEXP x : vectors) {
    if (bytes_of(x) > 0) file.write(static_cast<const char*>(DATAPTR_RO(x)), bytes_of(x));
    sizes.push_back(static_cast<double>(bytes_of(x)));
  }
  file.close();
  return file.fail() ? R_NilValue : Rcpp::wrap(sizes);
}

// Of the bytes that write_vectors() writes for each.
std::vector<double> vector_checksums(const Rcpp::List& vectors) {
  std::vector<double> sums;
  for (SEXP x : vectors)
    sums.push_back(stored_checksum(static_cast<const char*>(DATAPTR_RO(x)), bytes_of(x)));
  return sums;
}

// Reads vectors, given the `path`, `offset`, `bytes`, `checksum`, `type` and `attributes` of each.
// All but the raw ones are views of the buffer. NULL if a file is too short or has changed.
SEXP read_vectors(SEXP forms, Rcpp::RawVector buffer, int threads) {
  const auto paths = Rcpp::as<std::vector<std::string>>(element(forms, "path"));
  const auto types = Rcpp::as<std::vector<std::string>>(element(forms, "type"));
  const std::vector<double> offsets = doubles(element(forms, "offset"));
  const std::vector<double> sizes = doubles(element(forms, "bytes"));
  const std::vector<double> checksums = doubles(element(forms, "checksum"));
  const Rcpp::List attributes(element(forms, "attributes"));
  Rcpp::List views(paths.size());
  std::vector<char*> places;
  Index at = 0;
  for (R_xlen_t j = 0; j < views.size(); ++j) {
    const auto bytes = static_cast<Index>(sizes.at(j));
    if (bytes < 0 || at + bytes > buffer.size()) return R_NilValue;
    const SEXPTYPE type = Rf_str2type(types.at(j).c_str());
    const Rcpp::RObject view = type == RAWSXP
                                   ? unmapped_vector(RAWSXP, bytes)
                                   : view_of(buffer, at, type, bytes / (type == REALSXP ? 8 : 4));
    places.push_back(reinterpret_cast<char*>(type == RAWSXP ? RAW(view) : buffer.begin() + at));
    at += padded(bytes);
    views[j] = view;
  }
  std::atomic<bool> whole{offsets.size() == paths.size() && checksums.size() == paths.size()};
  const Executor executor = executor_with(threads);
  run_tasks(executor, executor.workers_for(4 * static_cast<double>(at)), whole ? views.size() : 0,
            [&](Index j, Worker&) {
              if (!read_checked(paths[j], offsets[j], static_cast<Index>(sizes[j]), checksums[j],
                                places[j]))
                whole = false;
            });
  if (!whole) return R_NilValue;
  for (R_xlen_t j = 0; j < views.size(); ++j) {
    SEXP own = attributes.at(j);
    SEXP names = Rf_getAttrib(own, R_NamesSymbol);
    Rcpp::unwindProtect([&] {
      for (R_xlen_t k = 0; k < Rf_xlength(own); ++k)
        Rf_setAttrib(VECTOR_ELT(views, j), Rf_installChar(STRING_ELT(names, k)),
                     VECTOR_ELT(own, k));
      return R_NilValue;
    });
  }
  return views;
}

// For each vector, the position of the view whose very bytes it has, or NA.
std::vector<int> match_views(const Rcpp::List& vectors, const Rcpp::List& views) {
  const auto key = [](SEXP x) {
    const bool has_bytes = TYPEOF(x) == REALSXP || TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP;
    return std::pair(has_bytes && Rf_xlength(x) > 0 ? DATAPTR_OR_NULL(x) : nullptr, Rf_xlength(x));
  };
  std::map<std::pair<const void*, R_xlen_t>, int> known;
  for (int j = 0; j < views.size(); ++j) known[key(views[j])] = j + 1;
  std::vector<int> places;
  for (SEXP x : vectors) {
    const auto found = known.find(key(x));
    places.push_back(found == known.end() || key(x).first == nullptr ? NA_INTEGER : found->second);
  }
  return places;
}

double crc32_of(const Rcpp::RawVector& bytes, double before) {
  return extend_crc(static_cast<std::uint32_t>(before), bytes.begin(), bytes.size());
}

// A descriptor for unlock_file(); -1 if another process has the lock; or -2 if there is none to
// have.
int lock_file(const std::string& path) { return try_lock(path); }

void unlock_file(int descriptor) { release_lock(descriptor); }
