// Many fits of one design, which are its members. Each runs on one thread.
#pragma once

#include "design/sparse_design.h"
#include "design/terms.h"
#include "irls/problem.h"

namespace fastirls {

enum class Varied : std::uint8_t { replicates, responses, candidates, by };

struct Members {
  Varied varied = Varied::replicates;
  Index count = 0;
  // A matrix with a column for each member, which is sparse unless there are `dense` values.
  Numbers dense = {};
  SparseColumns sparse = {};
  Index height = 0;
  // From 1, the row of the matrix that each row reads, or null for its own. With `by`, each row's
  // group, which may be missing.
  const int* codes = nullptr;

  // For the shared columns, in the user's units; or empty.
  arma::vec start = {};
  bool has_intercept = false;
  bool estimates_theta = false;
  // Whether a candidate that lacks some rows needs the fit without it on the others.
  bool tests = false;
  // Whether the variances are those of the sandwich HC0.
  bool is_robust = false;
};

struct MemberFit {
  // In the user's units, and NaN for a column that is fixed. A model's variances lack the
  // dispersion.
  arma::vec coefficients;
  arma::vec variances;
  double rows = 0;
  double deviance = kNaN;
  double pearson = kNaN;
  double theta = kNaN;
  double misfit = kNaN;
  double null_misfit = kNaN;
};

using KeepMember = std::function<void(Index, const MemberFit&)>;

// The problem has the rows of the `terms` in memory, a convex family, and its aliased columns fixed
// at zero. Any thread calls `keep`, but only for a member whose fit is plain: see many/plain_fit.h.
void fit_members(const Problem& shared, const std::vector<Term>& terms, const Members& members,
                 const KeepMember& keep);

}  // namespace fastirls
