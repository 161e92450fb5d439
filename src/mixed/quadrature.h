// Adaptive Gauss-Hermite quadrature for one grouping factor. A level whose penalised information is
// H = R'R has its nodes at u = mode + R^-1 t, for the nodes t of a standard normal.
#pragma once

#include "mixed/modes.h"

namespace fastirls {

// What an approximation to the integral contributes to minus the marginal log-likelihood.
struct Integral {
  double value = 0;
  // Its derivatives with the modes and H held fixed. The last is before the division by the
  // dispersion.
  FactorMatrices by_lambda = {};
  double by_dispersion = 0;
  arma::vec by_coefficients = {};
  double by_shape = 0;
  // Its derivative in the modes, and the M for which its change with H is tr(M dH) / 2.
  arma::vec by_modes = {};
  Cells by_information = {};
};

class Quadrature {
 public:
  // A product rule, with this many nodes for each of the factor's columns.
  Quadrature(Index nodes, Index width);

  Integral integrate(const Modes& modes, const EffectsSystem& system,
                     const AuxiliaryParameters& auxiliary) const;

 private:
  // A column for each node; and the logarithm of its weight over the normal density's kernel.
  arma::mat nodes_;
  arma::vec log_weights_;
};

}  // namespace fastirls
