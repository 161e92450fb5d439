#include "irls/separation.h"

namespace fastirls {
namespace {

// A row counts as moved by a direction if it moves by more than this share of the most moved.
constexpr double kMoved = 1e-8;
// An entry of a direction below this share of the others is rounding error.
constexpr double kVisible = 1e-6;

// A direction that moves no row by more than 1, and the number of rows that it separates.
struct Ray {
  arma::vec direction;
  double rows = 0;
};

std::vector<double> separating(const arma::vec& direction) {
  return arma::conv_to<std::vector<double>>::from(direction / kMoved);
}

// Scales a direction so that its largest move is 1. False if it moves no row.
bool normalise(const Problem& problem, arma::vec& direction) {
  Request request;
  request.objective = Objective::overlap;
  request.at.coefficients = direction;
  const double largest = magnitude(problem.sweep(request).ranges[kEtaRange]);
  direction /= largest;
  return largest > 0 && std::isfinite(largest);
}

// The rows that a direction separates, or none if it moves any other.
Ray checked(const Problem& problem, arma::vec direction) {
  if (!normalise(problem, direction)) return {};
  Request request;
  request.objective = Objective::overlap;
  request.at.coefficients = direction;
  request.directions = separating(direction);
  const Sums sums = problem.sweep(request);
  if (magnitude(sums.ranges[kMuRange]) > kMoved) return {};
  return {direction, sums.totals[kChosenRows]};
}

// Turns a rough direction into an exact one: take the rows that it does not separate, remove from
// it whatever moves those rows, and repeat while that changes which rows they are.
Ray sharpen(const Problem& problem, const arma::uvec& skip, arma::vec direction) {
  constexpr int kMostRounds = 40;
  Request request;
  request.objective = Objective::overlap;
  request.products = Products::gram;
  int rounds_unchanged = 0;
  double rows_before = 0;
  for (int round = 0; round < kMostRounds && rounds_unchanged < 3; ++round) {
    if (!normalise(problem, direction)) break;
    request.at.coefficients = direction;
    for (const double value : separating(direction)) request.directions.push_back(value);

    const Sums sums = problem.sweep(request);
    const double rows = sums.totals[kChosenRows];
    if (rows == 0) break;
    const Root rest = cholesky(sums.gram, skip, 1e-11, problem.executor);
    if (arma::all(rest.missing() == skip)) break;
    if (round > 0 && magnitude(sums.ranges[kMuRange]) <= kMoved) return {direction, rows};
    direction += rest.solve(sums.score);
    rounds_unchanged = rows == rows_before ? rounds_unchanged + 1 : 0;
    rows_before = rows;
  }
  return {};
}

// Far along a separating direction, both the step and the coefficients point that way.
Ray ray_near(const Solver& solver, const Point& point, const Step& step) {
  const Problem& problem = solver.problem();
  const arma::uvec skip = solver.root().missing();
  Ray by_step = sharpen(problem, skip, step.change);
  if (by_step.rows == problem.rows) return by_step;
  const Ray by_value = sharpen(problem, skip, point.coefficients() - problem.base);
  return by_value.rows > by_step.rows ? by_value : by_step;
}

Sums after_step(const Solver& solver, const Point& point, const Step& step) {
  Request after;
  after.objective = point.request.objective;
  after.compare = true;
  after.previous = point.request.at;
  after.at.coefficients = point.coefficients() + step.change;
  return solver.problem().sweep(after);
}

// The rows that a ray leaves, as a problem for Objective::balance. Aliased columns are held.
Problem rows_left(const Problem& problem, const arma::uvec& aliased, const Ray& ray) {
  Problem rest = problem;
  rest.control.firth = false;
  rest.held = aliased;
  rest.base.zeros();
  rest.rows -= ray.rows;
  if (ray.rows == 0) return rest;
  rest.sweep = [&problem, aside = separating(ray.direction)](Request request) {
    request.set_aside = aside;
    return problem.sweep(request);
  };
  return rest;
}

// Descends the balance until it proves that the rows overlap (a ray of no rows) or shows a ray.
// Empty if it does neither.
std::optional<Ray> decide(Solver& solver) {
  constexpr int kMostSteps = 120;
  constexpr int kStepsBetweenRays = 4;
  // Rounding cannot hide a step while the information is this regular, or the margins this small.
  constexpr double kRegular = 1e-10;
  constexpr double kSmallMargin = 1e3;
  Request request;
  request.objective = Objective::balance;
  request.at.coefficients = solver.problem().base;
  Point point = solver.evaluate(request, true);
  Goal one_step;
  one_step.max_iterations = 1;
  one_step.reached = [](const Move&) { return true; };
  for (int steps = 1; steps <= kMostSteps; ++steps) {
    const Step step = solver.step(point);
    const bool reliable = solver.smallest_eigenvalue() > kRegular ||
                          magnitude(point.sums.ranges[kEtaRange]) < kSmallMargin;
    if (reliable && keeps_signs(after_step(solver, point, step))) return Ray{};
    if (steps % kStepsBetweenRays == 0) {
      const Ray ray = ray_near(solver, point, step);
      if (ray.rows > 0) return ray;
    }
    Descent descent = descend(solver, std::move(point), one_step);
    if (descent.ending != Ending::reached) break;
    point = std::move(descent.point);
  }
  return std::nullopt;
}

// One ray for the rows of two, of which the second may move the first's rows either way.
Ray joined(const Problem& problem, const Ray& first, const Ray& second) {
  for (int halvings = 0; std::ldexp(kMoved, halvings) < 1e4; ++halvings) {
    Ray both = checked(problem, std::ldexp(1.0, halvings) * first.direction + second.direction);
    if (both.rows >= first.rows + second.rows) return both;
  }
  return {};
}

// A direction in the user's units, without the entries that are only rounding error.
arma::vec visible_part(const Problem& problem, arma::vec direction, const arma::vec& sizes) {
  const arma::vec moves = arma::abs(direction) % sizes;
  direction(arma::find(moves < kVisible * moves.max() && sizes > 0)).zeros();
  arma::vec user = unstandardise(problem.scaling, direction);
  const arma::vec shifts =
      direction % arma::vec(problem.scaling.scale) % arma::vec(problem.scaling.centre);
  if (std::abs(user[0]) < kVisible * arma::accu(arma::abs(shifts))) user[0] = 0;
  return user;
}

// What is known of the separated rows so far.
struct Finding {
  Ray ray;
  // The root that decided the rank of the rows that are left, if any are.
  std::optional<Root> rest;
  bool decided = false;
};

// Joins further rays to the first, until the rows that are left are proved to overlap.
Finding complete(const Problem& problem, const arma::uvec& aliased, Ray first) {
  constexpr int kMostRays = 20;
  Finding found{std::move(first), std::nullopt};
  for (int rays = 0; rays < kMostRays; ++rays) {
    const Problem rest = rows_left(problem, aliased, found.ray);
    Solver solver(rest);
    const std::optional<Ray> further = rest.rows == 0 ? Ray{} : decide(solver);
    found.rest = solver.rank_root();
    found.decided = further && further->rows == 0;
    if (found.decided || !further) break;
    Ray both = found.ray.rows == 0 ? *further : joined(problem, found.ray, *further);
    if (both.rows == 0) break;
    found.ray = std::move(both);
  }
  return found;
}

// The rows that overlap determine a coefficient unless it takes part in a dependence among their
// columns. One that the ray happens not to move has no finite estimate either.
Separation describe(const Problem& problem, const arma::uvec& aliased, const Finding& found) {
  Separation result{{}, found.ray.rows, 0, found.decided};
  if (found.ray.rows == 0) return result;
  const arma::uvec free = arma::find(found.rest ? arma::uvec(found.rest->missing() > aliased)
                                                : arma::uvec(aliased == 0));
  result.dimensions = static_cast<int>(free.n_elem);
  result.signs =
      arma::sign(visible_part(problem, found.ray.direction, arma::ones(problem.columns())));
  for (const arma::uword j : free) {
    arma::uvec involved{j};
    if (found.rest) {
      const arma::vec dependence = found.rest->dependence(static_cast<Index>(j));
      involved = arma::find(visible_part(problem, dependence, found.rest->norms));
    }
    for (const arma::uword k : involved) {
      if (result.signs[k] == 0) result.signs[k] = kNaN;
    }
  }
  return result;
}

}  // namespace

// The fit usually proves overlap or shows a ray at once. What it leaves is settled on the balance,
// which is well behaved whatever the family, and each further ray joins the first.
Separation find_separation(Solver& solver, const Position& fitted) {
  const Problem& problem = solver.problem();
  const arma::uvec aliased = solver.root().missing();
  Ray ray;
  try {
    Point point = solver.evaluate_at(fitted);
    if (point.valid) {
      const Step step = solver.step(point);
      if (proves_overlap(after_step(solver, point, step))) return {};
      ray = ray_near(solver, point, step);
    }
    return describe(problem, aliased, complete(problem, aliased, ray));
  } catch (const NotFinite&) {
    return {{}, 0, 0, false};
  }
}

double separable_rows(const Problem& problem) {
  try {
    const Finding found = complete(problem, problem.held, {});
    return found.decided ? found.ray.rows : kNaN;
  } catch (const NotFinite&) {
    return kNaN;
  }
}

}  // namespace fastirls
