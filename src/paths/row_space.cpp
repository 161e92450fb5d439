#include "paths/row_space.h"

#include "algebra/blocked.h"
#include "algebra/cholesky_factor.h"
#include "penalty/class_curvature.h"

namespace fastirls {
namespace {

// Whether a row of the triangle varies so little about its mean that it would count as a constant
// column, and so be held at zero.
bool has_constant_row(const arma::mat& triangle, const arma::vec& weights) {
  constexpr double kMargin = 10;
  const arma::vec shares = weights / arma::accu(weights);
  arma::vec means(shares.n_elem);
  arma::vec squares(shares.n_elem);
  for (arma::uword j = 0; j < shares.n_elem; ++j) {
    means += shares[j] * triangle.col(j);
    squares += shares[j] * arma::square(triangle.col(j));
  }
  return arma::any(squares - arma::square(means) < kMargin * kLeastVariance * squares);
}

}  // namespace

std::unique_ptr<RowSpace> RowSpace::of(const Problem& problem, const PathState& state,
                                       double lowest_lambda) {
  // About how many products with all the columns a path takes.
  constexpr double kProducts = 200;
  const Curvature& prior = *state.prior;
  const std::vector<Group>& groups = state.coordinates.groups();
  const auto has_lasso = [](const Group& group) { return group.lasso > 0; };
  if (problem.levels > 0 || prior.columns() == nullptr || state.coordinates.classes().joined ||
      (state.coordinates.classes().count == 1 && !state.whole.has_single_columns()) ||
      std::any_of(groups.begin(), groups.end(), has_lasso))
    return nullptr;
  auto space = std::make_unique<RowSpace>(problem, state, *prior.columns());
  const Index rows = length_of(space->used_);
  const Index reduced = count_of(space->reduced_);
  const auto square = static_cast<double>(rows) * static_cast<double>(rows);
  const double work = square * (static_cast<double>(reduced) + kProducts * 3 * kDenseWork);
  if (rows > kLargestFactor || work > kProducts * prior.product_work(reduced) || reduced < rows ||
      !space->factorise(state.weight * lowest_lambda))
    return nullptr;
  space->pose();
  return space;
}

RowSpace::RowSpace(Problem whole, const PathState& state, const WeightedColumns& x)
    : problem(std::move(whole)),
      coordinates_(state.coordinates.single()),
      whole_(coordinates_.slice_where([](const Group&) { return true; })),
      x_(x),
      used_(arma::sign(x.weights)) {
  settings.penalty.classes = state.coordinates.classes();
  for (const Group& group : coordinates_.groups()) {
    const bool limited = std::isfinite(group.limits.low) || std::isfinite(group.limits.high);
    (group.ridge > 0 && !limited ? reduced_ : kept_).push_back(group.first);
  }
}

// The design's columns for some of these coordinates, with their padding.
arma::mat RowSpace::design_columns(const Indices& coordinates, Index from, Index to) const {
  Indices columns;
  for (Index j = from; j < to; ++j) columns.push_back(whole_.columns[coordinates[j]]);
  return x_.products.expand(columns, 0, length_of(used_), used_);
}

// False if rounding in AA' could show in a solution.
bool RowSpace::factorise(double least_strength) {
  constexpr Index kBlock = 8 * kPanel;
  // As shares of AA's diagonal: what is added to it, so that equal rows have a factor too; and the
  // least that a pivot and the ridge must come to.
  constexpr double kDamping = 1e-14;
  constexpr double kLeastPivotShare = 1e-5;
  const bool intercept = coordinates_.has_intercept();
  const Index n = length_of(used_);
  Gram gram = zero_gram({n, 0, 0});
  arma::mat products(gram.values.data(), n, n, false, true);
  arma::mat transposed;
  for (Index from = 0; from < count_of(reduced_); from += kBlock) {
    const Index count = std::min(kBlock, count_of(reduced_) - from);
    const arma::mat block = design_columns(reduced_, from, from + count);
    transposed.set_size(count, n);
    for (Index k = 0; k < count; ++k) {
      const Index j = reduced_[from + k];
      const double unit = 1 / std::sqrt(coordinates_.groups()[j].ridge);
      const double scale = unit * whole_.map.values[j];
      const double centre = intercept ? unit * whole_.centres[j] : 0;
      for (Index i = 0; i < n; ++i)
        transposed.at(k, i) = scale * block.at(i, k) + centre * used_[i];
    }
    add_upper_cross(transposed, 1, problem.executor, products.memptr());
  }
  // Centred columns lack the constant direction. A penalised constant gives it back, and beside the
  // intercept its coefficient is zero.
  const double largest = products.diag().max();
  constant_ = intercept ? largest / static_cast<double>(n) : 0;
  for (Index j = 0; j < n; ++j) {
    products.col(j) += used_[j] * constant_ * used_;
    products.at(j, j) += (used_[j] > 0 ? kDamping : 1) * largest;
  }
  if (!products.is_finite()) return false;
  triangle_ = cholesky(gram, arma::uvec(n), 0, problem.executor).triangle;
  if (!intercept && has_constant_row(triangle_, x_.weights)) return false;
  return std::pow(triangle_.diag().min(), 2) + least_strength / x_.weights.max() >
         kLeastPivotShare * largest;
}

// Its columns are those that are kept, and then those of R'.
void RowSpace::pose() {
  const Index n = length_of(used_);
  const Index kept = count_of(kept_);
  Penalty& penalty =
      settings.penalty = {{}, coordinates_.has_intercept(), false, 0, settings.penalty.classes};
  WholeColumns columns(kept + n);
  for (Index k = 0; k < kept + n; ++k) {
    PenalisedTerm term{k};
    arma::vec values;
    if (k < kept) {
      const Index j = kept_[k];
      const Group& group = coordinates_.groups()[j];
      term = {k, 1, group.ridge, group.limits};
      values = whole_.map.values[j] * design_columns(kept_, k, k + 1).head_rows(n);
      if (penalty.intercept) values += whole_.centres[j];
    } else {
      values = triangle_.row(k - kept).t();
    }
    columns.values[k].assign(values.begin(), values.end());
    columns.columns[k] = {columns.values[k].data(), nullptr, n};
    if (k > 0 || !penalty.intercept) penalty.terms.push_back(std::move(term));
  }
  problem.set_columns({std::vector<double>(kept + n), std::vector<double>(kept + n, 1)});
  evaluator = penalty.classes.count > 1
                  ? class_evaluator(problem, penalty.classes, std::move(columns))
                  : column_evaluator(problem, std::move(columns));
}

std::vector<Solution> RowSpace::restore(std::vector<Solution> solutions) const {
  const Index classes = settings.penalty.classes.count;
  if (classes == 1) return restore_one(std::move(solutions));
  std::vector<Solution> parts;
  for (const Solution& solution : solutions) {
    const ByClass sorted(solution.columns, classes, problem.columns());
    for (Index k = 0; k < classes; ++k)
      parts.push_back({sorted.columns[k], solution.coefficients(sorted.places[k])});
  }
  parts = restore_one(std::move(parts));
  auto part = parts.begin();
  for (Solution& solution : solutions) {
    solution = {{}, {}, solution.deviance};
    for (Index k = 0; k < classes; ++k, ++part) {
      for (const Index j : part->columns) solution.columns.push_back(k * x_.products.count() + j);
      solution.coefficients =
          arma::join_cols(solution.coefficients, std::exchange(*part, {}).coefficients);
    }
  }
  return solutions;
}

std::vector<Solution> RowSpace::restore_one(std::vector<Solution> solutions) const {
  const Index n = length_of(used_);
  const auto count = static_cast<Index>(solutions.size());
  // By solution: the coordinates, and R^-1 c.
  arma::mat at(whole_.coordinates.size(), count);
  arma::mat duals(n, count);
  for (Index s = 0; s < count; ++s) {
    if (problem.executor.poll) problem.executor.poll();
    arma::vec own(problem.columns());
    own(as_uvec(solutions[s].columns)) = solutions[s].coefficients;
    for (Index k = 0; k < count_of(kept_); ++k) at.at(kept_[k], s) = own[k];
    own = own.tail(n).eval();
    substitute_upwards(triangle_, own);
    duals.col(s) = own % used_;
  }
  const arma::rowvec totals = arma::sum(duals);
  // Short of the exact optimum, the penalised constant has a part of the intercept.
  if (constant_ > 0) at.row(0) += constant_ * totals;
  const auto restore_panel = [&](Index from, Index to, Worker&) {
    const arma::mat block = design_columns(reduced_, from, to);
    arma::mat sums(to - from, count);
    kernels().add_cross(columns_of(block, 0, 0, to - from), columns_of(duals, 0, 0, count), n, 1,
                        sums.memptr(), to - from);
    for (Index k = from; k < to; ++k) {
      const Index j = reduced_[k];
      const double centre = whole_.centres.empty() ? 0 : whole_.centres[j];
      const double inverse = 1 / coordinates_.groups()[j].ridge;
      for (Index s = 0; s < count; ++s)
        at.at(j, s) = (whole_.map.values[j] * sums.at(k - from, s) + centre * totals[s]) * inverse;
    }
  };
  for_panels(0, count_of(reduced_), static_cast<double>(n * count * count_of(reduced_)),
             problem.executor, restore_panel);
  for (Index s = 0; s < count; ++s)
    solutions[s] = {whole_.columns, whole_.to_columns(at.unsafe_col(s)), solutions[s].deviance};
  return solutions;
}

}  // namespace fastirls
