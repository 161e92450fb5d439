#include "steps/aliasing.h"

#include "algebra/refine.h"
#include "passes/shifts.h"
#include "steps/pivoting.h"

namespace fastirls {
namespace {

// Cholesky cannot tell a relative pivot below this from zero.
constexpr double kDoubtfulPivot = 1e-9;
// A pivot below this is nearly always that of an aliased column.
constexpr double kVanishedPivot = 1e-13;
// A column is also aliased within the rounding of the stored values, which is relative to their
// distance from zero.
constexpr double kStorageShare = 2e-14;
// A large combination of nearly dependent columns never explains away more than this.
constexpr double kLargestShare = 1e-4;
// The smallest eigenvalue is only an estimate, and under other weights.
constexpr double kSafety = 100;
// Refinement cannot see past a column that is aliased by so large a combination, whose rounding
// error hides what is left of the later ones. So it is done again without that column.
constexpr double kHugeCombination = 1e3;

// The norms of the constants that centring took from the columns.
arma::vec centre_norms(const Problem& problem, const CholeskyFactor& root) {
  const Scaling& scaling = problem.scaling;
  arma::vec norms(problem.columns(), arma::fill::zeros);
  for (const Intercept& own : scaling.intercepts()) {
    for (Index j = own.first; j < own.end; ++j)
      norms[j] = std::abs(scaling.centre[j] * scaling.scale[j]) * root.norms[own.column];
  }
  return norms;
}

double tolerance(const CholeskyFactor& root, const arma::vec& centres, Index column,
                 const arma::vec& dependence) {
  const arma::vec size = arma::abs(dependence);
  const double combined = std::max(kArithmeticShare * arma::accu(size % root.norms),
                                   kStorageShare * arma::accu(size % centres));
  const double own = root.norms[column];
  return std::max(
      {kOwnShare * own, kStorageShare * centres[column], std::min(combined, kLargestShare * own)});
}

// Multiples of the golden ratio spread evenly, so what is left of two columns cannot cancel.
double irregular_multiple(arma::uword column) {
  return 1 + std::fmod(0.6180339887498949 * static_cast<double>(column), 1);
}

// Nested factors can alias hundreds of columns, which one sweep confirms together: the data must
// leave nothing of a mixture of their combinations. If they do, the clearest alone are tried.
std::map<Index, arma::vec> confirmed_combinations(const Problem& problem, const Gram& gram) {
  const CholeskyFactor root = cholesky(gram, problem.fixed, kDoubtfulPivot, problem.executor);
  const arma::vec centres = centre_norms(problem, root);
  std::map<Index, arma::vec> doubtful;
  std::map<Index, arma::vec> clear;
  arma::vec all_mixed(problem.columns(), arma::fill::zeros);
  arma::vec clear_mixed = all_mixed;
  for (const arma::uword column :
       arma::uvec(arma::find(root.missing() > problem.fixed && root.norms > 0))) {
    const auto j = static_cast<Index>(column);
    const arma::vec dependence = root.dependence(j);
    const arma::vec& v = doubtful[j] = unshifted(gram, dependence);
    const arma::vec share =
        v * (irregular_multiple(column) / tolerance(root, centres, j, dependence));
    all_mixed += share;
    if (root.column_squares(j) < (1 - kVanishedPivot) * gram(j, j)) continue;
    clear[j] = v;
    clear_mixed += share;
  }
  const auto vanishes = [&](const arma::vec& mixed) {
    return std::get<0>(problem.rows.reduce(ShiftPass{mixed})).squares <= 1;
  };
  if (doubtful.empty() || vanishes(all_mixed)) return doubtful;
  if (clear.size() == doubtful.size() || clear.empty() || !vanishes(clear_mixed)) clear.clear();
  return clear;
}

// Goes through an accurate root, in its order, and leaves out each column of which too little is
// left. It stops, and returns false, after one whose combination is over `largest` times its size.
bool find_the_rest(const Problem& problem, CholeskyFactor root, double largest, Aliasing& found) {
  found.norms = root.norms;
  const arma::vec centres = centre_norms(problem, root);
  for (Index j = 0; j < problem.columns(); ++j) {
    if (found.left_out[j] == 0 && root.norms[j] > 0) {
      const double left = root.pivot(j);
      if (left > std::max(kLargestShare * root.norms[j], kStorageShare * centres[j])) continue;
      if (problem.executor.poll) problem.executor.poll();
      arma::vec dependence = root.dependence(j);
      if (left > tolerance(root, centres, j, dependence)) continue;
      const double size = arma::accu(arma::abs(dependence) % root.norms);
      found.combinations[j] = std::move(dependence);
      found.left_out[j] = 1;
      if (size > largest * root.norms[j]) return false;
    }
    found.left_out[j] = 1;
    root.leave_out(j);
  }
  // Only the naming of separated coefficients reads this.
  const bool wanted = !problem.rows.separating.empty() && !found.combinations.empty();
  if (wanted && root.smallest_eigenvalue() < kLeastShare)
    found.unexplained = root.unexplained(problem.executor);
  // One kept column may be too many if they are dependent to within rounding; or to within that of
  // their products, where no small pivot has had it refined.
  root.floor_pivots(found.left_out);
  found.doubtful = !(root.smallest_eigenvalue() > std::clamp(kLeastShare * root.smallest_pivot,
                                                             kOwnShare * kOwnShare, kEpsilon));
  return true;
}

// A root takes its diagonal block first, but of the columns in a combination it is the last in the
// design that must go. Gauss-Jordan elimination from the last column finds those.
void put_in_column_order(const GramShape& shape, Aliasing& found) {
  // An entry below this share of the largest is rounding error.
  constexpr double kVisible = 1e-9;
  std::map<Index, arma::vec> ordered;
  const auto eliminate = [](Index column, const arma::vec& by, arma::vec& v) {
    if (v[column] != 0) v -= v[column] * by;
  };
  for (auto& [own, v] : found.combinations) {
    for (const auto& [column, earlier] : ordered) eliminate(column, earlier, v);
    Index last = own;
    if (own < shape.first_diagonal) {
      const arma::vec sizes = arma::abs(v) % found.norms;
      const double visible = kVisible * sizes.max();
      for (Index j = shape.first_diagonal; shape.is_diagonal(j); ++j) {
        if (sizes[j] > visible) last = j;
        if (sizes[j] <= visible) v[j] = 0;
      }
    }
    v /= double{v[last]};
    for (auto& [column, earlier] : ordered) eliminate(last, v, earlier);
    found.left_out[own] = 0;
    found.left_out[last] = 1;
    ordered[last] = std::move(v);
  }
  found.combinations = std::move(ordered);
}

CholeskyFactor accurate_root(const Problem& problem, const Gram& gram, const arma::uvec& left_out) {
  Refinement refined = refine(gram, {}, {}, left_out, kLeastShare, problem.executor);
  while (!refined.accurate) {
    const Quadratic sums = under_prior_weights(problem, {Products::score, refined.next.vectors});
    refined =
        refine(gram, refined.next, sums.hessian_products, left_out, kLeastShare, problem.executor);
  }
  return std::move(refined.root);
}

Aliasing aliasing_in_order(const Problem& problem) {
  Aliasing found{problem.fixed, {}};
  if (problem.control.decomposition == Decomposition::qr) {
    const QrTriangle triangle = under_prior_weights(problem, {Products::triangles}).positive;
    find_the_rest(problem, from_triangle(triangle, problem.fixed, problem.executor).root, kInfinity,
                  found);
    return found;
  }
  const Gram gram = under_prior_weights(problem, {Products::gram}).gram;
  std::map<Index, arma::vec>& known = found.combinations = confirmed_combinations(problem, gram);
  for (bool complete = false; !complete;) {
    found.left_out = problem.fixed;
    for (const auto& [column, v] : known) found.left_out[column] = 1;
    complete = find_the_rest(problem, accurate_root(problem, gram, found.left_out),
                             kHugeCombination, found);
    // A combination no longer holds if it takes in another column that has been left out.
    const arma::uvec gone = arma::find(found.left_out);
    const std::size_t before = known.size();
    for (auto at = known.begin(); at != known.end();)
      at = arma::accu(at->second(gone) != 0) > 1 ? known.erase(at) : std::next(at);
    complete = complete && known.size() == before;
  }
  // Absorbed levels count as the first columns.
  if (problem.levels == 0) put_in_column_order(gram.shape, found);
  return found;
}

}  // namespace

Quadratic under_prior_weights(const Problem& problem, const ProductPass& products) {
  return std::get<1>(problem.rows.reduce(ShiftPass{arma::zeros(problem.columns())}, products));
}

arma::vec Aliasing::dependence(Index column) const {
  if (const auto found = combinations.find(column); found != combinations.end())
    return found->second;
  arma::vec unit(left_out.n_elem, arma::fill::zeros);
  unit[column] = 1;
  return unit;
}

// An entry is uncertain if the other columns could make up for it to within rounding.
arma::vec Aliasing::certain_dependence(Index column) const {
  arma::vec v = dependence(column);
  if (unexplained.empty() || norms[column] == 0) return v;
  const double noise = kArithmeticShare * arma::accu(arma::abs(v) % norms);
  v(arma::find(arma::abs(v) % unexplained < noise)).zeros();
  v[column] = 1;
  return v;
}

bool Aliasing::has_parallel_combinations(const Executor& executor) const {
  constexpr double kParallel = 1e-4;
  std::vector<arma::vec> large;
  for (const auto& [column, v] : combinations) {
    const arma::vec sizes = v % norms;
    const double size = std::sqrt(arma::accu(arma::square(sizes)));
    if (size > kHugeCombination * norms[column]) large.emplace_back(sizes / size);
  }
  for (std::size_t a = 0; a < large.size(); ++a) {
    if (executor.poll) executor.poll();
    for (std::size_t b = 0; b < a; ++b) large[a] -= arma::accu(large[a] % large[b]) * large[b];
    const double left = arma::accu(arma::square(large[a]));
    if (left < kParallel) return true;
    large[a] /= std::sqrt(left);
  }
  return false;
}

arma::vec Aliasing::null_direction(const arma::uvec& fixed) const {
  arma::vec direction(left_out.n_elem, arma::fill::zeros);
  for (const arma::uword j : arma::uvec(arma::find(left_out > fixed))) {
    // A square root keeps three multiples from being in arithmetic progression.
    direction += std::sqrt(irregular_multiple(j)) * dependence(static_cast<Index>(j));
  }
  return direction;
}

void Aliasing::move_off_aliased(const arma::uvec& fixed, arma::vec& coefficients) const {
  for (const arma::uword j : arma::uvec(arma::find(left_out > fixed))) {
    const double value = coefficients[j];
    if (value != 0) coefficients -= value * dependence(static_cast<Index>(j));
  }
}

bool may_hide_aliasing(const Problem& problem, const CholeskyFactor& root,
                       double smallest_eigenvalue) {
  if (!(smallest_eigenvalue > kDoubtfulPivot)) return true;
  const arma::vec centres = centre_norms(problem, root);
  for (Index j = 0; j < problem.columns(); ++j) {
    const double least_left = std::sqrt(smallest_eigenvalue) * root.norms[j];
    if (root.has(j) && least_left < kSafety * kStorageShare * centres[j]) return true;
  }
  return false;
}

// Where the rank in the columns' order is in doubt, pivoting confirms or corrects it.
Aliasing find_aliasing(const Problem& problem) {
  // That needs a dense QR decomposition, which is not made unasked beyond these multiply-adds.
  constexpr double kMostWork = 2e10;
  Aliasing found = aliasing_in_order(problem);
  found.doubtful = found.doubtful || found.has_parallel_combinations(problem.executor);
  const double work = problem.dense_work() + std::pow(static_cast<double>(problem.columns()), 3);
  if (!found.doubtful || problem.levels > 0 ||
      (work > kMostWork && problem.control.decomposition != Decomposition::qr))
    return found;
  const QrTriangle triangle = under_prior_weights(problem, {Products::triangles}).positive;
  const CholeskyFactor root = from_triangle(triangle, problem.fixed, problem.executor).root;
  const arma::vec centres = centre_norms(problem, root);
  Pivoting pivoted = pivot_columns(
      root, problem.fixed,
      [&](Index column, const arma::vec& v) { return tolerance(root, centres, column, v); },
      problem.executor);
  found.doubtful = arma::accu(pivoted.aliasing.left_out) != arma::accu(found.left_out);
  return found.doubtful && pivoted.has_gap ? std::move(pivoted.aliasing) : std::move(found);
}

Aliasing aliased_columns(const Problem& problem) {
  const Quadratic sums = under_prior_weights(problem, {Products::gram});
  if (!is_finite(sums)) throw NotFinite();
  const CholeskyFactor root = cholesky(unshifted(sums.gram), problem.fixed, 0, problem.executor);
  Aliasing found = may_hide_aliasing(problem, root, root.smallest_eigenvalue())
                       ? find_aliasing(problem)
                       : Aliasing{problem.fixed, {}};
  found.norms = root.norms;
  return found;
}

}  // namespace fastirls
