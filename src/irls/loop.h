// The IRLS loop. Fitting, the search for a start and the path to a boundary all drive it.
#ifndef FASTIRLS_IRLS_LOOP_H
#define FASTIRLS_IRLS_LOOP_H

#include "irls/solver.h"

namespace fastirls {

// One iteration: `length` times the step led from one point to the other.
struct Move {
  const Point& from;
  const Point& to;
  const Step& step;
  double length;
};

// stats::glm gives up here, so from here on Newton's method changes no fit that glm gets right.
constexpr int kScoringIterations = 25;

struct Goal {
  int max_iterations = 0;
  bool newton = false;
  // Whether the fit has already left the path that stats::glm takes.
  bool off_path = false;
  // For this many iterations a step may raise the objective, as in stats::glm. A descent that has
  // taken such a step must reach its goal within them.
  int unguarded_iterations = 0;
  // Whether to give up when the boundary of eta's domain keeps cutting the steps.
  bool yields_to_boundary = false;
  std::function<bool(const Move&)> reached;
  // Whether this step will probably reach the goal, so that its sweep may finish the fit.
  std::function<bool(const Point&, const Step&)> likely_last;
  std::function<void(int iteration, const Point&)> report;
};

enum class Ending : std::uint8_t { reached, exhausted, stalled, blocked, invalid_first_step };

struct Descent {
  Point point;
  Position previous;
  Range previous_eta;
  int iterations = 0;
  Ending ending = Ending::exhausted;
  bool off_path = false;
  // Whether a step that raised the objective was taken.
  bool climbed = false;
  // The fall that the last step promised.
  double last_decrement = 0;
  // Whether the last step was a whole step of Fisher scoring, or was cut by the domain.
  bool plain_step = false;
  bool cut_step = false;
};

Descent descend(Solver& solver, Point start, const Goal& goal);

}  // namespace fastirls

#endif
