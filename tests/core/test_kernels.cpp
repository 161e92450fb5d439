// Each kernel against a literal version, on every instruction set that this processor has.
#include "helpers.h"

#include "family/tails.h"

using namespace fastirls;

namespace {

constexpr Index kCounts[] = {1, 7, 8, 9, 100, kTileRows};

// Tile columns, of which the first `count` rows are random and the rest zero.
arma::mat tile_of(Random& random, Index count, Index columns) {
  arma::mat tile(kTileStride, columns, arma::fill::zeros);
  tile.head_rows(count) = random.uniform(count, columns);
  return tile;
}

Columns view(const arma::mat& x) {
  return {x.memptr(), static_cast<Index>(x.n_rows), static_cast<Index>(x.n_cols)};
}

template <typename Check>
void for_each_shape(Check check) {
  for_each_target([&] {
    Random random(1);
    for (const Index count : kCounts) {
      for (const Index columns : {1, 3, 4, 7, 13}) {
        INFO(count, " rows by ", columns);
        check(random, count, columns);
      }
    }
  });
}

}  // namespace

TEST_CASE("columns are read, centred and scaled, with NA as NaN") {
  for_each_shape([](Random& random, Index count, Index) {
    const arma::vec x = random.uniform(count, 1);
    std::vector<int> whole = random.codes(count, 9);
    const arma::vec expected = (arma::conv_to<arma::vec>::from(whole) - 2) * 4;
    for (const auto read : {kernels().read, kernels().read_fetched}) {
      arma::vec out(kTileRows);
      read({x.memptr(), nullptr}, count, 0.25, 2, out.memptr());
      CHECK(error(out.head(count), (x - 0.25) * 2) == 0);
      read({nullptr, whole.data()}, count, 2, 4, out.memptr());
      CHECK(error(out.head(count), expected) == 0);
      read({nullptr, &kMissingInteger}, 1, 0, 1, out.memptr());
      CHECK(std::isnan(out[0]));
    }
  });
}

TEST_CASE("codes become cells and values, and a stray code is missing") {
  for_each_shape([](Random& random, Index count, Index) {
    const std::vector<int> first = random.codes(count, 3);
    std::vector<int> second = random.codes(count, 2);
    second.back() = kMissingInteger;
    std::vector<int> cells(kTileRows);
    kernels().add_levels(first.data(), count, 1, 3, 1, 6, cells.data());
    kernels().add_levels(second.data(), count, 1, 2, 3, 6, cells.data());
    const double table[] = {-5, 7};
    arma::vec values(kTileRows);
    kernels().read_two_levels(second.data(), count, 1, table, values.memptr());
    for (Index i = 0; i + 1 < count; ++i) {
      CHECK(cells[i] == first[i] - 1 + 3 * (second[i] - 1));
      CHECK(values[i] == table[second[i] - 1]);
    }
    CHECK(cells[count - 1] == 6);
    CHECK(std::isnan(values[count - 1]));
  });
}

TEST_CASE("surveys and checksums see every value") {
  for_each_shape([](Random& random, Index count, Index columns) {
    arma::vec x = random.uniform(count, 1, -9, 9);
    const Numbers values{x.memptr(), nullptr};
    const ValueSummary summary = kernels().summarise_values(values, count);
    CHECK(summary.range.low == x.min());
    CHECK(summary.range.high == x.max());
    CHECK(summary.fraction == arma::abs(x - arma::round(x)).max());
    CHECK((summary.finite && kernels().all_finite(values, count)));
    const std::uint64_t sum = kernels().checksum(x.memptr(), 8 * count);
    CHECK(sum == kBaselineTarget.kernels.checksum(x.memptr(), 8 * count));

    x[columns * 11 % count] = kInfinity;
    CHECK_FALSE(
        (kernels().summarise_values(values, count).finite || kernels().all_finite(values, count)));
    CHECK(kernels().checksum(x.memptr(), 8 * count) != sum);
  });
}

