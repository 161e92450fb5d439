// Penalised fits for a falling sequence of lambda, each from the last, and their cross-validation.
// The objective is deviance / (2 total weight) + lambda penalty.
#pragma once

#include "paths/evaluator.h"

namespace fastirls {

// The default sequence stops when the gain in the explained deviance is below a share of the null
// deviance (absolute) or of the explained deviance (relative), or when the gain over the last few
// values is (window).
enum class EarlyStopRule : std::uint8_t { absolute, relative, window, never };

struct PathSettings {
  Penalty penalty;
  // Falling. If empty, the default sequence, which may stop early.
  std::vector<double> lambda;
  EarlyStopRule early_stop = EarlyStopRule::absolute;
  // Whether the ridge is divided by the null model's root mean square residual.
  bool relative_ridge = false;
  // If positive, the deviance that gives that residual, in place of the path's own null model's.
  double ridge_deviance = 0;
  int folds = 0;
  // Whether the folds' own solutions are wanted.
  bool keeps_folds = false;
  // The length of the default sequence.
  Index count = 100;
  // Called with the highest fold being fitted (zero for all the rows), and how many of the values
  // of lambda are done.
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
  // Whether some estimate without a penalty is infinite. If there are no solutions: whether the
  // groups without a penalty fit the response perfectly.
  bool diverges = false;
  // See Coordinates.
  Indices constant;
  Indices nearly_constant;
  // By solution and fold: the deviance of the fold's rows. It is infinite if a prediction is
  // outside the family's range, and NaN if the fit without them did not converge or has classes.
  arma::mat held_out;
  std::vector<std::vector<Solution>> folds;
};

// Throws NotFinite or NoValidStart.
Path fit_path(const Problem& problem, Evaluator& evaluator, const PathSettings& settings);

}  // namespace fastirls
