// Penalised fits for a falling sequence of lambda, each from the last, and their cross-validation.
// The objective is deviance / (2 total weight) + lambda penalty.
#pragma once

#include "paths/prober.h"

namespace fastirls {

// The gain in the explained deviance is small if it is below a share of the null deviance, below a
// share of the explained deviance, or that over the last few values; or it is never too small.
enum class Levelling : std::uint8_t { absolute, relative, window, never };

struct PathRequest {
  Penalty penalty;
  // Falling. If empty, the default sequence, which may stop early.
  std::vector<double> lambda;
  Levelling levelling = Levelling::absolute;
  // Whether the ridge is divided by the null model's root mean square residual.
  bool relative_ridge = false;
  int folds = 0;
  // Called with the last fold in hand, or zero, and the counts of solutions and of lambda.
  std::function<void(int fold, Index done, Index count, double deviance)> report;
};

// Coefficients of the design's standardised columns. The others are zero.
struct Solution {
  Indices columns;
  arma::vec coefficients;
  double deviance = 0;
};

struct Path {
  std::vector<double> lambda;
  // Fewer than lambda if the next did not converge.
  std::vector<Solution> solutions;
  double null_deviance = 0;
  // From this lambda up, the fit of the groups without a penalty is the solution.
  double null_above = kInfinity;
  // Whether some estimate that has no penalty is on its way to infinity; or, with no solutions,
  // whether the groups without a penalty leave nothing to explain.
  bool runs_away = false;
  // See Coordinates.
  Indices constant;
  Indices faint;
  // By solution and fold: the deviance of the fold's rows. It is infinite if a prediction is
  // outside the family's range, and NaN if the fit without them did not converge.
  arma::mat held_out;
};

// Those of each fold's own rows.
struct FoldTotals {
  std::vector<double> weight;
  std::vector<double> weighted_y;
};
FoldTotals fold_totals(const Problem& problem, int folds);

// Throws NotFinite or NoValidStart.
Path fit_path(const Problem& problem, Prober& prober, const PathRequest& request);

}  // namespace fastirls