TEST_CASE("products of vectors and matrices of any length") {
  for_each_shape([](Random& random, Index count, Index columns) {
    const Index length = 3 * count;
    const arma::mat a = random.uniform(length, columns, 0, 1);
    const arma::mat b = random.uniform(length, 14 - columns, 0, 1);
    CHECK(kernels().dot(a.memptr(), b.memptr(), length) ==
          doctest::Approx(arma::dot(a.col(0), b.col(0))).epsilon(1e-13));
    arma::vec sum = b.col(0);
    kernels().add_scaled(3, a.memptr(), length, sum.memptr());
    CHECK(error(sum, b.col(0) + 3 * a.col(0)) < 1e-15);
    std::vector<float> floats(padded(length), 1);
    const arma::vec scaled = (a.col(0) + 1) * 3 % b.col(0);
    CHECK(kernels().to_floats(a.memptr(), -1, 3, b.memptr(), length, floats.data()) ==
          doctest::Approx(arma::dot(scaled, scaled)).epsilon(1e-13));
    arma::vec ones(padded(length), arma::fill::ones);
    CHECK(kernels().dot_floats(floats.data(), ones.memptr(), padded(length)) ==
          doctest::Approx(arma::accu(scaled)).epsilon(1e-7));
    kernels().add_floats(2, floats.data(), padded(length), ones.memptr());
    CHECK(error(ones.head(length), 1 + 2 * scaled) < 1e-7);
    arma::mat cross(a.n_cols, b.n_cols, arma::fill::ones);
    kernels().add_cross(view(a), view(b), length, -1, cross.memptr(), columns);
    CHECK(error(cross, 1 - a.t() * b) < 1e-13);
  });
}

TEST_CASE("a tile's X b, X'v, X'WX and quadratic forms") {
  for_each_shape([](Random& random, Index count, Index columns) {
    const arma::mat x = tile_of(random, count, columns);
    const arma::vec w = tile_of(random, count, 1);
    const arma::vec v = tile_of(random, count, 1);
    const arma::mat t = arma::trimatu(random.uniform(columns, columns));
    arma::vec out(kTileStride);
    const auto agrees = [&](const arma::vec& expected) {
      return error(out.head(count), expected.head(count)) < 1e-13;
    };
    kernels().multiply(view(x), padded(count), t.colptr(columns - 1), out.memptr());
    CHECK(agrees(x * t.col(columns - 1)));
    kernels().multiply_rows(w.memptr(), v.memptr(), padded(count), out.memptr());
    CHECK(agrees(w % v));
    kernels().confine({-0.1, 0.2}, padded(count), out.memptr());
    CHECK(agrees(arma::clamp(w % v, -0.1, 0.2)));
    kernels().quadratic(view(x), padded(count), t.memptr(), out.memptr());
    CHECK(agrees(arma::sum((x * t) % x, 1)));

    arma::mat panel(kTileStride, 4);
    arma::mat gram(columns, columns, arma::fill::zeros);
    arma::vec score(columns, arma::fill::zeros);
    kernels().add_gram({view(x), padded(count), w.memptr(), v.memptr(), panel.memptr(),
                        gram.memptr(), score.memptr(), nullptr, 0, 0},
                       0, columns);
    CHECK(error(arma::symmatu(gram), x.t() * arma::diagmat(w) * x) < 1e-13);
    CHECK(error(score, x.t() * v) < 1e-13);
  });
}

TEST_CASE("X'WX in single precision keeps six digits, and declines what floats cannot hold") {
  for_each_shape([](Random& random, Index count, Index columns) {
    arma::mat x = tile_of(random, count, columns);
    const arma::vec w = 1e-60 * arma::abs(tile_of(random, count, 1));
    const arma::vec v = tile_of(random, count, 1);
    arma::mat panel(kTileStride, 4);
    arma::mat gram(columns, columns, arma::fill::zeros);
    arma::vec score(columns, arma::fill::zeros);
    arma::vec scratch(columns * (kSingleStride + 1));
    const auto add = [&] {
      return kernels().add_rough_gram(
          {view(x), padded(count), w.memptr(), v.memptr(), panel.memptr(), gram.memptr(),
           score.memptr(), nullptr, 0, 0},
          scratch.memptr());
    };
    REQUIRE(add() == (count == kTileRows));
    if (count < kTileRows) return;
    const arma::mat expected = x.t() * arma::diagmat(w) * x;
    const arma::vec expected_score = x.t() * v;
    x(5, 0) = 1e20;
    CHECK_FALSE(add());
    CHECK(error(arma::symmatu(gram), expected) < 1e-6);
    CHECK(error(score, expected_score) < 1e-13);
  });
}

