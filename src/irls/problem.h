// What the IRLS loop knows of a fit. It never sees a row.
#ifndef FASTIRLS_IRLS_PROBLEM_H
#define FASTIRLS_IRLS_PROBLEM_H

#include <stdexcept>

#include "irls/sweep.h"

namespace fastirls {

enum class Method : std::uint8_t { automatic, cholesky, qr };

struct Control {
  double epsilon = 1e-8;
  int max_iterations = 100;
  bool newton = false;
  bool by_coefficients = false;
  Method method = Method::automatic;
  bool firth = false;
  // Whether to look for what only a user's own fit reports: separation, and a lower minimum.
  bool diagnose = true;
  // Whether the covariance and the weights come from the start of the last step, as in stats::glm.
  bool lagged = true;
  std::function<void(int iteration, double deviance)> report;
};

struct Problem {
  Sweeper sweep;
  Family family;
  Scaling scaling;
  Control control;
  Executor executor;
  double rows = 0;  // that have weight
  double all_rows = 0;
  double weight = 0;     // the total prior weight
  double null_mean = 0;  // the weighted mean response
  double null_eta = 0;   // a valid eta, at or near that mean
  // Marks the coefficients that stay at their values in `base`, which is zero for the others.
  arma::uvec held;
  arma::vec base;

  Index columns() const { return static_cast<Index>(scaling.scale.size()); }

  // Without one, as for Firth's adjusted score under most links, only the score guides the fit.
  bool has_objective() const { return family.true_deviance && !control.firth; }

  // The cost of a QR sweep, in multiply-adds.
  double qr_work() const { return rows * std::pow(static_cast<double>(columns()), 2); }
};

// The caller looks for the cause of these in the data.
struct NotFinite : std::runtime_error {
  NotFinite() : std::runtime_error("not_finite") {}
};
struct NoValidStart : std::runtime_error {
  NoValidStart() : std::runtime_error("no_valid_start") {}
};

// Coefficients in the user's units from those of the standardised columns, and back.
inline arma::vec unstandardise(const Scaling& scaling, const arma::vec& coefficients) {
  arma::vec result = coefficients % arma::vec(scaling.scale);
  if (!result.empty()) result[0] -= arma::accu(result % arma::vec(scaling.centre));
  return result;
}

inline arma::vec standardise(const Scaling& scaling, const arma::vec& coefficients) {
  arma::vec result = coefficients / arma::vec(scaling.scale);
  if (!result.empty()) result[0] += arma::accu(coefficients % arma::vec(scaling.centre));
  return result;
}

}  // namespace fastirls

#endif
