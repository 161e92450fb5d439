// The two LAPACK routines that the core calls, for cross builds, for which Debian has no LAPACK.
#include <cmath>

// NOLINTBEGIN(readability-identifier-naming,bugprone-reserved-identifier)
extern "C" {

// The upper triangle becomes R, with A = R'R.
void dpotrf_(const char* /*upper*/, const int* size, double* a, const int* stride, int* info) {
  const long lead = *stride;
  *info = 0;
  for (int j = 0; j < *size; ++j) {
    for (int i = 0; i <= j; ++i) {
      double left = a[j * lead + i];
      for (int k = 0; k < i; ++k) left -= a[i * lead + k] * a[j * lead + k];
      if (i == j && !(left > 0)) {
        *info = j + 1;
        return;
      }
      a[j * lead + i] = i == j ? std::sqrt(left) : left / a[i * lead + i];
    }
  }
}

// B becomes the solution of LX = B.
void dtrtrs_(const char* /*lower*/, const char* /*plain*/, const char* /*diagonal*/,
             const int* size, const int* count, const double* l, const int* stride, double* b,
             const int* b_stride, int* info) {
  const long lead = *stride;
  *info = 0;
  for (int j = 0; j < *count; ++j, b += *b_stride) {
    for (int i = 0; i < *size; ++i) {
      for (int k = 0; k < i; ++k) b[i] -= l[k * lead + i] * b[k];
      b[i] /= l[i * lead + i];
    }
  }
}
}
// NOLINTEND(readability-identifier-naming,bugprone-reserved-identifier)
