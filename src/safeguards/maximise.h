// The maximum of a likelihood that is no GLM's, from one start.
#pragma once

#include "algebra/cholesky_factor.h"
#include "irls/loop.h"

namespace fastirls {

struct Optimum {
  Point point;
  // Of the information there.
  CholeskyFactor root;
  bool definite = false;
  bool converged = false;
  int iterations = 0;
  // If the likelihood levels off while the steps stay long, the next of them; otherwise empty.
  arma::vec divergent_direction = {};
};

// How far a change of the parameters moves the model, in units of a linear predictor. By default it
// is the most that any row's predictor moves.
using Distance = std::function<double(const arma::vec& change)>;

// Unless the likelihood is concave, the steps are kept short. Throws NoValidStart.
Optimum maximise(Model& model, const Problem& problem, const arma::vec& start, bool is_concave,
                 Distance distance = nullptr);

}  // namespace fastirls
