// What a fit knows of its data and its settings. It never sees a row.
#pragma once

#include "design/absorbed_design.h"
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
  // The design of local rows, if it has absorbed factors. Their levels then count as columns.
  const AbsorbedDesign* absorbed = nullptr;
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

  Index columns() const { return static_cast<Index>(scaling.scale.size()); }
  // The cost of a sweep over dense columns, in multiply-adds.
  double dense_work() const {
    return rows_with_weight * std::pow(static_cast<double>(columns()), 2);
  }
};

// The caller looks for the cause of these in the data.
struct NotFinite : std::exception {};
struct NoValidStart : std::exception {};

// Coefficients in the user's units from those of the standardised columns, for any number of linear
// predictors; and back, for one.
inline arma::vec unstandardise(const Scaling& scaling, arma::vec coefficients) {
  const arma::uword p = scaling.scale.size();
  for (arma::uword first = 0; first < coefficients.n_elem; first += p) {
    auto own = coefficients.subvec(first, first + p - 1);
    own %= arma::vec(scaling.scale);
    own[0] -= arma::accu(own % arma::vec(scaling.centre));
  }
  return coefficients;
}

inline arma::vec standardise(const Scaling& scaling, const arma::vec& coefficients) {
  arma::vec result = coefficients / arma::vec(scaling.scale);
  if (!result.empty()) result[0] += arma::accu(coefficients % arma::vec(scaling.centre));
  return result;
}

}  // namespace fastirls
