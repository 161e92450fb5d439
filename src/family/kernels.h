// The families' code that exists once for each instruction set.
#pragma once

#include "family/family.h"

namespace fastirls {

struct RowValues {
  const double* y;
  const double* prior;
  const double* eta;
  const double* mu;
  const double* slope;
  const double* variance;
};

struct WorkingTotals {
  double pearson = 0;
  double size = 0;  // the sum of prior mu^2 / V(mu)
  Range eta;
  Range mu;
};

template <typename T>
struct Table {
  const T* first;
  const T* last;
};

// See family/working.h. A count is a padded tile length.
struct FamilyKernels {
  Table<Link> links;
  Table<Distribution> distributions;
  void (*working)(const RowValues& rows, Index count, double* w, double* v, WorkingTotals& sums);
  void (*working_residuals)(const RowValues& rows, Index count, double* out);
  bool (*all_binary)(const double* y, Index count);
  bool (*any_unlikely)(const RowValues& rows, Index count, const Domain& accurate);
  double (*binary_deviance)(const double* y, const double* prior, const double* mu, Index count);
  double (*largest_share)(const RowValues& before, const double* eta, Index count, bool zeros,
                          bool ones);
  void (*add_theta_terms)(const RowValues& rows, Index count, double theta, double& score,
                          double& information);
};

// Those of the instruction set in use; see targets/target.h.
const FamilyKernels& family_kernels();

}  // namespace fastirls
