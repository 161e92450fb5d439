// Vectors that are views of a raw buffer, so that one buffer can serve chunk after chunk. New
// vectors for each would keep R's garbage collector busy for half of the time.
#pragma once

#include "bindings/r_vectors.h"

namespace fastirls {

// A double, integer or logical vector whose values start at a byte of the buffer.
Rcpp::RObject view_of(SEXP buffer, Index offset, SEXPTYPE type, Index length);

// False if the file ends first. It may be called on any thread.
bool read_range(const std::string& path, double offset, Index bytes, char* to);

}  // namespace fastirls
