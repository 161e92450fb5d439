// The models of whole groups, against enumeration and against their matrices written out.
#include "helpers.h"

#include "models/conditional.h"
#include "safeguards/gee_fitter.h"

using namespace fastirls;

namespace {

// The first rows of groups that take these sizes in turn.
std::vector<Index> starts_of(const std::vector<Index>& sizes, Index count) {
  std::vector<Index> starts{0};
  for (Index g = 0; g < count; ++g) starts.push_back(starts.back() + sizes[g % sizes.size()]);
  return starts;
}

struct Moments {
  double loss = 0;
  arma::vec score;
  arma::mat information;
};

// From every way to place a stratum's events.
void add_enumerated(const arma::mat& x, const arma::vec& y, const arma::vec& b, double weight,
                    Moments& sums) {
  arma::vec way = arma::sort(y);
  double total = 0;
  arma::vec mean(b.n_elem, arma::fill::zeros);
  arma::mat squares(b.n_elem, b.n_elem, arma::fill::zeros);
  do {
    const arma::vec change = x.t() * (way - y);
    const double odds = std::exp(arma::dot(change, b));
    total += odds;
    mean += odds * change;
    squares += odds * change * change.t();
  } while (std::next_permutation(way.begin(), way.end()));
  mean /= total;
  sums.loss += 2 * weight * std::log(total);
  sums.score -= weight * mean;
  sums.information += weight * (squares / total - mean * mean.t());
}

arma::mat written_out(const Correlation& correlation, const int* waves, Index count) {
  using Structure = Correlation::Structure;
  arma::mat r(count, count, arma::fill::eye);
  for (Index j = 0; j < count && correlation.size() > 0; ++j) {
    for (Index i = 0; i < j; ++i) {
      const bool is_free = correlation.structure == Structure::unstructured;
      const double alpha = correlation.alpha[is_free ? correlation.place(waves[i], waves[j]) : 0];
      r(i, j) = r(j, i) =
          correlation.structure == Structure::ar1 ? std::pow(alpha, waves[j] - waves[i]) : alpha;
    }
  }
  return r;
}

}  // namespace

TEST_CASE("the conditional likelihood and its derivatives are those of all the arrangements") {
  Random random(31);
  const std::vector<Index> starts = starts_of({2, 5, 9, 3, 10}, 300);
  const Index rows = starts.back();
  arma::vec y = arma::round(random.uniform(rows, 1, 0, 1));
  arma::vec weights(rows);
  for (std::size_t g = 0; g + 1 < starts.size(); ++g) {
    y[starts[g]] = 1 - y[starts[g] + 1];
    weights.subvec(starts[g], starts[g + 1] - 1).fill(static_cast<double>(1 + g % 3));
  }
  Sample sample(random.uniform(rows, 7), random.codes(rows, 5), 5, y, weights, {}, 3);
  const arma::vec b = random.uniform(11, 1, -2, 2);
  const arma::vec direction = random.uniform(11, 1);
  Moments expected{0, arma::zeros(11), arma::zeros(11, 11)};
  for (std::size_t g = 0; g + 1 < starts.size(); ++g) {
    add_enumerated(sample.x.rows(starts[g], starts[g + 1] - 1),
                   y.subvec(starts[g], starts[g + 1] - 1), b, weights[starts[g]], expected);
  }
  for_each_target([&] {
    WholeGroups strata(*sample.local, starts);
    const Point point =
        ConditionalModel(strata).expand({b}, {Products::gram, false, {{0}, {direction}}});
    CHECK(std::abs(point.loss / expected.loss - 1) < 1e-12);
    CHECK(error(arma::vec(point.quadratic.score), expected.score) < 1e-12);
    CHECK(error(as_matrix(point.quadratic.gram), expected.information) < 1e-12);
    CHECK(error(arma::vec(point.quadratic.hessian_products), expected.information * direction) <
          1e-12);
  });
}

TEST_CASE("estimating equations are solved under each correlation, written out") {
  using Structure = Correlation::Structure;
  for (const Structure structure : {Structure::independence, Structure::exchangeable,
                                    Structure::ar1, Structure::unstructured}) {
    // One cluster is longer than a tile.
    const bool is_long = structure != Structure::unstructured;
    std::vector<Index> starts = starts_of({1, 4, 3, 4}, 400);
    if (is_long) starts.push_back(starts.back() + kTileRows + 30);
    const Index rows = starts.back();
    Random random(32);
    arma::vec y = random.uniform(rows, 1, 0, 3);
    std::vector<int> waves(rows);
    for (std::size_t g = 0; g + 1 < starts.size(); ++g) {
      y.subvec(starts[g], starts[g + 1] - 1) += static_cast<double>(g % 3) / 2;
      for (Index i = 0; i < starts[g + 1] - starts[g]; ++i)
        waves[starts[g] + i] = static_cast<int>(i + 1 + (g % 4 == 3 ? Index{i > 1} : 0));
    }
    Sample sample(with_intercept(random.uniform(rows, 2)), random.codes(rows, 3), 3, y,
                  random.uniform(rows, 1, 0.5, 2), native_family("log", 0, "poisson", 0), 3);
    for_each_target([&] {
      WholeGroups clusters(*sample.local, starts);
      GeeModel model(sample.problem, clusters, structure, waves.data(), kNaN);
      const Optimum found = solve_equations(model, sample.problem, arma::zeros(5));
      REQUIRE(found.converged);
      CHECK(!model.is_shrunk());
      const arma::vec mu = arma::exp(sample.x * found.point.coefficients());
      const arma::vec e = (y - mu) % arma::sqrt(sample.prior / mu);
      const arma::mat z = sample.x.each_col() % arma::sqrt(sample.prior % mu);
      arma::mat information(5, 5, arma::fill::zeros);
      arma::mat scores(clusters.count(), 5);
      for (Index g = 0; g < clusters.count(); ++g) {
        const arma::span own(starts[g], starts[g + 1] - 1);
        const arma::mat root = arma::chol(written_out(model.correlation(), &waves[starts[g]],
                                                      starts[g + 1] - starts[g]))
                                   .t();
        const auto whiten = [&](const arma::mat& x) -> arma::mat {
          return arma::solve(arma::trimatl(root), x, arma::solve_opts::fast);
        };
        const arma::mat whitened = whiten(z.rows(own));
        information += whitened.t() * whitened;
        scores.row(g) = whiten(e(own)).t() * whitened;
      }
      const GeeInfluence influence = model.influence(found.point.at, false);
      CHECK(error(as_matrix(found.point.quadratic.gram), information) < 1e-11);
      CHECK(error(influence.scores, scores) < 1e-11);
      CHECK(arma::abs(arma::sum(scores)).max() < 1e-5);
      CHECK(arma::abs(arma::sum(influence.equations)).max() < 1e-7);
    });
  }
}

TEST_CASE("groups that do not cover the rows are refused") {
  Random random(33);
  Sample sample(random.uniform(4, 1), {}, 0, arma::ones(4), arma::ones(4), {});
  CHECK_THROWS_AS(WholeGroups(*sample.local, {0, 3}), std::invalid_argument);
  CHECK_THROWS_AS(WholeGroups(*sample.local, {0, 2, 2, 4}), std::invalid_argument);
}
