// A model and the solver of its steps, and the parts of an iteration that they make together.
#pragma once

#include "irls/step_solver.h"

namespace fastirls {

// How to take a step.
struct StepOptions {
  bool observed = false;
  double length = 1;
  bool may_rise = false;
  bool probably_last = false;
  // Whether the next step is so far from the last that its information needs few digits.
  bool early = false;
};

// `length` times the step leads from one point to the other, if any length was `found`.
struct Move {
  const Point& from;
  const Step& step;
  double length = 1;
  Point to = {};
  bool found = false;
  // Whether a length that was tried left the domain, or raised the objective.
  bool left_domain = false;
  bool rose = false;
  // Its number in a descent, from 1.
  int iteration = 0;

  // The score's component along the step, which at the step's start is its decrement.
  double final_slope() const { return arma::accu(arma::vec(to.quadratic.score) % step.change); }
};

struct Irls {
  Model& model;
  StepSolver& solver;

  // A point with what a step from it will need.
  Point evaluate(const Position& at, bool observed = false, bool early = false) const;
  // Gives the solver the information at a point, sweeping again if the point lacks what the solver
  // needs. Observed information that is not positive definite is replaced by the expected.
  void expand(Point& point) const;
  // The same at a position. False if the observed information had to be replaced.
  bool expand_at(const Position& at, bool observed = false) const;
  // Shortens the step until it stays in the domain and, unless it may, does not raise the
  // objective.
  Move line_search(const Point& from, const Step& step, const StepOptions& options) const;

  // How much of the objective, and of a decrement, may be rounding error.
  double objective_noise(const Point& point) const;
  double decrement_noise(const Point& point) const;
};

}  // namespace fastirls