TEST_CASE("weighted rows are summed by cell") {
  for_each_shape([](Random& random, Index count, Index columns) {
    const arma::mat x = tile_of(random, count, columns);
    const arma::vec w = tile_of(random, count, 1);
    const arma::vec v = tile_of(random, count, 1);
    const arma::vec multipliers = random.uniform(count, 1);
    const std::vector<int> cells = random.codes(count, 4);
    const Index width = padded(columns + 2);
    arma::mat by_row(width, kTileRows, arma::fill::zeros);
    arma::mat table(width, 5, arma::fill::zeros);
    kernels().weigh_by_row(view(x), padded(count), w.memptr(), v.memptr(), by_row.memptr());
    // Any number of pairs goes with any width.
    const std::vector<int> others = random.codes(count, 2);
    arma::cube crossed(3, 5, (count + columns) % 11, arma::fill::zeros);
    std::vector<CellPair> pairs;
    pairs.reserve(crossed.n_slices);
    for (arma::uword k = 0; k < crossed.n_slices; ++k)
      pairs.push_back({others.data(), 3, w.memptr(), crossed.slice_memptr(k)});
    kernels().add_to_cells({cells.data(), count, multipliers.memptr(), by_row.memptr(), width,
                            table.memptr(), pairs.data(), static_cast<Index>(pairs.size())});
    arma::mat by_pair(3, 5, arma::fill::zeros);
    for (Index i = 0; i < count; ++i) by_pair(others[i], cells[i]) += w[i];
    crossed.each_slice([&](const arma::mat& own) { CHECK(error(own, by_pair) < 1e-13); });
    arma::mat expected(columns + 2, 5, arma::fill::zeros);
    for (Index i = 0; i < count; ++i)
      expected.col(cells[i]) +=
          multipliers[i] * arma::join_cols(arma::vec{v[i], w[i]}, w[i] * x.row(i).t());
    CHECK(error(table.head_rows(columns + 2), expected) < 1e-13);
    const arma::vec values = random.uniform(5, 1);
    arma::vec sums = v.head(count);
    kernels().add_from_cells(cells.data(), w.memptr(), values.memptr(), count, sums.memptr());
    for (Index i = 0; i < count; ++i) sums[i] -= w[i] * values[cells[i]];
    CHECK(error(sums, v.head(count)) < 1e-13);
  });
}

TEST_CASE("logarithms, working weights and scores, shares and theta's terms") {
  for_each_target([] {
    Random random(2);
    const Index n = 64;
    const arma::vec y = arma::floor(random.uniform(n, 1, 0, 3));
    const arma::mat columns = random.uniform(n, 6, 0.1, 0.9);
    const arma::vec prior = columns.col(0), eta = columns.col(1), mu = columns.col(2),
                    slope = columns.col(3), variance = columns.col(4), moved = columns.col(5);
    const RowValues rows{y.memptr(),  prior.memptr(), eta.memptr(),
                         mu.memptr(), slope.memptr(), variance.memptr()};
    const FamilyKernels& k = family_kernels();
    arma::vec w(n);
    arma::vec v(n);
    kernels().logarithms(mu.memptr(), n, v.memptr());
    CHECK(error(v, arma::log(mu)) < 1e-15);
    k.working_residuals(rows, n, v.memptr());
    CHECK(error(v, (y - mu) / slope) < 1e-15);
    WorkingTotals totals;
    k.working(rows, n, w.memptr(), v.memptr(), totals);
    CHECK(error(w, prior % arma::square(slope) / variance) < 1e-15);
    CHECK(error(v, w % (y - mu) / slope) < 1e-15);
    CHECK(error(arma::vec{totals.pearson, totals.size, totals.eta.low, totals.mu.high},
                arma::vec{arma::accu(prior % arma::square(y - mu) / variance),
                          arma::accu(prior % mu % mu / variance), eta.min(), mu.max()}) < 1e-14);

    const arma::vec shares = (moved - eta) % slope / (y - mu);
    CHECK(k.largest_share(rows, moved.memptr(), n, true, false) ==
          doctest::Approx(shares(arma::find(y == 0)).max()));
    CHECK(k.largest_share(rows, moved.memptr(), n, true, true) ==
          doctest::Approx(shares(arma::find(y < 2)).max()));
    const arma::vec binary = arma::clamp(y, 0, 1);
    CHECK(k.all_binary(binary.memptr(), n));
    CHECK_FALSE(k.all_binary(y.memptr(), n));
    const arma::vec counted = arma::conv_to<arma::vec>::from(prior > arma::median(prior));
    arma::vec chance = mu / (1 + mu);
    const auto deviance = [&] {
      return k.binary_deviance(binary.memptr(), counted.memptr(), chance.memptr(), n);
    };
    CHECK(deviance() ==
          doctest::Approx(-2 * arma::accu(counted % arma::log(arma::abs(1 - binary - chance))))
              .epsilon(1e-14));
    chance.fill(1e-300);
    CHECK(std::isnan(deviance()));

    const auto likelihood = [&](double theta) {
      return arma::accu(prior % (arma::lgamma(y + theta) - std::lgamma(theta) +
                                 theta * std::log(theta) - (y + theta) % arma::log(mu + theta)));
    };
    CountMemo memo;
    double score = memo.sum(digamma_step, 2, y.memptr(), prior.memptr(), n);
    double information = -memo.sum(trigamma_step, 2, y.memptr(), prior.memptr(), n);
    k.add_theta_terms(rows, n, 2, score, information);
    const double h = 1e-3;
    CHECK(score ==
          doctest::Approx((likelihood(2 + h) - likelihood(2 - h)) / (2 * h)).epsilon(1e-5));
    CHECK(information ==
          doctest::Approx((2 * likelihood(2) - likelihood(2 + h) - likelihood(2 - h)) / (h * h))
              .epsilon(1e-5));
  });
}

