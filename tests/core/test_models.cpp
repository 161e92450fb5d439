// Each model's score and information against finite differences of its objective.
#include "helpers.h"

#include "models/balance.h"
#include "models/barrier.h"
#include "models/exterior_penalty.h"
#include "models/feasibility.h"
#include "models/firth.h"
#include "models/likelihood.h"
#include "models/tweedie.h"
#include "steps/ranked.h"

using namespace fastirls;

namespace {

constexpr Index kRows = 300;
constexpr double kStep = 1e-5;

struct Differences {
  arma::vec score;
  arma::mat information;
};

// The score is minus half the objective's gradient, and the information minus the score's.
Differences differences(Model& model, const arma::vec& b) {
  Differences found{arma::vec(b.n_elem), arma::mat(b.n_elem, b.n_elem)};
  for (arma::uword j = 0; j < b.n_elem; ++j) {
    arma::vec shift(b.n_elem, arma::fill::zeros);
    shift[j] = kStep;
    const Point above = model.expand({b + shift}, {});
    const Point below = model.expand({b - shift}, {});
    found.score[j] = (below.objective() - above.objective()) / (4 * kStep);
    found.information.col(j) =
        (arma::vec(below.quadratic.score) - arma::vec(above.quadratic.score)) / (2 * kStep);
  }
  return found;
}

void check_derivatives(Model& model, const arma::vec& b) {
  const Point point = model.expand({b}, {Products::gram, true});
  REQUIRE(point.valid);
  const Differences expected = differences(model, b);
  CHECK(error(arma::vec(point.quadratic.score), expected.score) < 1e-6);
  CHECK(error(as_matrix(point.quadratic.gram), expected.information) < 1e-5);
}

// An intercept, two numbers and a factor of five levels, with responses from `low` to `high`.
Sample sample_of(const Family& family, double low, double high, bool whole) {
  Random random(4);
  const arma::mat x = with_intercept(random.uniform(kRows, 2));
  const std::vector<int> codes = random.codes(kRows, 5);
  arma::vec y = random.uniform(kRows, 1, low, high);
  if (whole) y = arma::round(y);
  return {x, codes, 5, y, some_weights(random, kRows), family};
}

// Coefficients whose means are near 0.4, which every family admits.
arma::vec coefficients_for(const Family& family) {
  arma::vec eta(kWidestVector, arma::fill::value(0.4));
  family.link->eta(eta.memptr(), kWidestVector, family.link_parameter, eta.memptr());
  arma::vec b = Random(5).uniform(7, 1, -0.02, 0.02);
  b[0] += eta[0];
  return b;
}

}  // namespace

TEST_CASE("the GLM, for every link with every distribution") {
  for_each_target([] {
    const FamilyKernels& k = family_kernels();
    for (const Distribution* distribution = k.distributions.first;
         distribution != k.distributions.last; ++distribution) {
      for (const Link* link = k.links.first; link != k.links.last; ++link) {
        INFO(std::string(distribution->name), " with ", std::string(link->name));
        const Family family = native_family(link->name, 0.4, distribution->name, 1.5);
        const Sample sample =
            family.proportions ? sample_of(family, 0, 1, false) : sample_of(family, 0.6, 4, true);
        GlmModel model(sample.problem);
        check_derivatives(model, coefficients_for(family));
      }
    }
  });
}

TEST_CASE("the GLM, where rows are badly fitted far in a link's tails") {
  for_each_target([] {
    for (const auto& [link, spread] :
         {std::pair{"logit", 60.0}, {"probit", 15.0}, {"cloglog", 6.0}}) {
      for (const double intercept : {0.0, -5 * spread}) {
        for (const bool whole : {true, false}) {
          const Sample sample = sample_of(native_family(link, 0, "binomial", 0), 0, 1, whole);
          GlmModel model(sample.problem);
          arma::vec b = Random(7).uniform(7, 1, -spread, spread);
          b[0] += intercept;
          b[1] += intercept;
          INFO(std::string(sample.problem.family.link->name), " from ", intercept);
          REQUIRE(model.expand({b}, {}).clamped);
          check_derivatives(model, b);
        }
      }
    }
  });
}

