// The reducer: the same results on one thread, on several, and from chunks behind messages.
#include "helpers.h"

#include "passes/lane_batch.h"
#include "passes/shifts.h"
#include "paths/evaluator.h"
#include "safeguards/fitter.h"

using namespace fastirls;

namespace {

constexpr Index kRows = 40000;

struct Split {
  Split() {
    Random random(16);
    const arma::mat x = with_intercept(random.uniform(kRows, 3));
    const std::vector<int> codes = random.codes(kRows, 40);
    arma::vec y = arma::round(random.uniform(kRows, 1, 0, 1));
    for (Index i = 0; i < kRows; ++i) y[i] *= static_cast<double>(codes[i] != 7);
    const arma::vec prior = some_weights(random, kRows);
    const auto part = [&](Index first, Index end, int threads) {
      return std::make_unique<Sample>(x.rows(first, end - 1),
                                      std::vector<int>(codes.begin() + first, codes.begin() + end),
                                      40, y.rows(first, end - 1), prior.rows(first, end - 1),
                                      native_family("logit", 0, "binomial", 0), threads);
    };
    whole = part(0, kRows, 1);
    threaded = part(0, kRows, 3);
    pieces[0] = part(0, 3, 1);
    pieces[1] = part(3, kRows, 2);
    remote = whole->problem;
    remote.rows = {nullptr, [this](const Message& request) {
                     return merge_answers(answer_request(request, *pieces[0]->local),
                                          answer_request(request, *pieces[1]->local), {});
                   }};
  }

  std::unique_ptr<Sample> whole;
  std::unique_ptr<Sample> threaded;
  std::unique_ptr<Sample> pieces[2];
  Problem remote;
};

struct Nested {
  Position at;
  std::vector<arma::vec> directions;
  bool flag = false;
  Range range;
};

}  // namespace

TEST_CASE("a message carries every field of a struct, and one that is cut short is refused") {
  const Nested sent{{{1, 2}, Origin::constant, -3}, {{}, {4, 5}}, true, {-kInfinity, 6}};
  Message message;
  write(sent, message);
  const auto received = Reader(message).next<Nested>();
  CHECK((received.at == sent.at && received.flag && received.range.low == -kInfinity &&
         received.range.high == 6));
  CHECK(error(received.directions.at(1), sent.directions[1]) == 0);
  message.pop_back();
  CHECK_THROWS(Reader(message).next<Nested>());
}

TEST_CASE("a pass cannot take the name of another") {
  CHECK_THROWS_AS(claim_name(GlmPass::name()), std::logic_error);
}

TEST_CASE("the Hessian products of directions are the dense products, one by one and interleaved") {
  const Split split;
  const Sample& sample = *split.whole;
  const arma::mat gram = sample.x.t() * (sample.x.each_col() % sample.prior);
  for (const Index count : {1, 3, 11}) {
    const arma::mat v = Random(18).uniform(43, count);
    ProductPass products{count == 3 ? Products::score : Products::gram};
    for (Index c = 0; c < count; ++c) products.directions.emplace_back(v.col(c));
    for_each_target([&] {
      for (const Rows& rows : {split.threaded->problem.rows, split.remote.rows}) {
        const auto [totals, quadratic] = rows.reduce(ShiftPass{v.col(0)}, products);
        REQUIRE(quadratic.hessian_products.size() == v.n_elem);
        CHECK(error(arma::mat(quadratic.hessian_products.data(), 43, count), gram * v) < 1e-12);
      }
    });
  }
}

