#include "helpers.h"

#include <map>

#include "mixed/search.h"

namespace fastirls {
namespace {

constexpr Index kRows = 300;

// The first factor has an intercept and a slope. Any second one is crossed with it.
struct MixedSample {
  MixedSample(const Family& family, bool crossed)
      : slope(random.uniform(kRows, 1)),
        first(random.codes(kRows, 12)),
        second(random.codes(kRows, 5)),
        sample(with_intercept(random.uniform(kRows, 2)), {}, 0, response(family),
               some_weights(random, kRows), family) {
    RandomDesign z;
    z.layout.add_factor(12, 2);
    z.codes = {first.data()};
    z.columns = {{nullptr, slope.memptr()}};
    structure = {{{2}}, {arma::mat{{1, 0.3}, {-0.2, 1}}}};
    if (crossed) add_second(z);
    sample.design->random = std::make_shared<RandomDesign>(z);
  }

  arma::vec response(const Family& family) {
    const arma::vec y = random.uniform(kRows, 1, 0.3, 1.5);
    if (family.proportions) return arma::round(y - 0.3);
    return family.unit_scale ? arma::vec(arma::round(2 * y)) : y;
  }

  void add_second(RandomDesign& z) {
    std::map<std::pair<int, int>, int> known;
    for (Index i = 0; i < kRows; ++i) {
      const auto [cell, is_new] =
          known.emplace(std::pair(first[i], second[i]), static_cast<int>(known.size()) + 1);
      cells.push_back(cell->second);
      if (!is_new) continue;
      levels_a.push_back(first[i]);
      levels_b.push_back(second[i]);
    }
    z.layout.add_factor(5, 2);
    z.layout.add_block({0, 1, static_cast<Index>(known.size()), levels_a.data(), levels_b.data()});
    z.codes = {first.data(), second.data(), cells.data()};
    z.columns.push_back({sample.x.colptr(1), nullptr});
    structure.widths.push_back({1, 1});
    structure.bases.emplace_back(arma::eye(2, 2));
  }

  Random random{7};
  arma::vec slope;
  std::vector<int> first, second, cells, levels_a, levels_b;
  Sample sample;
  CovarianceStructure structure;
};

// Of the gradient, against central differences of the loss, at a mean of about 0.5.
double gradient_error(const Family& family, bool crossed, const MixedSettings& settings) {
  constexpr double kStep = 1e-5;
  MixedSample own(family, crossed);
  Problem& problem = own.sample.problem;
  MarginalLikelihood likelihood(problem, own.sample.design->random->layout, settings);
  MixedObjective objective(problem, likelihood, own.structure);
  arma::vec x = own.random.uniform(objective.size(), 1, 0.01, 0.04);
  x.head(3) = likelihood.coordinates_of({family.eta_at(0.5), 0.02, -0.01});
  x.tail(likelihood.auxiliary.count()).fill(0.4);
  const Point point = objective.expand({x}, {});
  REQUIRE(point.valid);
  arma::vec differences(x.n_elem);
  for (arma::uword j = 0; j < x.n_elem; ++j) {
    arma::vec step(x.n_elem, arma::fill::zeros);
    step[j] = kStep;
    differences[j] =
        (objective.expand({x - step}, {}).loss - objective.expand({x + step}, {}).loss) /
        (4 * kStep);
  }
  return arma::abs((arma::vec(point.quadratic.score) - differences) / (1 + arma::abs(differences)))
      .max();
}

}  // namespace

TEST_CASE("a sparse Cholesky factor solves and inverts as a dense one does, however it fills") {
  constexpr Index kSize = 150;
  for (const Index links : {0, 40, 150, 900, 2500}) {
    INFO(links);
    Random random(static_cast<int>(links));
    const std::vector<int> rows = random.codes(links, kSize);
    const std::vector<int> columns = random.codes(links, kSize);
    arma::mat matrix = arma::eye(kSize, kSize);
    for (Index k = 0; k < links; ++k) {
      arma::vec z(kSize, arma::fill::zeros);
      z[rows[k] - 1] = 1;
      z[columns[k] - 1] = random.uniform(1, 1)[0];
      matrix += z * z.t();
    }
    const auto pattern = [&](const SparseCholesky::Visit& visit) {
      for (const arma::uword k : arma::uvec(arma::find(arma::trimatu(matrix))))
        visit(static_cast<Index>(k) % kSize, static_cast<Index>(k) / kSize);
    };
    SparseCholesky factor(kSize, 30, pattern, kInfinity, {});
    CHECK((factor.dense_columns() > 50) == (links >= 150));
    double* values = factor.start_from_identity();
    pattern([&](Index i, Index j) { values[factor.place(i, j)] = matrix(i, j); });
    REQUIRE(factor.factorise());
    CHECK(factor.log_determinant() == doctest::Approx(arma::log_det_sympd(matrix)).epsilon(1e-12));
    const arma::vec b = random.uniform(kSize, 1);
    CHECK(error(matrix * factor.solve(b), b) < 1e-12);
    const arma::mat inverse = arma::inv_sympd(matrix);
    const std::vector<double>& selected = factor.inverse();
    double worst = 0;
    pattern([&](Index i, Index j) {
      worst = std::max(worst, std::abs(selected[factor.place(i, j)] - inverse(i, j)));
    });
    CHECK(worst < 1e-12);
    factor.start_from_identity()[factor.place(kSize - 1, kSize - 1)] = -1;
    CHECK_FALSE(factor.factorise());
    if (links == 900) CHECK_THROWS_AS(SparseCholesky(kSize, 30, pattern, 1e4, {}), TooDense);
  }
}

TEST_CASE("a marginal likelihood has its exact gradient, under every link and distribution") {
  const FamilyKernels& table = family_kernels();
  for (const Link* link = table.links.first; link != table.links.last; ++link) {
    for (const std::string name : {"gaussian", "binomial", "poisson", "gamma", "inverse_gaussian",
                                   "negative_binomial", "tweedie"}) {
      INFO(std::string(link->name), " ", name);
      const Family family = native_family(link->name, 0.4, name, 1.5);
      MixedSettings settings;
      if (name == "negative_binomial") settings.shape = Shape::theta;
      if (name == "tweedie") settings.shape = Shape::power;
      CHECK(gradient_error(family, true, settings) < 2e-6);
      settings.nodes = 3;
      CHECK(gradient_error(family, false, settings) < 2e-6);
    }
  }
}

TEST_CASE("so has a restricted likelihood") {
  MixedSettings settings;
  settings.restricted = true;
  for (const bool crossed : {false, true})
    CHECK(gradient_error(native_family("identity", 0, "gaussian", 0), crossed, settings) < 2e-6);
}

}  // namespace fastirls