TEST_CASE("the GLM's expected information is X'WX, and its loss the deviance") {
  const Sample sample = sample_of(native_family("probit", 0, "binomial", 0), 0, 1, true);
  const arma::vec b = 20 * Random(6).uniform(7, 1, -0.03, 0.03);
  const arma::vec eta = sample.x * b;
  const arma::vec mu = arma::normcdf(eta);
  const arma::vec w = sample.prior % arma::square(arma::normpdf(eta)) / (mu % (1 - mu));
  const Point point = GlmModel(sample.problem).expand({b}, {Products::gram, false});
  CHECK(error(as_matrix(point.quadratic.gram), sample.x.t() * arma::diagmat(w) * sample.x) < 1e-12);
  CHECK(point.loss ==
        doctest::Approx(-2 * arma::dot(sample.prior, arma::log(arma::abs(1 - sample.y - mu))))
            .epsilon(1e-12));
}

TEST_CASE("the barrier, at one end of the domain and at both") {
  for (const char* link : {"log", "identity"}) {
    const Sample sample = sample_of(native_family(link, 0, "binomial", 0), 0, 1, true);
    const GlmModel glm(sample.problem);
    AdjustedGlm model = barrier_model(glm, {0.3, 5, 0.5}, {});
    check_derivatives(model, coefficients_for(sample.problem.family));
  }
}

TEST_CASE("beyond a limit the deviance goes on for the rows that it fits, and ends for others") {
  const arma::mat x = with_intercept(Random(8).uniform(kRows, 1));
  const arma::vec y = arma::round(arma::clamp(4 * x.col(1), 0, 9));
  const Sample sample(x, {}, 0, y, arma::ones(kRows), native_family("identity", 0, "poisson", 0));
  const GlmModel glm(sample.problem);
  AdjustedGlm model = exterior_penalty_model(glm, {0.01, kInfinity}, 5);
  REQUIRE(model.expand({arma::vec{1, 3}}, {}).eta.low < -1);
  check_derivatives(model, {1, 3});
  CHECK_FALSE(model.expand({arma::vec{1, -3}}, {}).valid);
}

TEST_CASE("under a canonical link, Firth's score is the gradient of the penalised likelihood") {
  for (const Family& family :
       {native_family("logit", 0, "binomial", 0), native_family("log", 0, "poisson", 0)}) {
    for (const Decomposition decomposition : {Decomposition::cholesky, Decomposition::qr}) {
      Sample sample = sample_of(family, 0, 1, true);
      sample.problem.control.decomposition = decomposition;
      GlmModel glm(sample.problem);
      const auto solver = make_solver(sample.problem);
      FirthModel model(glm, *solver);
      const arma::vec b = coefficients_for(family);
      const arma::vec plain(glm.expand({b}, {}).quadratic.score);
      const arma::vec adjusted(model.expand({b}, {}).quadratic.score);
      CHECK(error(adjusted - plain, differences(model, b).score - plain) < 1e-5);
    }
  }
}

TEST_CASE("the balance and the distance from an interval") {
  const arma::vec b = Random(7).uniform(7, 1);
  for (const Family& family :
       {native_family("logit", 0, "binomial", 0), native_family("log", 0, "poisson", 0)}) {
    const Sample sample = sample_of(family, 0, 1, true);
    PassModel balance(sample.problem.rows, BalancePass{});
    check_derivatives(balance, b);
    PassModel feasibility(sample.problem.rows, FeasibilityPass{{-0.2, 0.1}});
    check_derivatives(feasibility, b);
  }
}

TEST_CASE("the logit's objective goes on through its tails, where the deviance jumps") {
  const Family family = native_family("logit", 0, "binomial", 0);
  const Sample sample(arma::ones(2, 1), {}, 0, {0, 1}, {1, 1}, family);
  GlmModel model(sample.problem);
  for (const double eta : {-50.0, -33.0, -29.9, -11.0, 11.0, 25.0, 29.9, 30.1, 33.0, 50.0}) {
    const Point point = model.expand({arma::vec{eta}}, {});
    const double exact = 2 * std::abs(eta) + 4 * std::log1p(std::exp(-std::abs(eta)));
    CHECK(point.objective() == doctest::Approx(exact).epsilon(1e-12));
    CHECK(point.quadratic.score[0] == doctest::Approx(-std::tanh(eta / 2)).epsilon(1e-11));
  }
}