TEST_CASE("least squares is the dense product, however the rows are split") {
  const Split split;
  const Sample& sample = *split.whole;
  const arma::vec b = Random(17).uniform(43, 1);
  const arma::vec moves = sample.x * b;
  const arma::mat gram = sample.x.t() * (sample.x.each_col() % sample.prior);
  for (const Rows& rows : {sample.problem.rows, split.threaded->problem.rows, split.remote.rows}) {
    const auto [totals, quadratic] = rows.reduce(ShiftPass{b}, ProductPass{Products::gram});
    CHECK(totals.squares == doctest::Approx(arma::dot(b, gram * b)).epsilon(1e-12));
    CHECK(largest_shift(rows, b) ==
          doctest::Approx(arma::abs(moves(arma::find(sample.prior))).max()));
    CHECK(error(as_matrix(quadratic.gram), gram) < 1e-12);
    CHECK(error(arma::vec(quadratic.score), -gram * b) < 1e-12);
    const QrTriangle triangle =
        std::get<1>(rows.reduce(ShiftPass{b}, ProductPass{Products::triangles})).positive;
    const arma::mat r = arma::mat(triangle.values.data(), 44, 44).head_cols(43);
    CHECK(error(r.t() * r, gram) < 1e-12);
  }
}

TEST_CASE("whole fits, with their checks and searches, do not depend on where the rows are") {
  const Split split;
  const Fit expected = fit_by_likelihood(split.whole->problem, std::nullopt);
  const Fit reduced = fit_by_firth(split.whole->problem, std::nullopt);
  REQUIRE(expected.separation.rows > 0);
  for (const Problem& problem : {split.threaded->problem, split.remote}) {
    const Fit fit = fit_by_likelihood(problem, std::nullopt);
    CHECK(error(fit.coefficients, expected.coefficients) < 1e-8);
    CHECK(fit.iterations == expected.iterations);
    CHECK(fit.separation.rows == expected.separation.rows);
    CHECK(fit.statistics.last.null_deviance ==
          doctest::Approx(expected.statistics.last.null_deviance).epsilon(1e-12));
    CHECK(error(fit_by_firth(problem, std::nullopt).coefficients, reduced.coefficients) < 1e-7);
  }
}

TEST_CASE("points in lanes, and the folds' own rows, give the sums of a plain loop") {
  const Split split;
  const Sample& sample = *split.whole;
  const std::vector<int> folds = Random(19).codes(kRows, 4);
  split.threaded->local->data.response.folds = folds.data();
  split.pieces[0]->local->data.response.folds = folds.data();
  split.pieces[1]->local->data.response.folds = folds.data() + 3;
  const arma::vec fold_of = arma::conv_to<arma::vec>::from(folds);
  constexpr Index kCount = 11;
  const arma::mat b = Random(20).uniform(43, kCount);
  const arma::mat mu = 1 / (1 + arma::exp(-sample.x * b));
  const auto deviance = [&](Index k, const arma::vec& weights) {
    return -2 * arma::dot(weights, arma::log(arma::abs(1 - sample.y - mu.col(k))));
  };
  LanePass<ConvexPass> lanes;
  HeldOutPass held_out{2, {{}, {}}};
  for (Index k = 0; k < kCount; ++k) {
    lanes.batch.parts.push_back({static_cast<int>(k % 5),
                                 {{{b.col(k), Origin::tile}}},
                                 {k == 2 ? Products::gram : Products::none}});
    held_out.coefficients[k < 9 ? 0 : 1].emplace_back(b.col(k));
  }
  for_each_target([&] {
    for (const Rows& rows : {split.threaded->problem.rows, split.remote.rows}) {
      const auto parts = std::get<0>(rows.reduce(lanes)).parts;
      const std::vector<double> fixed = std::get<0>(rows.reduce(held_out)).deviances;
      for (Index k = 0; k < kCount; ++k) {
        const arma::vec kept = sample.prior % (fold_of != static_cast<double>(k % 5));
        const arma::vec score = sample.x.t() * (kept % (sample.y - mu.col(k)));
        CHECK(error(arma::vec(parts.at(k).quadratic.score), score) < 1e-11);
        CHECK(parts[k].own.glm.deviance == doctest::Approx(deviance(k, kept)).epsilon(1e-11));
        const arma::vec own = sample.prior % (fold_of == (k < 9 ? 2 : 3));
        CHECK(fixed.at(k < 9 ? 2 * k : 2 * (k - 9) + 1) ==
              doctest::Approx(deviance(k, own)).epsilon(1e-11));
      }
    }
  });
}