TEST_CASE("each link's mean is its formula's, and its inverse gives eta back") {
  constexpr double kA = 0.4;
  const std::map<std::string, double (*)(double)> formulas = {
      {"identity", [](double x) { return x; }},
      {"log", [](double x) { return std::exp(x); }},
      {"inverse", [](double x) { return 1 / x; }},
      {"1/mu^2", [](double x) { return 1 / std::sqrt(x); }},
      {"sqrt", [](double x) { return x * x; }},
      {"power", [](double x) { return std::pow(x, 1 / kA); }},
      {"unclamped_power", [](double x) { return std::pow(x, 1 / kA); }},
      {"box_cox", [](double x) { return std::pow(1 + kA * x, 1 / kA); }},
      {"logit", [](double x) { return 1 / (1 + std::exp(-x)); }},
      {"probit", [](double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }},
      {"cloglog", [](double x) { return 1 - std::exp(-std::exp(x)); }},
      {"loglog", [](double x) { return std::exp(-std::exp(-x)); }},
      {"cauchit", [](double x) { return 0.5 + std::atan(x) / arma::datum::pi; }}};
  for_each_target([&] {
    const arma::vec eta = Random(3).uniform(64, 1, 0.05, 2);
    for (const Link* link = family_kernels().links.first; link != family_kernels().links.last;
         ++link) {
      INFO(std::string(link->name));
      REQUIRE_MESSAGE(formulas.count(link->name) == 1, "add this link's mean to `formulas`");
      arma::vec mu(64);
      arma::vec back(64);
      link->mean(eta.memptr(), 64, kA, mu.memptr(), back.memptr());
      CHECK(error(mu, arma::vec(eta).transform(formulas.at(link->name))) < 1e-14);
      link->eta(mu.memptr(), 64, kA, back.memptr());
      CHECK(error(back, eta) < 1e-12);
      if (link->tails == nullptr) continue;
      const arma::vec negative = -eta;
      const Tails tails(*link, negative.memptr(), 64);
      const arma::vec below = arma::vec(negative).transform(formulas.at(link->name));
      CHECK(error(arma::vec(tails.below, 64), below) < 1e-14);
      CHECK(error(arma::vec(tails.above, 64), 1 - below) < 1e-14);
    }
  });
}

TEST_CASE("a family is found by its names, and has a likelihood only if it defines one") {
  const Family log_binomial = native_family("log", 0, "binomial", 0);
  CHECK((log_binomial.eta.high == 0 && log_binomial.zero_side == -1 && log_binomial.one_side == 0));
  CHECK((log_binomial.has_likelihood && log_binomial.convex));
  CHECK_FALSE(native_family("log", 0, "tweedie", 1.5).has_likelihood);
  CHECK_FALSE(native_family("power", 0.5, "gamma", 0).convex);
  CHECK_THROWS_AS(native_family("logg", 0, "gamma", 0), std::invalid_argument);
  CHECK_THROWS_AS(native_family("log", 0, "weibull", 0), std::invalid_argument);
}
