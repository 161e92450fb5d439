// The state of one path: that of all the rows, or of those that a fold leaves.
#pragma once

#include "paths/evaluator.h"
#include "penalty/minimiser.h"

namespace fastirls {

struct PathState {
  PathState(int left_out, std::shared_ptr<const Curvature> squares, Coordinates own,
            const Executor& executor)
      : fold(left_out),
        prior(std::move(squares)),
        weight(prior->weight()),
        coordinates(std::move(own)),
        minimiser(coordinates, executor) {}
  PathState(const PathState&) = delete;
  PathState& operator=(const PathState&) = delete;

  int fold;
  // X'WX for the prior weights.
  std::shared_ptr<const Curvature> prior;
  // The total prior weight. A penalty's strength is this times lambda.
  double weight;
  Coordinates coordinates;
  Minimiser minimiser;
  // All the groups, and those that may move now.
  Slice whole = {};
  Slice working_set = {};

  // The last solution, with its score in all the coordinates.
  Estimate last = {};
  double last_lambda = kInfinity;

  // A curvature is reused for several steps, and for several values of lambda.
  std::shared_ptr<const Curvature> curvature = nullptr;
  arma::vec curvature_at = {};
  bool wants_curvature = true;
  // The ratio of the last step's fall in the objective to the fall of the step before.
  double contraction = 0.25;
  // Whether some estimate without a penalty is known to be infinite.
  bool diverges = false;
  // How precisely a step is worth solving for.
  StepAccuracy accuracy = {};
};

// The fit at one lambda, whose estimate starts as a guess.
struct PendingFit {
  PathState* state;
  double lambda;
  Estimate estimate;
  bool found = false;
  // Whether the steps shrank as slowly as they do towards an infinite estimate.
  bool diverges = false;
  // A deviance below this is rounding error.
  double noise = 0;
  // The true score at the guess less the predicted one; or empty if the guess was poor.
  arma::vec gradient_error = {};

  double strength() const { return state->weight * lambda; }
};

// Solves several fits in one descent, whose sweeps they share. Those of one path must be adjacent.
// With `newton`, every step takes a new curvature.
void solve_batch(const Problem& problem, Evaluator& evaluator, std::vector<PendingFit>& batch,
                 bool newton);

// The contraction beyond which a new curvature is cheaper than more steps.
double tolerable_contraction(const Evaluator& evaluator);

}  // namespace fastirls
