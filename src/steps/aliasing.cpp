#include "steps/aliasing.h"

#include "passes/shifts.h"

namespace fastirls {
namespace {

// Cholesky cannot tell a relative pivot below this from zero.
constexpr double kDoubtfulPivot = 1e-9;
// A column is aliased if the norm of what the earlier columns leave of it is below this share of
// its own norm, as in stats::glm, though here the columns are centred;
constexpr double kOwnShare = 1e-11;
// or within the rounding of the arithmetic that combines those columns;
constexpr double kArithmeticShare = 2e-13;
// or within the rounding of their stored values, which is relative to their distance from zero.
constexpr double kStorageShare = 2e-14;
// A large combination of nearly dependent columns never explains away more than this.
constexpr double kLargestShare = 1e-4;
// The smallest eigenvalue is only an estimate, and under other weights.
constexpr double kSafety = 100;

// The norms of the constants that centring took from the columns.
arma::vec centre_norms(const Problem& problem, const Root& root) {
  return arma::abs(arma::vec(problem.scaling.centre) % arma::vec(problem.scaling.scale)) *
         root.norms[0];
}

double tolerance(const Root& root, const arma::vec& centres, Index column,
                 const arma::vec& dependence) {
  const arma::vec size = arma::abs(dependence);
  const double combined = std::max(kArithmeticShare * arma::accu(size % root.norms),
                                   kStorageShare * arma::accu(size % centres));
  const double own = root.norms[column];
  return std::max(
      {kOwnShare * own, kStorageShare * centres[column], std::min(combined, kLargestShare * own)});
}

Quadratic under_prior_weights(const Problem& problem, Products products) {
  return std::get<1>(
      problem.rows.reduce(ShiftPass{arma::zeros(problem.columns())}, ProductPass{products}));
}

// Multiples of the golden ratio spread evenly, so what is left of two columns cannot cancel.
double irregular_multiple(arma::uword column) {
  return 1 + std::fmod(0.6180339887498949 * static_cast<double>(column), 1);
}

// Checks in one sweep that the data leave nothing of any of these columns.
bool confirmed(const Problem& problem, const Root& root, const arma::uvec& columns) {
  const arma::vec centres = centre_norms(problem, root);
  arma::vec direction(problem.columns(), arma::fill::zeros);
  for (const arma::uword j : columns) {
    const auto column = static_cast<Index>(j);
    const arma::vec dependence = root.dependence(column);
    direction +=
        dependence * (irregular_multiple(j) / tolerance(root, centres, column, dependence));
  }
  return columns.empty() || std::get<0>(problem.rows.reduce(ShiftPass{direction})).squares <= 1;
}

Root by_qr(const Problem& problem) {
  const QrTriangle triangle = under_prior_weights(problem, Products::triangles).positive;
  arma::vec centres;
  const auto is_aliased = [&](const Root& root, Index j) {
    if (centres.empty()) centres = centre_norms(problem, root);
    const double left = root.triangle.at(j, j);
    if (left > std::max(kLargestShare * root.norms[j], kStorageShare * centres[j])) return false;
    return left <= tolerance(root, centres, j, root.dependence(j));
  };
  return from_triangle(triangle, problem.held, is_aliased, problem.executor).root;
}

// False when a root is so well conditioned that none of its columns can be aliased.
bool may_hide_aliasing(const Problem& problem, const Root& root, double smallest_eigenvalue) {
  if (!(smallest_eigenvalue > kDoubtfulPivot)) return true;
  const arma::vec centres = centre_norms(problem, root);
  for (Index j = 0; j < problem.columns(); ++j) {
    const double least_left = std::sqrt(smallest_eigenvalue) * root.norms[j];
    if (root.has(j) && least_left < kSafety * kStorageShare * centres[j]) return true;
  }
  return false;
}

// A root under the prior weights that leaves out the held and the aliased columns.
Root find_aliasing(const Problem& problem) {
  const Decomposition method = problem.control.decomposition;
  if (method == Decomposition::qr) return by_qr(problem);

  Gram gram = under_prior_weights(problem, Products::gram).gram;
  Root root = cholesky(gram, problem.held, kDoubtfulPivot, problem.executor);
  const auto doubtful = [&] {
    return arma::uvec(arma::find(root.missing() > problem.held && root.norms > 0));
  };
  if (gram.shape.diagonal_count > 0 && !doubtful().empty()) {
    // The later of two aliased columns is the one to go, so the columns must be taken in order.
    Gram dense = zero_gram({problem.columns(), 0, 0});
    dense.add_block(0, 0, gram);
    gram = std::move(dense);
    root = cholesky(gram, problem.held, kDoubtfulPivot, problem.executor);
  }
  const bool all_confirmed = confirmed(problem, root, doubtful());
  if (all_confirmed && !may_hide_aliasing(problem, root, root.smallest_eigenvalue())) return root;
  if (method == Decomposition::automatic && problem.qr_work() <= kMostQrWork) return by_qr(problem);

  // Without QR, a column stays unless the data confirm that it is aliased.
  arma::uvec skip = root.missing();
  for (const arma::uword j : all_confirmed ? arma::uvec() : doubtful()) {
    if (!confirmed(problem, root, {j})) skip[j] = 0;
  }
  skip(arma::find(root.norms <= kStorageShare * centre_norms(problem, root))).ones();
  return cholesky(gram, skip, 0, problem.executor);
}

}  // namespace

bool Rank::settle(const Root& root, double smallest_eigenvalue, arma::vec& coefficients) {
  if (std::exchange(settled_, true) || !may_hide_aliasing(problem_, root, smallest_eigenvalue))
    return false;
  left_out_ = root_.emplace(find_aliasing(problem_)).missing();
  const arma::uword p = left_out_.n_elem;
  for (const arma::uword j : arma::uvec(arma::find(left_out_ > problem_.held))) {
    for (arma::uword first = 0; first < coefficients.n_elem; first += p) {
      const double value = coefficients[first + j];
      if (value != 0)
        coefficients.subvec(first, first + p - 1) -=
            value * root_->dependence(static_cast<Index>(j));
    }
  }
  return true;
}

arma::vec Rank::null_direction() const {
  arma::vec direction(problem_.columns(), arma::fill::zeros);
  for (const arma::uword j : arma::uvec(arma::find(left_out_ > problem_.held))) {
    // A square root keeps three multiples from being in arithmetic progression.
    direction += std::sqrt(irregular_multiple(j)) * root_->dependence(static_cast<Index>(j));
  }
  return direction;
}

}  // namespace fastirls
