// Many fits of one design, and their parts, against dense algebra.
#include "helpers.h"
#include "many/expanded_design.h"
#include "many/members.h"
#include "many/rows_by_group.h"
#include "steps/small.h"

namespace fastirls {
namespace {

constexpr Index kRows = 1500;
constexpr int kLevels = 4;

arma::vec counts_about(Random& random, const arma::vec& eta) {
  return arma::floor(arma::exp(eta) % random.uniform(length_of(eta), 1, 0, 2.5));
}

// A Poisson model with an intercept, some numbers, a factor and weights.
std::unique_ptr<Sample> count_sample(Index numbers, int threads = 1) {
  Random random(31);
  const arma::mat x = random.uniform(kRows, numbers);
  return std::make_unique<Sample>(with_intercept(x), random.codes(kRows, kLevels), kLevels,
                                  counts_about(random, 1 + x.col(0) / 2),
                                  some_weights(random, kRows),
                                  native_family("log", 0, "poisson", 0), threads);
}

// The textbook's Newton steps.
void check_poisson(const MemberFit& fit, const arma::mat& x, const arma::vec& y,
                   const arma::vec& prior) {
  arma::vec b(x.n_cols, arma::fill::zeros);
  b[0] = std::log(arma::mean(y));
  arma::vec mu;
  arma::mat covariance;
  for (int step = 0; step < 12; ++step) {
    mu = arma::exp(x * b);
    covariance = arma::inv(x.t() * (x.each_col() % (prior % mu)));
    b += covariance * x.t() * (prior % (y - mu));
  }
  const arma::vec logs = arma::log(arma::clamp(y, 1e-9, kInfinity) / mu);
  CHECK(error(fit.coefficients, b) < 1e-8);
  CHECK(error(fit.variances / covariance.diag(), arma::ones(x.n_cols)) < 3e-5);
  CHECK(std::abs(fit.deviance / (2 * arma::dot(prior, y % logs - (y - mu))) - 1) < 1e-10);
  CHECK(fit.rows == static_cast<double>(arma::accu(prior > 0)));
}

// A member that is not plain has no coefficients.
std::vector<MemberFit> fits_of(const Sample& sample, Members members) {
  members.has_intercept = true;
  std::vector<MemberFit> fits(members.count);
  fit_members(sample.problem, sample.terms, members,
              [&](Index member, const MemberFit& fit) { fits[member] = fit; });
  return fits;
}

Members columns_of(Varied varied, const arma::mat& values) {
  return {varied, static_cast<Index>(values.n_cols), {values.memptr()}, {}, kRows};
}

Point point_with(const arma::mat& information, const arma::vec& score) {
  Point point;
  point.quadratic.score.assign(score.begin(), score.end());
  point.quadratic.gram = {{length_of(score)}, {information.begin(), information.end()}};
  return point;
}

}  // namespace

TEST_CASE("the small solver's steps and variances are the inverse's, without the fixed columns") {
  for (const Index p : {2, 7, 8, 9, 17, 45}) {
    Random random(32);
    const arma::mat x = random.uniform(3 * p, p);
    const arma::vec score = random.uniform(p, 1);
    arma::uvec fixed(p, arma::fill::zeros);
    fixed[p / 2] = 1;
    const arma::uvec free = arma::find(fixed == 0);
    arma::mat inverse(p, p, arma::fill::zeros);
    inverse(free, free) = arma::inv(x.cols(free).t() * x.cols(free));
    for_each_target([&] {
      SmallSolver solver;
      solver.leave_out(fixed);
      Point point = point_with(x.t() * x, score);
      solver.factorise(point);
      const Step step = solver.solve(point);
      arma::vec variances(p);
      for (Index j = 0; j < p; ++j) variances[j] = solver.variance_of_column(j);
      CHECK(error(step.change, inverse * score) < 1e-12);
      CHECK(step.decrement == doctest::Approx(arma::dot(score, inverse * score)).epsilon(1e-12));
      CHECK(error(variances, inverse.diag()) < 1e-12);
    });
  }
}

TEST_CASE("the small solver refuses an information that is nearly singular or not finite") {
  for (const double corner : {1 + 1e-8, kInfinity, kNaN}) {
    Point point = point_with({{1, 1}, {1, corner}}, {1, 1});
    CHECK_THROWS_AS(SmallSolver().factorise(point), IllConditioned);
  }
}

TEST_CASE("some rows of an expanded design have the dense products, for any number of columns") {
  for (Index numbers = 1; numbers <= 9; ++numbers) {
    const auto sample = count_sample(numbers);
    ExpandedDesign sorted(sample->local->data, false);
    const RowList order = sorted.sort_by_zeros({});
    RowList kept;
    std::vector<arma::uword> rows;
    for (int i = 0; i < kRows; ++i) {
      if (i % 7 == 0 || sample->prior[order[i]] == 0) continue;
      kept.push_back(i);
      rows.push_back(order[i]);
    }
    ExpandedDesign part(sorted.columns());
    part.take_rows(sorted, kept);
    const arma::mat x = sample->x.rows(arma::uvec(rows));
    const arma::vec b = Random(33).uniform(part.columns(), 1);
    const arma::vec eta = x * b;
    const LocalPass weigh{[&](Tile& tile) {
      tile.x->multiply(b.memptr(), tile.score());
      for (Index i = 0; i < tile.count; ++i) tile.weight()[i] = std::exp(tile.score()[i]);
    }};
    for_each_target([&] {
      LocalRows local = bare_rows(part, {});
      const Quadratic sums = std::get<1>(local.reduce({}, weigh, ProductPass{Products::gram}));
      const Quadratic alone = std::get<1>(local.reduce({}, weigh, ProductPass{}));
      CHECK(error(as_matrix(sums.gram), x.t() * (x.each_col() % arma::exp(eta))) < 1e-13);
      CHECK(error(arma::vec(sums.score), x.t() * eta) < 1e-13);
      CHECK(error(arma::vec(alone.score), x.t() * eta) < 1e-13);
    });
  }
}

TEST_CASE("rows are sorted by group, without those that lack a group or weight") {
  constexpr Index kMany = 400000;
  constexpr int kGroups = 50;
  Random random(34);
  std::vector<int> codes = random.codes(kMany, kGroups - 1);
  codes[3] = kMissingInteger;
  const arma::vec prior = some_weights(random, kMany);
  std::vector<RowList> expected(kGroups);
  for (int i = 0; i < kMany; ++i) {
    if (i != 3 && prior[i] > 0) expected[codes[i] - 1].push_back(i);
  }
  for (const int threads : {1, 3}) {
    const RowsByGroup groups(codes.data(), {prior.memptr()}, kMany, kGroups, {threads, nullptr});
    for (Index k = 0; k < kGroups; ++k)
      CHECK(RowList(groups.rows(k), groups.rows(k) + groups.size(k)) == expected[k]);
  }
}

TEST_CASE("each kind of member is Newton's fit, whether or not the design is expanded") {
  for (const Index numbers : {2, 14, 24}) {
    const auto sample = count_sample(numbers, 2);
    const arma::mat& x = sample->x;
    Random random(35);
    // The second column lacks a value, and the third has no zero.
    arma::mat whole = arma::floor(random.uniform(kRows, 3, 0, 4));
    whole.col(2) += 1;
    const arma::uword lacking = sample->prior.index_max();
    arma::mat values = whole;
    values(lacking, 1) = kNaN;
    const std::vector<int> codes = random.codes(kRows, 3);
    Members groups{Varied::by, 3};
    groups.codes = codes.data();
    for_each_target([&] {
      const auto replicates = fits_of(*sample, columns_of(Varied::replicates, values));
      const auto responses = fits_of(*sample, columns_of(Varied::responses, values));
      const auto candidates = fits_of(*sample, columns_of(Varied::candidates, values));
      const auto by = fits_of(*sample, groups);
      for (int j = 0; j < 3; ++j) {
        arma::vec prior = sample->prior;
        check_poisson(by[j], x, sample->y,
                      prior % (arma::conv_to<arma::vec>::from(codes) == j + 1));
        if (j == 1) prior[lacking] = 0;
        check_poisson(replicates[j], x, sample->y, prior % whole.col(j));
        check_poisson(responses[j], x, whole.col(j), prior);
        check_poisson(candidates[j], arma::join_rows(x, whole.col(j)), sample->y, prior);
      }
    });
  }
}

TEST_CASE("a candidate that lacks rows is tested against the fit without it on the others") {
  const auto sample = count_sample(2);
  arma::vec candidate = sample->y / 10 + Random(37).uniform(kRows, 1);
  candidate.head(9).fill(kNaN);
  Members members = columns_of(Varied::candidates, candidate);
  members.tests = true;
  const arma::vec weights = candidate * 0 + 1;
  const MemberFit without = fits_of(*sample, columns_of(Varied::replicates, weights))[0];
  CHECK(fits_of(*sample, members)[0].null_misfit ==
        doctest::Approx(without.deviance).epsilon(1e-10));
}

TEST_CASE("a member that needs a safeguard is left out, and changes no other") {
  const auto sample = count_sample(2);
  arma::mat responses = arma::repmat(sample->y, 1, 200);
  responses.col(1) %= 1 - sample->x.tail_cols(1);
  responses.col(3).zeros();
  responses(sample->prior.index_max(), 5) = -1;
  const auto fits = fits_of(*sample, columns_of(Varied::responses, responses));
  check_poisson(fits[0], sample->x, sample->y, sample->prior);
  for (const int j : {1, 3, 5}) {
    CHECK(fits[j].coefficients.empty());
    CHECK(error(fits[j + 1].coefficients, fits[0].coefficients) == 0);
  }
}

TEST_CASE("a member's theta and coefficients solve the negative binomial's score equations") {
  const auto sample = count_sample(2);
  Random random(36);
  const arma::vec y = counts_about(random, 2 + sample->x.col(1) + random.uniform(kRows, 1));
  Members members = columns_of(Varied::responses, y);
  members.estimates_theta = true;
  const MemberFit fit = fits_of(*sample, members)[0];
  REQUIRE(!fit.coefficients.empty());
  const arma::vec mu = arma::exp(sample->x * fit.coefficients);
  const auto misfit = [&](double theta) {
    return -2 *
           arma::dot(sample->prior, arma::lgamma(y + theta) - std::lgamma(theta) -
                                        arma::lgamma(y + 1) + y % arma::log(mu / (mu + theta)) +
                                        theta * arma::log(theta / (mu + theta)));
  };
  const arma::vec score = sample->x.t() * (sample->prior % (y - mu) / (1 + mu / fit.theta));
  CHECK(arma::abs(score).max() < 1e-5);
  CHECK(fit.misfit == doctest::Approx(misfit(fit.theta)).epsilon(1e-10));
  CHECK(std::abs(misfit(fit.theta * 1.0001) - misfit(fit.theta / 1.0001)) < 1e-7);
}

}  // namespace fastirls
