// The maximum of a likelihood that is no GLM's, from one start.
#pragma once

#include "algebra/cholesky_factor.h"
#include "irls/loop.h"
#include "steps/aliasing.h"

namespace fastirls {

struct Summit {
  Point point;
  // Of the information there.
  CholeskyFactor root;
  bool definite = false;
  bool converged = false;
  int iterations = 0;
  // If the likelihood levels off while the steps stay long, the next of them; otherwise empty.
  arma::vec onward = {};
};

// How far a change of the parameters moves the model, in units of a linear predictor.
using Distance = std::function<double(const arma::vec& change)>;

struct Terrain {
  // Whether the likelihood may not be concave, so that steps must be short.
  bool rugged = true;
  // What one row adds to the loss, roughly.
  double unit = 1;
};

// Throws NoValidStart.
Summit climb(Model& model, const Problem& problem, const arma::vec& start, const arma::uvec& fixed,
             const Distance& distance, const Terrain& terrain);

// For a model whose first parameters are those of some linear predictors on the problem's design.
Distance predictor_distance(const Problem& problem, Index predictors);

// Under the prior weights.
Aliasing aliased_columns(const Problem& problem);

}  // namespace fastirls
