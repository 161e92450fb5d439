// Each step solver against the others and against dense algebra, and the loop that uses them.
#include "helpers.h"

#include "irls/convergence.h"
#include "models/likelihood.h"
#include "safeguards/fitter.h"
#include "safeguards/maximise.h"
#include "steps/damped.h"

using namespace fastirls;

namespace {

constexpr Index kRows = 900;

arma::mat as_matrix(const Covariance& covariance, arma::uword p) {
  arma::mat values(covariance.values.data(), p, p);
  for (const arma::vec direction : covariance.directions) values += direction * direction.t();
  return values;
}

// By Gauss-Jordan elimination, which shares nothing with the solvers.
arma::mat inverse(const arma::mat& a, double& log_determinant) {
  arma::mat both = arma::join_cols(a, arma::eye(arma::size(a)));
  for (arma::uword j = 0; j < a.n_cols; ++j) {
    log_determinant += std::log(both(j, j));
    both.col(j) /= double{both(j, j)};
    for (arma::uword k = 0; k < a.n_cols; ++k) {
      if (k != j) both.col(k) -= double{both(j, k)} * both.col(j);
    }
  }
  return both.tail_rows(a.n_rows);
}

template <typename Check>
void for_each_solver(Problem problem, Check check) {
  for (const auto method : {Decomposition::automatic, Decomposition::cholesky, Decomposition::qr}) {
    problem.control.decomposition = method;
    check(*make_solver(problem));
  }
}

// Every solver must leave out just these coefficients, and solve for the others.
void check_solvers(const Problem& problem, Model& model, const arma::vec& b,
                   const arma::uvec& left_out, bool observed = false) {
  const Point reference = model.expand({b}, {Products::gram, observed});
  arma::uvec marks(b.n_elem, arma::fill::zeros);
  marks(left_out).ones();
  const arma::uvec kept = arma::find(marks == 0);
  const arma::mat information = as_matrix(reference.quadratic.gram)(kept, kept);
  arma::mat covariance(b.n_elem, b.n_elem, arma::fill::zeros);
  double log_determinant = 0;
  covariance(kept, kept) = inverse(information, log_determinant);
  const arma::vec score(reference.quadratic.score);
  for_each_solver(problem, [&](InvertingSolver& solver) {
    const Irls irls{model, solver};
    Point point = irls.evaluate({b}, observed);
    irls.expand(point);
    const Step step = solver.solve(point);
    CHECK(point.request.observed == observed);
    CHECK(arma::all(solver.left_out() == marks));
    CHECK(error(step.change, covariance * score) < 1e-9);
    CHECK(step.decrement == doctest::Approx(arma::dot(score, covariance * score)));
    CHECK(solver.decrement(point) == doctest::Approx(step.decrement));
    CHECK(error(as_matrix(solver.covariance(), b.n_elem), covariance) < 1e-9);
    CHECK(solver.log_determinant() == doctest::Approx(log_determinant));
  });
}

Sample sample_of(const arma::mat& x, int levels, const Family& family, double highest_y) {
  Random random(9);
  const std::vector<int> codes = random.codes(kRows, levels);
  const arma::vec y = arma::round(random.uniform(kRows, 1, 0, highest_y));
  return {x, codes, levels, y, some_weights(random, kRows), family, 2};
}

}  // namespace

TEST_CASE("the solvers agree within a panel and across panels, with aliased and fixed columns") {
  for (const Index width : {5, 47, 48, 49, 110}) {
    for (const int levels : {0, 40}) {
      INFO(width, " numbers and ", levels, " levels");
      arma::mat x = with_intercept(Random(10).uniform(kRows, width - 1));
      const auto check_with = [&](const arma::uvec& fixed, const arma::uvec& aliased) {
        Sample sample = sample_of(x, levels, native_family("log", 0, "poisson", 0), 5);
        sample.problem.fixed(fixed).ones();
        GlmModel model(sample.problem);
        arma::vec b = 0.1 * Random(11).uniform(sample.problem.columns(), 1);
        b(aliased).zeros();
        check_solvers(sample.problem, model, b, arma::join_cols(fixed, aliased));
      };
      check_with({}, {});
      x.col(width - 2) = x.col(0) - 2 * x.col(1);
      check_with({2}, {static_cast<arma::uword>(width - 2)});
    }
  }
}

TEST_CASE("the solvers agree on observed information with negative weights") {
  Sample sample = sample_of(with_intercept(Random(12).uniform(kRows, 3)), 0,
                            native_family("log", 0, "gaussian", 0), 6);
  GlmModel model(sample.problem);
  const arma::vec b{1, 0.1, 0, -0.1};
  REQUIRE(model.expand({b}, {Products::triangles, true}).quadratic.negative.size > 0);
  check_solvers(sample.problem, model, b, {}, true);
  // Far below the responses the deviance is concave, and every solver falls back on scoring.
  for_each_solver(sample.problem, [&](StepSolver& solver) {
    CHECK_FALSE(Irls{model, solver}.expand_at({arma::vec{-2, 0, 0, 0}}, true));
  });
}

