#include "mixed/marginal.h"

#include "mixed/dense.h"
#include "steps/ranked.h"

namespace fastirls {
namespace {

// That of X'PX for the prior weights P, as accurate as a least-squares fit would have it.
CholeskyFactor prior_root(Problem& problem) {
  const Family own = std::exchange(problem.family, native_family("identity", 0, "gaussian", 0));
  GlmModel glm(problem);
  const auto solver = make_solver(problem);
  Irls{glm, *solver}.expand_at({problem.base});
  CholeskyFactor root = solver->conclude().root;
  problem.family = own;
  return root;
}

// The sum of Lambda's entries times their derivatives.
double along_lambda(const FactorMatrices& lambda, const FactorMatrices& gradient) {
  double sum = 0;
  for (std::size_t k = 0; k < lambda.size(); ++k)
    sum += kernels().dot(lambda[k].memptr(), gradient[k].memptr(),
                         static_cast<Index>(lambda[k].n_elem));
  return sum;
}

}  // namespace

MarginalLikelihood::MarginalLikelihood(Problem& problem, const RandomLayout& layout,
                                       const MixedSettings& settings)
    : auxiliary(problem, settings.shape, settings.powers),
      system(layout, settings.most_bytes, problem.executor),
      modes(problem, auxiliary, system),
      problem_(problem),
      restricted_(settings.restricted) {
  if (settings.nodes > 1) quadrature_.emplace(settings.nodes, layout.factors[0].width);
  if (problem.columns() > 0) root_ = prior_root(problem);
  basis_ = std::sqrt(problem.weight) * inverse_columns(root_, problem.executor);
}

arma::vec MarginalLikelihood::coordinates_of(const arma::vec& standardised) const {
  arma::vec coordinates(basis_.n_cols);
  const arma::vec all = basis_.empty() ? arma::vec() : root_.times(standardised);
  for (Index j = 0, k = 0; j < length_of(all); ++j) {
    if (root_.has(j)) coordinates[k++] = all[j] / std::sqrt(problem_.weight);
  }
  return coordinates;
}

// Its derivative in the coefficients and the shape is left to the AdjointPass.
Integral MarginalLikelihood::laplace() {
  const Point& point = modes.point();
  Integral integral{
      (point.objective() + system.log_determinant() + modes.remaining().decrement) / 2,
      system.lambda, -point.loss / 2};
  for (arma::mat& own : integral.by_lambda) own.zeros();
  system.add_outer(-1, modes.scores(), modes.u().memptr(), integral.by_lambda);
  integral.by_coefficients.zeros(problem_.columns());
  integral.by_modes = -arma::vec(point.quadratic.score);
  integral.by_information = system.inverse();
  return integral;
}

// The modes solve Lambda'Z's = u. So a change that moves the left side by d moves them by H^-1 d,
// and the objective by v'd, where H v is the objective's derivative in the modes. That includes any
// that is left of the modes' own score, which removes their error to the first order.
Marginal MarginalLikelihood::evaluate(const MixedParameters& at,
                                      std::initializer_list<const arma::vec*> starts,
                                      double tolerance) {
  const Executor& executor = problem_.executor;
  if (executor.poll) executor.poll();
  auxiliary.use(at.auxiliary);
  system.lambda = at.lambda;
  const arma::vec coefficients = product(basis_, at.coefficients, executor);
  const auto find = [&](const arma::vec* u) {
    return modes.find(coefficients, *u, unit, tolerance);
  };
  const arma::vec zero(system.layout.effects, arma::fill::zeros);
  if (!std::isfinite(auxiliary.saturated()) ||
      !(std::any_of(starts.begin(), starts.end(), find) || find(&zero)))
    return {};
  Integral own = quadrature_ ? quadrature_->integrate(modes, system, auxiliary) : laplace();
  if (!std::isfinite(own.value)) return {};

  const double precision = 1 / auxiliary.dispersion();
  const Shape shape = auxiliary.varying();
  FactorMatrices by_lambda = system.trace_gradient(modes.information(), own.by_information);
  own.by_dispersion -= along_lambda(system.lambda, by_lambda) / 2;
  for (std::size_t k = 0; k < by_lambda.size(); ++k) by_lambda[k] += own.by_lambda[k];
  const auto add = [&](const AdjointPass& pass) {
    auto [none, totals, sums, products] = modes.reduce(pass.shift.empty(), pass, ProductPass{});
    own.by_coefficients += precision * arma::vec(products.score);
    own.by_shape += sums.shape;
    return std::move(sums.effects);
  };
  arma::vec by_effects = add({system.from_spherical(own.by_information.data()),
                              !quadrature_,
                              {},
                              shape,
                              auxiliary.is_canonical});
  by_effects *= precision;
  own.by_modes += system.transposed_times(by_effects.memptr());
  own.value +=
      kernels().dot(own.by_modes.memptr(), modes.remaining().change.memptr(), length_of(zero));
  const arma::vec v = system.solve(std::move(own.by_modes));
  const arma::vec shift = system.times(v.memptr());
  add({{}, false, shift, shape});
  system.layout.add_product(modes.information(), arma::vec(-shift).memptr(), by_effects.memptr());
  system.add_outer(1, by_effects.memptr(), modes.u().memptr(), by_lambda);
  system.add_outer(1, modes.scores(), v.memptr(), by_lambda);
  own.by_dispersion -= kernels().dot(shift.memptr(), modes.scores(), length_of(zero));

  Marginal marginal{2 * (own.value - auxiliary.saturated()),
                    modes.noise() + 1e3 * kEpsilon * std::abs(auxiliary.saturated()),
                    {cross(basis_, own.by_coefficients, executor), std::move(by_lambda),
                     auxiliary.gradient(own.by_dispersion, precision * own.by_shape)}};
  if (restricted_) restrict(marginal);
  return marginal;
}

// A linear model's weights are the prior ones, for which the columns are orthonormal.
void MarginalLikelihood::sum_border(bool observed, Origin origin) {
  const Executor& executor = problem_.executor;
  if (basis_.empty() || (auxiliary.is_linear && !border_.empty())) return;
  const ProductPass products{auxiliary.is_linear ? Products::none : Products::gram};
  auto [none, totals, sums, quadratic] =
      observed ? modes.reduce(false, BorderPass{}, products)
               : modes.reduce_expected(origin, BorderPass{}, products);
  border_ = product(sums.data(), system.layout.effects, basis_, executor);
  gram_ = problem_.weight * arma::eye(basis_.n_cols, basis_.n_cols);
  if (auxiliary.is_linear) return;
  score_ = cross(basis_, arma::vec(quadratic.score), executor);
  const Gram own = unshifted(std::move(quadratic.gram));
  arma::mat gram(basis_.n_rows, basis_.n_rows);
  for (Index j = 0; j < problem_.columns(); ++j) {
    for (Index i = 0; i < problem_.columns(); ++i) gram.at(i, j) = own(i, j);
  }
  gram_ = cross(basis_, cross(gram, basis_, executor), executor);
}

Elimination MarginalLikelihood::eliminated() const {
  const double precision = 1 / auxiliary.dispersion();
  Elimination found{{}, arma::mat(system.layout.effects, basis_.n_cols)};
  if (basis_.empty()) return found;
  arma::mat spherical = border_;
  for (arma::uword j = 0; j < spherical.n_cols; ++j) {
    spherical.col(j) = precision * system.transposed_times(spherical.colptr(j));
    found.slopes.col(j) = system.solve(spherical.col(j));
  }
  found.information = precision * gram_ - cross(spherical, found.slopes, problem_.executor);
  return found;
}

Elimination MarginalLikelihood::eliminate() {
  sum_border(true);
  if (!auxiliary.is_linear) {
    effects_ = system.times(modes.u().memptr());
    level_sums_ = modes.point().quadratic.gram.values;
    for (double& value : level_sums_) value *= auxiliary.dispersion();
  }
  return eliminated();
}

// The vague Lambda would magnify any mismatch, so all the sums are from one point.
Unshrunk MarginalLikelihood::unshrink(FactorMatrices vague, Origin origin) {
  const Executor& executor = problem_.executor;
  const RandomLayout& layout = system.layout;
  const double precision = 1 / auxiliary.dispersion();
  // A linear model has not kept them, and observed weights may be negative.
  if (auxiliary.is_linear || !problem_.family.convex || effects_.empty()) {
    sum_border(false, origin);
    score_ =
        cross(basis_, arma::vec(std::get<2>(modes.reduce_expected(origin, ProductPass{})).score),
              executor);
    effects_ = system.times(modes.u().memptr());
    if (origin == Origin::response) effects_.zeros();
    level_sums_ = std::get<2>(modes.reduce_expected(origin, EffectSumsPass{}));
    layout.mirror(level_sums_.data() + layout.effects);
  }
  const arma::vec sums = precision * arma::vec(level_sums_);
  Unshrunk found{arma::zeros(basis_.n_cols), 0, effects_};
  std::swap(system.lambda, vague);
  if (system.factorise(sums.memptr() + layout.effects)) {
    const arma::vec scores = system.transposed_times(sums.memptr());
    arma::vec step = system.solve(scores);
    if (!basis_.empty()) {
      const Elimination own = eliminated();
      const CholeskyFactor root = root_of(own.information, executor);
      const arma::vec left = precision * score_ - cross(own.slopes, scores, executor);
      if (root.smallest_pivot > 0) found.change = cross(inverse_of(root, executor), left, executor);
      found.decrement = kernels().dot(left.memptr(), found.change.memptr(), length_of(left));
      step -= product(own.slopes, found.change, executor);
    }
    found.effects += system.times(step.memptr());
  }
  std::swap(system.lambda, vague);
  return found;
}

// Integrating over the coefficients adds the log determinant of their information S, in the user's
// units. With B the slopes and G = Z'WX - C Lambda B, half of it changes by -tr(S^-1 B' dLambda'
// G). S is inversely proportional to the dispersion and Lambda Lambda' together.
void MarginalLikelihood::restrict(Marginal& marginal) {
  constexpr double kLogTwoPi = 1.8378770664093453;
  if (basis_.empty()) return;
  const Executor& executor = problem_.executor;
  const Elimination own = eliminate();
  const CholeskyFactor root = root_of(own.information, executor);
  const auto count = static_cast<double>(basis_.n_cols);
  marginal.loss += root.log_determinant() + root_.log_determinant() -
                   count * (kLogTwoPi + std::log(problem_.weight));
  for (Index j = 0; j < problem_.columns(); ++j) {
    if (root_.has(j)) marginal.loss -= 2 * std::log(problem_.scaling.scale[j]);
  }
  if (!(root.smallest_pivot > 0)) marginal.loss = kInfinity;
  const arma::mat inverse = inverse_of(root, executor);
  marginal.noise += 8 * kEpsilon * arma::trace(inverse) * problem_.weight / auxiliary.dispersion();
  const arma::mat weighted = product(own.slopes, inverse, executor);
  FactorMatrices& by_lambda = marginal.gradient.lambda;
  const double before = along_lambda(system.lambda, by_lambda);
  for (arma::uword j = 0; j < weighted.n_cols; ++j) {
    arma::vec g = -border_.col(j) / auxiliary.dispersion();
    system.layout.add_product(modes.information(), system.times(own.slopes.colptr(j)).memptr(),
                              g.memptr());
    system.add_outer(1, g.memptr(), weighted.colptr(j), by_lambda);
  }
  marginal.gradient.auxiliary[0] -= (count + along_lambda(system.lambda, by_lambda) - before) / 2;
}

}  // namespace fastirls
