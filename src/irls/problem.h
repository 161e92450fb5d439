// What a fit knows of its data and its settings. It never sees a row.
#pragma once

#include "passes/rows.h"

namespace fastirls {

enum class Decomposition : std::uint8_t { automatic, cholesky, qr };

struct Control {
  double epsilon = 1e-8;
  int max_iterations = 100;
  bool newton = false;
  bool by_coefficients = false;
  Decomposition decomposition = Decomposition::automatic;
  // Whether to look for what only a user's own fit reports: separation, and a lower minimum.
  bool diagnose = true;
  // Whether the covariance and the weights come from the start of the last step, as in stats::glm.
  bool lagged = true;
  std::function<void(int iteration, double deviance)> report;
};

struct Problem {
  Rows rows;
  Family family;
  Scaling scaling;
  Control control;
  Executor executor;
  double all_rows = 0;
  double rows_with_weight = 0;
  double weight = 0;     // the total prior weight
  double null_mean = 0;  // the weighted mean response
  double null_eta = 0;   // a valid eta, at or near that mean
  // Marks the coefficients that stay at their values in `base`, which is zero for the others.
  arma::uvec fixed;
  arma::vec base;
  // How many of the last columns are the levels of absorbed factors.
  Index levels = 0;

  Index columns() const { return static_cast<Index>(scaling.scale.size()); }
  Index regressors() const { return columns() - levels; }
  // With none of them fixed.
  void set_columns(Scaling own) {
    scaling = std::move(own);
    fixed.zeros(columns());
    base.zeros(columns());
  }
  // The cost of a sweep over dense columns, in multiply-adds.
  double dense_work() const {
    return rows_with_weight * std::pow(static_cast<double>(columns()), 2);
  }
};

// The caller looks for the cause of these in the data.
struct NotFinite : std::exception {};
struct NoValidStart : std::exception {};

// What centring the columns takes from an intercept, given coefficients in the user's units.
inline double centring_of(const Intercept& intercept, const Scaling& scaling, const arma::vec& b) {
  double sum = 0;
  for (Index j = intercept.first; j < intercept.end; ++j) sum += b[j] * scaling.centre[j];
  return intercept.sign * sum;
}

// Coefficients in the user's units from those of the standardised columns, and back.
inline arma::vec unstandardise(const Scaling& scaling, arma::vec coefficients) {
  if (coefficients.empty()) return coefficients;
  coefficients %= arma::vec(scaling.scale);
  for (const Intercept& own : scaling.intercepts())
    coefficients[own.column] -= centring_of(own, scaling, coefficients);
  return coefficients;
}

inline arma::vec standardise(const Scaling& scaling, const arma::vec& coefficients) {
  arma::vec result = coefficients / arma::vec(scaling.scale);
  for (const Intercept& own : scaling.intercepts())
    result[own.column] += centring_of(own, scaling, coefficients);
  return result;
}

}  // namespace fastirls