TEST_CASE("the automatic solver keeps QR's digits where Cholesky's method loses them") {
  const arma::vec t = Random(15).uniform(kRows, 1, 20, 21);
  const arma::mat x = with_intercept(arma::join_rows(t, arma::square(t), arma::pow(t, 3)));
  const arma::vec truth{1, -2, 0.5, 0.25};
  Sample sample(x, {}, 0, x * truth, arma::ones(kRows),
                native_family("identity", 0, "gaussian", 0));
  CHECK(error(fit_by_likelihood(sample.problem, std::nullopt).coefficients, truth) < 1e-6);
}

TEST_CASE("a refined root is QR's, for weak columns before others and for several predictors") {
  for (const int levels : {0, 40}) {
    INFO(levels, " levels");
    arma::mat x = with_intercept(Random(16).uniform(kRows, 5));
    x.col(2) = x.col(1) + 1e-7 * (x.col(2) + x.col(5));
    x.col(3) = x.col(2) + 1e-7 * x.col(3);
    Sample sample = sample_of(x, levels, native_family("log", 0, "poisson", 0), 2);
    const auto variances = [&](Model& model, Decomposition method) {
      sample.problem.control.decomposition = method;
      const auto solver = make_solver(sample.problem);
      const arma::vec b(sample.problem.columns(), arma::fill::zeros);
      Irls{model, *solver}.expand_at({b});
      return arma::vec(as_matrix(solver->covariance(), b.n_elem).diag());
    };
    GlmModel glm(sample.problem);
    const arma::vec by_qr = variances(glm, Decomposition::qr);
    CHECK(arma::abs(variances(glm, Decomposition::automatic) / by_qr - 1).max() < 1e-7);
    CHECK(arma::abs(variances(glm, Decomposition::cholesky) / by_qr - 1).max() > 1e-4);
    // With three equal probabilities, the inverse of each row's weights has 6 on its diagonal.
    std::vector<Index> all(by_qr.n_elem);
    std::iota(all.begin(), all.end(), 0);
    sample.y += 1;
    sample.use_predictors({{all, all}});
    LikelihoodModel multinomial(sample.problem, {Likelihood::Kind::multinomial});
    const arma::vec expected = 6 * arma::join_cols(by_qr, by_qr);
    sample.problem.control.decomposition = Decomposition::automatic;
    DampedSolver damped(sample.problem);
    Irls{multinomial, damped}.expand_at({arma::vec(expected.n_elem, arma::fill::zeros)});
    const Covariance covariance = damped.root().covariance(sample.problem.executor);
    CHECK(arma::abs(as_matrix(covariance, expected.n_elem).diag() / expected - 1).max() < 1e-7);
  }
}

TEST_CASE("the loop takes a model of several linear predictors to its closed form") {
  Sample sample = sample_of(arma::ones(kRows), 4, {}, 2);
  arma::mat counts(4, 3, arma::fill::zeros);
  for (Index i = 0; i < kRows; ++i)
    counts(sample.codes[i] - 1, static_cast<Index>(sample.y[i])) += sample.prior[i];
  arma::mat expected = arma::log(counts.tail_cols(2).eval().each_col() / counts.col(0));
  expected.tail_rows(3).each_row() -= expected.row(0).eval();
  sample.y += 1;
  sample.use_predictors({{{0, 1, 2, 3}, {0, 1, 2, 3}}});
  LikelihoodModel model(sample.problem, {Likelihood::Kind::multinomial});
  // From here the whole step overshoots, so the line search is needed.
  const Optimum optimum = maximise(model, sample.problem, arma::vec(8, arma::fill::value(2)), true);
  CHECK(optimum.converged);
  CHECK(error(optimum.point.coefficients(), arma::vectorise(expected)) < 1e-6);
}

TEST_CASE("under separation, the likelihood's fit names it and Firth's adds a half to each cell") {
  const arma::mat x = with_intercept(arma::vec{0, 0, 1});
  const Sample sample(x, {}, 0, {0, 1, 1}, {7, 3, 5}, native_family("logit", 0, "binomial", 0));
  const Separation separation = fit_by_likelihood(sample.problem, std::nullopt).separation;
  CHECK((separation.decided && separation.rows == 1));
  CHECK(error(separation.signs, arma::vec{0, 1}) == 0);
  const arma::vec logits = x.tail_rows(2) * fit_by_firth(sample.problem, std::nullopt).coefficients;
  CHECK(error(logits, arma::log(arma::vec{3.5 / 7.5, 5.5 / 0.5})) < 1e-7);
}
