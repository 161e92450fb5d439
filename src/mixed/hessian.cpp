#include "mixed/hessian.h"

#include "mixed/dense.h"

namespace fastirls {
namespace {

// All are for changes of one scale.
constexpr double kDifferenceStep = 1e-5;
constexpr double kFlat = 1e-4;
constexpr double kLeastCurvature = 1e-6;
constexpr double kLongestStep = 0.7;

// The Hessian times a direction, or nothing if the objective ends on both sides.
struct Difference {
  arma::vec gradient;
  arma::vec modes;
};

Difference difference(MixedObjective& objective, const Point& point, const arma::vec& modes,
                      const arma::vec& direction, double length = kDifferenceStep) {
  for (const double step : {length, -length}) {
    const Point near = objective.expand({point.coefficients() + step * direction}, {});
    if (near.valid)
      return {(arma::vec(point.quadratic.score) - arma::vec(near.quadratic.score)) / step,
              (objective.modes() - modes) / step};
  }
  return {};
}

// If the matrix is not positive definite, its diagonal is raised by twice what makes it so.
CholeskyFactor raised_root(arma::mat x, const Executor& executor, bool& was_definite) {
  CholeskyFactor root = root_of(x, executor);
  was_definite = root.smallest_pivot > 0;
  if (was_definite) return root;
  const double size = arma::abs(x.diag()).max() + kEpsilon;
  double raised = 1e-15;
  for (; !(root.smallest_pivot > 0) && raised < 1e6; root = root_of(x, executor))
    x.diag() += (raised *= 4) * size;
  x.diag() += raised * size;
  return root_of(x, executor);
}

void add_outer(double by, const arma::vec& x, arma::mat& sum) {
  for (Index j = 0; j < length_of(x); ++j)
    kernels().add_scaled(by * x[j], x.memptr(), length_of(x), sum.colptr(j));
}

// The coefficients' block in those directions. One that separation has left without curvature keeps
// what it had, and has no ties to the others. It is empty if a difference cannot be had.
arma::mat exact_block(MixedObjective& objective, const Point& point, const arma::vec& modes,
                      const arma::mat& directions, arma::mat& across, const Executor& executor) {
  const Index p = objective.coefficients();
  arma::mat block = arma::eye(p, p);
  std::vector<Index> untied;
  for (Index j = 0; j < p; ++j) {
    const double* own = directions.colptr(j);
    const double scale = objective.likelihood.unit / std::sqrt(kernels().dot(own, own, p));
    arma::vec direction(objective.size(), arma::fill::zeros);
    direction.head(p) = scale * directions.col(j);
    const Difference found = difference(objective, point, modes, direction);
    if (found.gradient.empty()) return {};
    block.col(j) = cross(directions, found.gradient.head(p), executor) / scale;
    if (scale * scale * std::max(1.0, std::abs(block.at(j, j))) < kFlat) untied.push_back(j);
  }
  block = (block + block.t()) / 2;
  for (const Index j : untied) {
    across.row(j).zeros();
    block.row(j).zeros();
    block.col(j).zeros();
    block.at(j, j) = 1;
  }
  return block;
}

}  // namespace

// The coefficients are eliminated, and what is left for the few other parameters is taken apart by
// its eigenvalues.
InverseHessian inverse_hessian(MixedObjective& objective, const Point& point, bool exact,
                               const Executor& executor) {
  objective.settle(point);
  const Index p = objective.coefficients();
  const Index size = objective.size();
  const Index others = size - p;
  const arma::vec modes = objective.modes();
  const arma::vec scales = objective.scales(point.coefficients()).tail(others);
  Elimination pooled = objective.likelihood.eliminate();
  objective.guess.slopes.head_cols(p) = -pooled.slopes;
  const Constraint& constraint = objective.constraint;
  if (constraint.strength > 0)
    add_outer(constraint.strength, constraint.normal.head(p), pooled.information);
  // In these, the approximate block is the identity. Differences along them do not mix strong
  // directions with weak ones.
  bool definite = true;
  const arma::mat directions =
      p > 0 ? inverse_columns(raised_root(std::move(pooled.information), executor, definite),
                              executor)
            : arma::mat();

  InverseHessian result{arma::mat(size, size, arma::fill::zeros)};
  arma::mat across(p, others, arma::fill::zeros);
  arma::mat rest = arma::eye(others, others);
  for (Index k = 0; k < others; ++k) {
    arma::vec direction(size, arma::fill::zeros);
    direction[p + k] = scales[k];
    // Near an infinite theta the score has few digits, but is so nearly linear that a long step
    // serves.
    const bool is_near_poisson = objective.likelihood.auxiliary.shape == Shape::theta &&
                                 k + 1 == others &&
                                 std::abs(point.coefficients().back()) < scales[k] / 100;
    const Difference found = difference(objective, point, modes, direction,
                                        (is_near_poisson ? 100 : 1) * kDifferenceStep);
    result.definite = result.definite && !found.gradient.empty();
    if (found.gradient.empty()) continue;
    objective.guess.slopes.col(p + k) = found.modes / scales[k];
    across.col(k) = cross(directions, found.gradient.head(p), executor);
    rest.col(k) = scales % found.gradient.tail(others);
  }
  const bool is_linear = objective.likelihood.auxiliary.is_linear;
  arma::mat inverse = arma::eye(p, p);
  if (exact && !is_linear && p > 0) {
    const arma::mat block = exact_block(objective, point, modes, directions, across, executor);
    if (!block.empty()) inverse = inverse_of(raised_root(block, executor, definite), executor);
    result.definite = result.definite && definite && !block.empty();
  }
  const arma::mat transposed = directions.t();
  const arma::mat half = cross(inverse, transposed, executor);
  if (p > 0) result.for_steps.submat(0, 0, p - 1, p - 1) = cross(transposed, half, executor);
  result.covariance = result.for_steps;

  rest = (rest + rest.t()) / 2 - cross(across, cross(inverse, across, executor), executor);
  arma::vec curvatures;
  arma::mat axes;
  if (!rest.is_finite() || !arma::eig_sym(curvatures, axes, arma::mat(arma::symmatu(rest)), "std"))
    throw NotFinite();
  const arma::mat follow = cross(half, product(across, axes, executor), executor);
  for (Index k = 0; k < others; ++k) {
    arma::vec axis = arma::join_cols(-follow.col(k), scales % axes.col(k));
    const double slope = kernels().dot(axis.memptr(), point.quadratic.score.data(), size);
    const double curvature = curvatures[k];
    add_outer(1 / std::max({std::abs(curvature), std::abs(slope) / kLongestStep, kLeastCurvature}),
              axis, result.for_steps);
    if (k == 0 && curvature < -kFlat) result.downhill = slope < 0 ? arma::vec(-axis) : axis;
    if (is_linear) axis.head(p).zeros();
    // A ridge between two steep parameters has the error of their differences.
    const bool is_flat =
        curvature < kFlat * (1 + arma::accu(arma::square(axes.col(k)) % arma::abs(rest.diag())));
    if (!is_flat) add_outer(1 / curvature, axis, result.covariance);
    result.flat += int{is_flat};
  }
  return result;
}

}  // namespace fastirls
