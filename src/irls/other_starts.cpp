#include "irls/other_starts.h"

namespace fastirls {
namespace {

// Shortens a move until it ends at a valid point.
Position valid_start(Solver& solver, const Point& from, arma::vec move) {
  constexpr int kMostShortenings = 40;
  Request request;
  for (int tries = 0; tries < kMostShortenings; ++tries, move *= 0.85) {
    request.at.coefficients = from.coefficients() + move;
    if (solver.evaluate(request, false).valid) break;
  }
  return request.at;
}

}  // namespace

int affordable_starts(const Problem& problem, double doubt) {
  constexpr double kMostStarts = 48;
  // Multiply-adds in one sweep of all the starts together, and for the family in one row. With
  // these a search takes less time than stats::glm does.
  constexpr double kBudget = 4e6;
  const double family_work = problem.family.native() ? 100 : 1000;
  const double fewest_starts = problem.family.native() ? 4 : 0;
  const double work = problem.rows * family_work + problem.qr_work();
  return static_cast<int>(std::min(kMostStarts, doubt * std::max(fewest_starts, kBudget / work)));
}

bool is_local_minimum(Solver& solver, const Position& position) {
  // On a plateau Newton's step is of the order of eta's unit, however long the descent has run.
  constexpr double kLargestMove = 0.01;
  Point point = solver.evaluate_at(position, true);
  if (!point.valid) return false;
  const Step step = solver.step(point);
  if (!point.request.observed) return false;
  Request request;
  request.objective = Objective::overlap;
  request.at.coefficients = step.change;
  const double move = magnitude(solver.problem().sweep(request).ranges[kEtaRange]);
  return move <= kLargestMove * magnitude(point.sums.ranges[kEtaRange]);
}

std::vector<Position> scattered_starts(Solver& solver, const Point& centre, int count) {
  // Distances are in the standard errors of a sample of this size, so that repeating the rows
  // changes no start.
  constexpr double kSampleSize = 25;
  if (count == 0) return {};
  const Problem& problem = solver.problem();
  solver.factorise_at(centre.request.at);
  const Root root = solver.root();
  const double error =
      std::sqrt((problem.family.unit_scale ? problem.weight : centre.deviance()) / kSampleSize);
  std::vector<Position> starts;
  for (int k = 0; k < count; ++k) {
    const double errors = (k % 2 == 0 ? 1 : -1) * 6 * std::pow(3, k / 2 % 3);
    const arma::vec direction = root.backward(scattered_direction(problem.columns(), k / 2));
    starts.push_back(valid_start(solver, centre, errors * error * direction));
  }
  return starts;
}

std::vector<Position> influence_starts(Solver& solver, const Point& centre, int count) {
  // A row whose move would cost this much more than it gains leads to no higher maximum.
  constexpr double kLowestRank = -12;
  const Problem& problem = solver.problem();
  solver.factorise_at(centre.request.at);
  const Root root = solver.root();
  Request request;
  request.objective = Objective::influence;
  request.products = Products::score;
  request.at = centre.request.at;
  request.at.constant = problem.family.eta.bounded() ? problem.null_eta : 0;
  solver.ask_for_leverages(request);
  std::vector<Position> starts;
  for (int k = 0; k <= count && request.rank > kLowestRank; ++k) {
    const Sums sums = problem.sweep(request);
    const double rows = sums.totals[kChosenRows];
    if (rows > 0) starts.push_back(valid_start(solver, centre, root.solve(sums.score) / rows));
    request.rank = sums.ranges[kNextRank].high;
  }
  return starts;
}

std::optional<Position> unpenalised_start(const Problem& problem, const Point& from) {
  Problem plain = problem;
  plain.control.firth = false;
  Solver solver(plain);
  Point point = solver.evaluate_at(from.request.at);
  if (!point.valid) return std::nullopt;
  Goal goal;
  // Under separation there is no estimate to reach, and the way back is long.
  goal.max_iterations = 8;
  goal.reached = [](const Move& move) { return move.step.decrement < 1e-2; };
  return descend(solver, std::move(point), goal).point.request.at;
}

}  // namespace fastirls
