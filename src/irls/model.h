// What the loop minimises: a sum over the rows of a loss in K linear predictors. Losses are on the
// scale of a deviance, minus twice a log-likelihood.
#pragma once

#include "algebra/refine.h"
#include "irls/problem.h"
#include "passes/position.h"
#include "passes/products.h"

namespace fastirls {

// What an expansion sums, and whether its information is the observed rather than the expected.
struct SumsRequest {
  Products products = Products::score;
  bool observed = false;
  // Those whose Hessian products are wanted.
  Directions directions = {};
  SolverSweep solver_sweep = nullptr;

  ProductPass pass() const { return {products, directions.vectors, solver_sweep}; }
};

// A model at one position.
struct Point {
  Position at;
  SumsRequest request = {};
  Quadratic quadratic = {};
  double loss = 0;
  Range eta = {};
  // False outside the model's domain.
  bool valid = false;
  double penalty = 0;
  Range mu = {};
  // Whether some row's mean is held at a limit that is far from its response.
  bool clamped = false;
  // Whether only rows at a link's limit determine some coefficient, so that this is no solution.
  bool unidentified = false;
  // For judging rounding error: the loss of zero as a prediction of the means, and the size of the
  // terms that cancel in the loss.
  double size = 0;
  double cancelled = 0;

  const arma::vec& coefficients() const { return at.coefficients; }
  bool from_coefficients() const { return at.origin == Origin::coefficients; }
  double objective() const { return loss + penalty; }
};

class Model {
 public:
  virtual ~Model() = default;

  // One sweep over the rows.
  virtual Point expand(const Position& at, const SumsRequest& request) = 0;
  // The same after what is probably the last step, so that the sweep can also finish the fit.
  virtual Point expand_last(const Position& /*from*/, const Position& at,
                            const SumsRequest& request) {
    return expand(at, request);
  }

  // False if the score is not the objective's derivative, and so is the only guide.
  virtual bool has_objective() const { return true; }
  // How far a step of such a model may raise the objective.
  virtual double most_rise() const { return kInfinity; }
  // Whether the loss has a scale of its own, as for proportions and counts.
  virtual bool has_unit_scale() const { return false; }
  // Whether the expected information is the same everywhere.
  virtual bool has_constant_weights() const { return false; }
};

}  // namespace fastirls
