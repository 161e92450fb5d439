// One path in the making: that of all the rows, or of those that a fold leaves.
#pragma once

#include "paths/prober.h"
#include "penalty/active_set.h"

namespace fastirls {

struct Track {
  Track(int left_out, double prior_weight, Coordinates own, const Executor& executor)
      : fold(left_out),
        weight(prior_weight),
        coordinates(std::move(own)),
        solver(coordinates, executor) {}
  Track(const Track&) = delete;
  Track& operator=(const Track&) = delete;

  int fold;
  // The total prior weight. A penalty's strength is this times lambda.
  double weight;
  Coordinates coordinates;
  ActiveSet solver;
  // All the groups, and those that may move now.
  Slice whole = {};
  Slice scope = {};

  // The last solution, with its slope in all the coordinates.
  Estimate last = {};
  double last_lambda = kInfinity;

  // It serves several steps, and several values of lambda.
  std::shared_ptr<const Curvature> curvature = nullptr;
  arma::vec curved_at = {};
  bool wants_curvature = true;
  // The factor by which a step last shrank the fall that the next promised.
  double contraction = 0.25;
  // Whether some estimate without a penalty is known to be infinite.
  bool runs_away = false;
  // How precisely a step is worth solving for.
  StepAccuracy accuracy = {};
};

// A solution that is sought, from a guess.
struct Sought {
  Track* track;
  double lambda;
  Estimate estimate;
  bool found = false;
  // Whether the steps shrank as slowly as they do on the way to an infinite estimate.
  bool runs_away = false;
  // A deviance below this is rounding error.
  double noise = 0;
  // The slope at the guess, less the one that came with it; or empty if the guess was poor.
  arma::vec surprise = {};

  double strength() const { return track->weight * lambda; }
};

// Finds several solutions in one descent, whose sweeps they share. Those of a track are adjacent.
// With `careful`, every step has the curvature at its own start.
void descend_together(const Problem& problem, Prober& prober, std::vector<Sought>& batch,
                      bool careful);

// The contraction beyond which a new curvature is cheaper than more steps.
double tolerable_contraction(const Prober& prober);

}  // namespace fastirls
