#include "irls/separation.h"

namespace fastirls {
namespace {

// A row counts as moved by a direction if it moves by more than this share of the most moved.
constexpr double kMoved = 1e-8;

struct Separation {
  arma::vec direction;
  double rows = 0;
};

double magnitude(const Range& range) { return std::max({0.0, -range.low, range.high}); }

// Turns a rough direction into an exact one: take the rows that it does not separate, remove from
// it whatever moves those rows, and repeat while that changes which rows they are.
Separation sharpen(const Problem& problem, const arma::uvec& skip, arma::vec direction) {
  constexpr int kMostRounds = 40;
  Request request;
  request.objective = Objective::overlap;
  int rounds_unchanged = 0;
  double rows_before = 0;
  for (int round = 0; round < kMostRounds && rounds_unchanged < 3; ++round) {
    request.at.coefficients = direction;
    request.products = Products::none;
    const double largest = magnitude(problem.sweep(request).ranges[kEtaRange]);
    if (!(largest > 0) || !std::isfinite(largest)) break;
    direction /= largest;
    request.at.coefficients = direction;
    for (const double value : direction) request.directions.push_back(value / kMoved);

    request.products = Products::gram;
    const Sums sums = problem.sweep(request);
    const double rows = sums.totals[kSeparatedRows];
    if (rows == 0) break;
    const Factor rest = cholesky(sums.gram, skip, 1e-11, problem.executor);
    if (arma::all(rest.missing() == skip)) break;
    if (round > 0 && magnitude(sums.ranges[kMuRange]) <= kMoved) return {direction, rows};
    direction += rest.solve(sums.score);
    rounds_unchanged = rows == rows_before ? rounds_unchanged + 1 : 0;
    rows_before = rows;
  }
  return {};
}

// The signs of a direction in the user's units, without the entries that move no row visibly.
arma::vec signs_of(const Problem& problem, arma::vec direction) {
  constexpr double kVisible = 1e-6;
  direction(arma::find(arma::abs(direction) < kVisible)).zeros();
  arma::vec signs = unstandardise(problem.scaling, direction);
  if (std::abs(signs[0]) < kVisible * problem.scaling.scale[0]) signs[0] = 0;
  return arma::sign(signs);
}

}  // namespace

arma::vec infinite_coefficients(Solver& solver, const Position& fitted) {
  constexpr int kMostRounds = 6;
  const Problem& problem = solver.problem();
  Point point = solver.evaluate_at(fitted);
  for (int round = 0; round < kMostRounds && point.valid; ++round) {
    const Step step = solver.step(point);
    Request after;
    after.compare = true;
    after.previous = point.request.at;
    after.at.coefficients = point.coefficients() + step.change;
    if (proves_overlap(problem.sweep(after))) break;

    // Far along a separating direction, both the step and the coefficients point that way.
    const arma::uvec skip = solver.factor().missing();
    const Separation by_step = sharpen(problem, skip, step.change);
    if (by_step.rows < problem.rows) {
      const Separation by_value = sharpen(problem, skip, point.coefficients() - problem.base);
      if (by_value.rows > by_step.rows) return signs_of(problem, by_value.direction);
    }
    if (by_step.rows > 0) return signs_of(problem, by_step.direction);

    // Neither is proved yet, so go further.
    Goal goal;
    goal.max_iterations = 6;
    goal.reached = [](const Move& move) { return move.step.decrement < 1e-14; };
    point = solver.evaluate_at(descend(solver, std::move(point), goal).point.request.at);
  }
  return arma::zeros(problem.columns());
}

}  // namespace fastirls
