#include "safeguards/separation.h"

#include "irls/irls.h"
#include "models/balance.h"
#include "passes/shifts.h"

namespace fastirls {
namespace {

// A row counts as moved by a direction if it moves by more than this share of the most moved.
constexpr double kMoved = 1e-8;
// An entry of a direction below this share of the others is rounding error.
constexpr double kVisible = 1e-6;
// From here on, a search that finds nothing is worth avoiding.
constexpr double kManyRows = 5000;

// A direction that moves no row by more than 1, and the number of rows that it separates.
struct Ray {
  arma::vec direction;
  double rows = 0;
};

// Scales a direction so that its largest move is 1. False if it moves no row.
bool normalise(const Problem& problem, arma::vec& direction) {
  // Redundant effects can be large and cancel. Their rounding then moves a few rows, and no others.
  constexpr double kMostCancelled = 1e10;
  const double largest = largest_shift(problem.rows, direction);
  direction /= largest;
  return largest > 0 && std::isfinite(largest) &&
         arma::all(arma::abs(direction.tail(problem.levels)) < kMostCancelled);
}

// The rows that a direction separates, or none if it moves any other.
Ray checked(const Problem& problem, arma::vec direction) {
  if (!normalise(problem, direction)) return {};
  const auto separated =
      std::get<1>(problem.rows.reduce(ShiftPass{direction}, SeparatedPass{{direction / kMoved}}));
  return magnitude(separated.other_shifts) > kMoved ? Ray{} : Ray{direction, separated.rows};
}

// Turns a rough direction into an exact one: take the rows that it does not separate, remove from
// it whatever moves those rows, and repeat while that changes which rows they are.
Ray sharpen(const Problem& problem, const RankedSolver& solver, arma::vec direction) {
  // Each round drops rows, or refines the least squares; three refinements reach rounding error.
  constexpr int kMostRounds = 40;
  constexpr int kMostRefinements = 3;
  SeparatedPass so_far;
  int refinements = 0;
  double rows_before = 0;
  for (int round = 0; round < kMostRounds && refinements < kMostRefinements; ++round) {
    if (!normalise(problem, direction)) break;
    so_far.directions.emplace_back(direction / kMoved);
    const auto [moves, separated, others] =
        problem.rows.reduce(ShiftPass{direction}, so_far, ProductPass{solver.singular_needs()});
    if (separated.rows == 0) break;
    const std::optional<arma::vec> change = solver.divide_singular(others);
    if (!change) break;
    if (round > 0 && magnitude(separated.other_shifts) <= kMoved)
      return {direction, separated.rows};
    direction += *change;
    refinements = separated.rows == rows_before ? refinements + 1 : 0;
    rows_before = separated.rows;
  }
  return {};
}

// Far along a separating direction, both the step and the coefficients point that way.
Ray ray_near(const Problem& problem, const RankedSolver& solver, const Point& point,
             const Step& step) {
  Ray by_step = sharpen(problem, solver, step.change);
  if (by_step.rows == problem.rows_with_weight) return by_step;
  const Ray by_value = sharpen(problem, solver, point.coefficients() - problem.base);
  return by_value.rows > by_step.rows ? by_value : by_step;
}

// The rows that a ray leaves, as a problem for the balance. Aliased columns are fixed.
Problem rows_left(Problem problem, const arma::uvec& aliased, const Ray& ray) {
  problem.fixed = aliased;
  problem.base.zeros();
  problem.rows_with_weight -= ray.rows;
  problem.rows.separating = ray.direction / kMoved;
  return problem;
}

// Descends the balance until it proves that the rows overlap (a ray of no rows) or shows a ray.
// Empty if it does neither.
std::optional<Ray> decide(const Problem& problem, RankedSolver& solver) {
  // A margin grows by half with each step, so this many pass any ratio that doubles can hold.
  constexpr int kMostSteps = 120;
  // Looking for a ray costs about as much as this many steps.
  constexpr int kStepsBetweenRays = 4;
  // Rounding cannot hide a step while the information is this regular, or the margins this small.
  constexpr double kRegular = 1e-10;
  constexpr double kSmallMargin = 1e3;
  PassModel balance(problem.rows, BalancePass{});
  const Irls irls{balance, solver};
  Point point = irls.evaluate({problem.base});
  for (int steps = 1; steps <= kMostSteps; ++steps) {
    irls.expand(point);
    const Step step = solver.solve(point);
    if (solver.smallest_eigenvalue() > kRegular || magnitude(point.eta) < kSmallMargin) {
      const auto [totals, shares] =
          problem.rows.reduce(BalancePass{point.coefficients()}, BalanceSharePass{step.change});
      if (step.exact && keeps_signs(shares)) return Ray{};
    }
    if (steps % kStepsBetweenRays == 0) {
      const Ray ray = ray_near(problem, solver, point, step);
      if (ray.rows > 0) return ray;
    }
    Move move = irls.line_search(point, step, {});
    if (!move.found) break;
    point = std::move(move.to);
  }
  return std::nullopt;
}

// One ray for the rows of two, of which the second may move the first's rows either way.
Ray joined(const Problem& problem, const Ray& first, const Ray& second) {
  // By this multiple, even the first's least moved row far outweighs the second ray.
  constexpr double kLargestMultiple = 1e4 / kMoved;
  for (int doublings = 0; std::ldexp(1.0, doublings) < kLargestMultiple; ++doublings) {
    Ray both = checked(problem, std::ldexp(1.0, doublings) * first.direction + second.direction);
    if (both.rows >= first.rows + second.rows) return both;
  }
  return {};
}

// A direction in the user's units, without the entries that are only rounding error.
arma::vec visible_part(const Problem& problem, arma::vec direction, const arma::vec& sizes) {
  const arma::vec moves = arma::abs(direction) % sizes;
  direction(arma::find(moves < kVisible * moves.max() && sizes > 0)).zeros();
  arma::vec user = unstandardise(problem.scaling, direction);
  const Scaling& scaling = problem.scaling;
  const arma::vec shifts =
      arma::abs(direction % arma::vec(scaling.scale) % arma::vec(scaling.centre));
  for (const Intercept& own : scaling.intercepts()) {
    const double cancelled =
        std::accumulate(shifts.begin() + own.first, shifts.begin() + own.end, 0.0);
    if (std::abs(user[own.column]) < kVisible * cancelled) user[own.column] = 0;
  }
  return user;
}

// What is known of the separated rows so far.
struct Finding {
  Ray ray;
  // Of the rows that are left, if any are.
  std::optional<Aliasing> rest;
  bool decided = false;
};

// Joins further rays to the first, until the rows that are left are proved to overlap.
Finding complete(const Problem& problem, const arma::uvec& aliased, Ray first) {
  // A descent usually finds all the separated rows at once.
  constexpr int kMostRays = 20;
  Finding found{std::move(first), std::nullopt};
  for (int rays = 0; rays < kMostRays; ++rays) {
    const Problem rest = rows_left(problem, aliased, found.ray);
    const auto solver = make_solver(rest);
    const std::optional<Ray> further = rest.rows_with_weight == 0 ? Ray{} : decide(rest, *solver);
    found.rest = solver->aliasing();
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
  arma::uvec free = arma::find(found.rest ? arma::uvec(found.rest->left_out > aliased)
                                          : arma::uvec(aliased == 0));
  // An absorbed level that has no rows left involves no regressor.
  if (found.rest)
    free = free(arma::find(free < static_cast<arma::uword>(problem.regressors()))).eval();
  result.dimensions = static_cast<int>(free.n_elem);
  arma::vec ray = found.ray.direction;
  arma::uvec involved = aliased == 0;
  if (found.rest) {
    // The ray is a mixture of those dependences, so anything else in it is rounding error.
    ray.zeros();
    involved.zeros();
    for (const arma::uword j : free) {
      const arma::vec dependence = found.rest->certain_dependence(static_cast<Index>(j));
      ray += found.ray.direction[j] * dependence;
      involved(arma::find(visible_part(problem, dependence, found.rest->norms))).ones();
    }
  }
  result.signs = arma::sign(visible_part(problem, ray, arma::ones(problem.columns())));
  result.signs(arma::find(result.signs == 0)).fill(kNaN);
  result.signs(arma::find(involved == 0)).zeros();
  return result;
}

// The solver's eigenvalue says nothing of the directions among several absorbed terms. On many
// rows, the usual tolerance ends a binomial or Poisson fit before its steps lose sight of those.
// Tweedie weights vanish more slowly, and the search for theta takes many fits.
bool may_hide_effects(const Problem& problem) {
  const Family& family = problem.family;
  const bool is_poisson =
      family.native() && family.distribution->variance_power(family.parameter) == 1;
  const bool runs_long =
      problem.control.epsilon < Control{}.epsilon || !(family.proportions || is_poisson);
  return problem.rows.local != nullptr &&
         problem.rows.local->data.design.effects().factors.size() > 1 &&
         (problem.rows_with_weight < kManyRows || runs_long);
}

// On many rows, a fit stops before the steepest absorbed slopes have settled. A few more steps cost
// far less than the search for a ray. They end while the rows that move still have visible weights.
bool may_yet_settle(const Problem& problem, const Point& point, const Step& step, int steps) {
  constexpr int kMostSteps = 8;
  // As a share of the mean loss of a row, or of 1 if that is more.
  constexpr double kLeastGain = 1e-6;
  return problem.rows.local != nullptr && problem.rows.local->data.design.effects().has_slopes() &&
         problem.rows_with_weight >= kManyRows && steps < kMostSteps &&
         step.decrement > kLeastGain * std::max(1.0, point.loss / problem.rows_with_weight);
}

}  // namespace

bool proves_overlap(const Problem& problem, const GlmPass::Result& after_step, const Range& shares,
                    const RankedSolver& solver) {
  // Beyond this, rounding and the links' floors can hide a step.
  constexpr double kLargestEta = 1e7;
  constexpr double kLargestEtaOfEffects = 1e3;
  // So can the rounding of the other rows' scores, along a direction that only rows with vanishing
  // means inform.
  constexpr double kVanishing = 1e-10;
  const Range& mu = after_step.working.mu;
  const bool vanishes =
      mu.low < kVanishing * std::max(mu.high, 1.0) || std::abs(1 - mu.high) < kVanishing;
  const double eta = magnitude(after_step.working.eta);
  if (may_hide_effects(problem) && (vanishes || eta > kLargestEtaOfEffects)) return false;
  return keeps_signs(shares) && eta < kLargestEta &&
         !(vanishes && solver.smallest_eigenvalue() < kVanishing);
}

// The fit usually proves overlap or shows a ray at once. What it leaves is settled on the balance,
// which is well behaved whatever the family, and each further ray joins the first.
Separation find_separation(const Problem& problem, GlmModel& glm, RankedSolver& solver,
                           const Position& fitted) {
  const Irls irls{glm, solver};
  const arma::uvec aliased = solver.left_out();
  Ray ray;
  try {
    Point point = irls.evaluate(fitted);
    for (int steps = 0; point.valid; ++steps) {
      irls.expand(point);
      const Step step = solver.solve(point);
      const auto [after, shares] =
          problem.rows.reduce(GlmPass{{point.coefficients() + step.change}}, SharePass{point.at});
      if (step.exact && proves_overlap(problem, after, shares, solver)) return {};
      if (may_yet_settle(problem, point, step, steps)) {
        if (Move move = irls.line_search(point, step, {}); move.found) {
          point = std::move(move.to);
          continue;
        }
      }
      ray = ray_near(problem, solver, point, step);
      break;
    }
    return describe(problem, aliased, complete(problem, aliased, ray));
  } catch (const NotFinite&) {
    return {{}, 0, 0, false};
  }
}

Separation find_separation(Problem problem) {
  try {
    problem.rows_with_weight =
        std::get<0>(problem.rows.reduce(ShiftPass{arma::zeros(problem.columns())})).rows;
    return describe(problem, problem.fixed, complete(problem, problem.fixed, {}));
  } catch (const NotFinite&) {
    return {{}, 0, 0, false};
  }
}

}  // namespace fastirls