TEST_CASE("the likelihoods of categories, of grades and of counts with their own zeros") {
  using Kind = Likelihood::Kind;
  const auto check = [](Kind kind, const char* link, double theta, double barrier = 0) {
    const Likelihood likelihood{kind, link_number(link), 4, theta, barrier};
    Sample sample =
        sample_of({}, kind <= Kind::ordinal || kind == Kind::truncated ? 1 : 0, 4, true);
    const std::vector<Index> all{0, 1, 2, 3, 4, 5, 6};
    PredictorLayout layout{{all}};
    if (kind == Kind::multinomial) layout = {{all, all, all}};
    if (kind == Kind::inflated) layout = {{all, {0, 4, 5, 6, 2}}};
    if (kind == Kind::ordinal) layout = {{{1, 2, 3, 4, 5, 6}}, 3, {-1, -2}, {sample.y.memptr()}};
    if (std::isnan(theta)) layout = {layout.columns, 1, {0}};
    sample.use_predictors(layout);
    LikelihoodModel model(sample.problem, likelihood);
    arma::vec b = Random(9).uniform(sample.problem.columns(), 1, -0.1, 0.1);
    // Probabilities below 1 under the log link, and rising thresholds.
    b[kind == Kind::inflated ? 7 : 0] -= 1;
    if (kind == Kind::ordinal) b.tail(3) += arma::vec{0, 1, 2};
    check_derivatives(model, b);
  };
  for_each_target([&] {
    check(Kind::multinomial, "logit", kInfinity);
    for (const std::string link : {"logit", "probit", "cloglog", "loglog", "cauchit", "log"}) {
      INFO(link);
      const double barrier = link == "log" ? 0.1 : 0;
      if (link != "log") check(Kind::ordinal, link.c_str(), kInfinity);
      check(Kind::binary, link.c_str(), kInfinity, barrier);
      for (const double theta : {kInfinity, 1.0, kNaN})
        check(Kind::inflated, link.c_str(), theta, barrier);
    }
    for (const double theta : {kInfinity, 1.0, kNaN}) {
      for (const Kind kind : {Kind::count, Kind::truncated, Kind::censored})
        check(kind, "logit", theta);
    }
  });
}

TEST_CASE("the Tweedie likelihood of the dispersion and the power") {
  const Sample sample = sample_of(native_family("log", 0, "poisson", 0), 0, 5, true);
  TweedieModel model(sample.problem.rows, {coefficients_for(sample.problem.family)}, {1.01, 1.99});
  for (const double logit : {-2.0, 0.3, 2.0}) check_derivatives(model, {0.5, logit});
}

TEST_CASE("a family's claims of convexity and of constant weights hold on a grid") {
  const FamilyKernels& k = family_kernels();
  for (const Distribution* distribution = k.distributions.first;
       distribution != k.distributions.last; ++distribution) {
    std::istringstream listed(std::string(distribution->convex_links) +
                              distribution->constant_weight_links);
    for (std::string link; listed >> link;)
      CHECK_NOTHROW(native_family(link, 0, distribution->name, 1));
    for (const Link* link = k.links.first; link != k.links.last; ++link) {
      INFO(std::string(distribution->name), " with ", std::string(link->name));
      const Family family = native_family(link->name, 0.4, distribution->name, 1.5);
      arma::vec eta = arma::linspace(0.02, 0.98, kWidestVector);
      link->eta(eta.memptr(), kWidestVector, 0.4, eta.memptr());
      for (const double y : {0.001, 0.999}) {
        const Sample row(arma::ones(1, 1), {}, 0, {y}, {1.0}, family);
        const auto weight = [&](double at, bool observed) {
          return GlmModel(row.problem)
              .expand({arma::vec{at}}, {Products::gram, observed})
              .quadratic.gram(0, 0);
        };
        for (const double at : eta) {
          CHECK((!family.convex || weight(at, true) > 0));
          CHECK((!family.constant_weights ||
                 weight(at, false) == doctest::Approx(weight(eta[0], false))));
        }
      }
    }
  }
}
