// Fits whose linear predictor is confined to an interval: a start inside it, an optimum on its
// edge.
#pragma once

#include "irls/loop.h"
#include "models/glm.h"

namespace fastirls {

// Coefficients that put eta near a constant, and inside its domain. Empty if there are none.
std::optional<Position> central_start(const Problem& problem, StepSolver& solver);

// Coefficients near the given ones that bring eta towards a target interval.
Position pulled_towards(const Problem& problem, StepSolver& solver, const Position& from,
                        const Domain& target);

// Whether some row's eta is at the end of its domain, but for rounding.
bool has_lost_slack(const Problem& problem, const Point& point);

// Whether a descent may have been stopped by the boundary rather than by a zero score.
bool near_boundary(const Problem& problem, const Descent& descent);

struct ClosedOptimum {
  Position position;
  bool on_boundary = false;
  bool converged = false;
};

// The optimum over the closed domain, by a path that strays less from its start as `freedom` falls
// below 1.
ClosedOptimum closed_optimum(const Problem& problem, const GlmModel& glm, StepSolver& solver,
                             const Point& from, double freedom);

}  // namespace fastirls
