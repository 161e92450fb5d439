// A whole fit: the choice of start, the descent, the final statistics and the separation check.
#ifndef FASTIRLS_IRLS_FIT_H
#define FASTIRLS_IRLS_FIT_H

#include "irls/separation.h"

namespace fastirls {

struct Fit {
  arma::vec coefficients;  // of the standardised columns, and zero where aliased
  Root root;
  Sums sums;
  int iterations = 0;
  bool converged = false;
  bool boundary = false;
  bool used_qr = false;
  double root_error = 0;
  Position weights_at;
  Separation separation;
  // See null_direction(). Empty if the design has full rank.
  arma::vec null_direction;
  // A point of lower deviance than this fit, which is then the local minimum that stats::glm finds.
  std::optional<Point> lower;
};

// `start` is for the standardised columns. Throws NotFinite or NoValidStart.
Fit fit(const Problem& problem, const std::optional<arma::vec>& start);

}  // namespace fastirls

#endif
