// The system of the absorbed effects, against its equations written out row by row.
#include "effects/connections.h"
#include "effects/level_tables.h"
#include "effects/residues.h"
#include "effects/system.h"
#include "helpers.h"

using namespace fastirls;

namespace {

// F'WF a
arma::mat image_of(const Effects& effects, const arma::vec& w, const arma::mat& a) {
  arma::mat image(arma::size(a), arma::fill::zeros);
  for (Index i = 0; i < effects.rows; ++i) {
    arma::rowvec sum(a.n_cols, arma::fill::zeros);
    for (const AbsorbedFactor& factor : effects.factors)
      sum += factor.value(i) * a.row(factor.level(i));
    for (const AbsorbedFactor& factor : effects.factors)
      image.row(factor.level(i)) += factor.value(i) * w[i] * sum;
  }
  return image;
}

// Each of the first factor's levels meets only nearby levels of the second, if they form a chain.
struct Panel {
  static constexpr int kRows = 40000;
  static constexpr int kPeople = 8000;
  static constexpr int kFirms = 2000;

  Panel(Random& random, bool chain)
      : people(random.codes(kRows, kPeople)),
        firms(random.codes(kRows, chain ? 3 : kFirms)),
        years(random.codes(kRows, 5)) {
    for (int i = 0; i < kRows && chain; ++i) firms[i] = (people[i] / 4 + firms[i]) % kFirms + 1;
    effects.add(people.data(), kPeople);
    effects.add(firms.data(), kFirms);
    effects.add(years.data(), 5);
  }

  std::vector<int> people;
  std::vector<int> firms;
  std::vector<int> years;
  Effects effects{kRows};
};

}  // namespace

TEST_CASE("the effects are solved for in few iterations, however the levels are connected") {
  Random random(1);
  for (const bool chain : {false, true}) {
    const Panel panel(random, chain);
    const arma::vec w = some_weights(random, Panel::kRows);
    const arma::mat sides = image_of(panel.effects, w, random.uniform(panel.effects.levels(), 5));
    arma::mat solutions;
    const auto solve = [&](Index most_iterations) {
      EffectSystem system(panel.effects, {2, nullptr}, most_iterations);
      system.weigh(w.memptr());
      return system.solve(sides, 1e-10, std::vector<Accuracy>(5), solutions);
    };
    CHECK(solve(150).converged);
    CHECK(error(image_of(panel.effects, w, solutions), sides) < 1e-8);
    CHECK_FALSE(solve(5).converged);
  }
}

TEST_CASE("every instruction set solves for any number of factors and of columns") {
  constexpr int kRows = 3001;
  const int counts[] = {601, 37, 5, 3};
  for_each_target([&] {
    Random random(3);
    const arma::vec w = some_weights(random, kRows);
    std::vector<std::vector<int>> codes;
    Effects effects{kRows};
    for (const int count : counts) {
      effects.add(codes.emplace_back(random.codes(kRows, count)).data(), count);
      // Two factors are tried in the order of the groups, which needs no copy.
      if (codes.size() == 2) std::sort(codes[0].begin(), codes[0].end());
      if (codes.size() == 3) std::rotate(codes[0].begin(), codes[0].begin() + 99, codes[0].end());
      for (const Index columns : {1, 4, 7, 11}) {
        INFO(codes.size(), " factors and ", columns, " columns");
        const arma::mat sides = image_of(effects, w, random.uniform(effects.levels(), columns));
        arma::mat solutions;
        EffectSystem system(effects, {}, 100);
        system.weigh(w.memptr());
        CHECK(system.solve(sides, 1e-11, std::vector<Accuracy>(columns), solutions).converged);
        CHECK(error(image_of(effects, w, solutions), sides) < 1e-9);
      }
    }
  });
}

TEST_CASE("a tile's rows lose their effects, and are summed by level") {
  constexpr int kFirst = 7;
  constexpr int kRows = 203;
  for_each_target([&] {
    Random random(4);
    const arma::vec w = some_weights(random, kRows);
    std::vector<std::vector<int>> codes;
    Effects effects{kFirst + kRows};
    arma::mat f(kRows, 0);
    for (const int count : {21, 6, 3, 2}) {
      effects.add(codes.emplace_back(random.codes(effects.rows, count)).data(), count);
      f.resize(kRows, effects.levels());
      for (Index i = 0; i < kRows; ++i) f(i, effects.factors.back().level(kFirst + i)) = 1;
      for (const Index columns : {1, 4, 6, 13}) {
        INFO(codes.size(), " factors and ", columns, " columns");
        const LevelTables layout(effects, columns);
        const arma::mat g = random.uniform(effects.levels(), columns);
        arma::mat u = random.uniform(kTileStride, layout.width());
        const arma::mat left = u.submat(0, 0, kRows - 1, columns - 1) - f * g;
        arma::mat weighted = left;
        for (Index j = 0; j < columns - 1; ++j) weighted.col(j) %= w;

        Buffer tables;
        Buffer sums(layout.size());
        layout.pack(g.memptr(), columns, tables);
        layout.project({kFirst, kRows, u.memptr(), effects.list(), tables.data(), effects.list(),
                        w.memptr(), columns - 1, sums.data()},
                       layout);
        arma::mat by_level(arma::size(g));
        layout.unpack(sums.data(), by_level.memptr());
        CHECK(error(u.submat(0, 0, kRows - 1, columns - 1), left) < 1e-13);
        CHECK(error(by_level, f.t() * weighted) < 1e-13);
      }
    }
  });
}

TEST_CASE("people who seldom move are solved for with the diagonal of S") {
  Random random(5);
  Panel panel(random, false);
  // Firms differ in how many of their people ever leave.
  for (int i = 0; i < Panel::kRows; ++i) {
    const int home = panel.people[i] % 200 + 1;
    panel.firms[i] = i % (2 + home / 4) == 0 ? panel.firms[i] % 200 + 1 : home;
  }
  const arma::vec w = some_weights(random, Panel::kRows);
  const arma::mat sides = image_of(panel.effects, w, random.uniform(panel.effects.levels(), 1));
  arma::mat solutions;
  EffectSystem system(panel.effects, {2, nullptr}, 30);
  system.weigh(w.memptr());
  CHECK(system.solve(sides, 1e-10, {Accuracy{}}, solutions).converged);
  CHECK(error(image_of(panel.effects, w, solutions), sides) < 1e-8);
}

TEST_CASE("the effects are solved for with any number of slopes on any factor") {
  Random random(4);
  const Panel panel(random, false);
  const arma::vec w = some_weights(random, Panel::kRows);
  const arma::mat x = random.uniform(Panel::kRows, 3);
  for (int shape = 1; shape < 9; ++shape) {
    Effects effects{Panel::kRows};
    effects.add(panel.firms.data(), Panel::kFirms);
    for (int j = 0; j < shape % 3; ++j) effects.add_slope(x.colptr(j));
    if (shape / 3 > 0) effects.add(panel.years.data(), 5);
    if (shape / 3 > 1) effects.add_slope(x.colptr(2));
    const arma::mat sides = image_of(effects, w, random.uniform(effects.levels(), 10));
    arma::mat solutions;
    EffectSystem system(effects, {2, nullptr}, 30);
    system.weigh(w.memptr());
    CHECK(system.solve(sides, 1e-10, std::vector<Accuracy>(10), solutions).converged);
    CHECK(error(image_of(effects, w, solutions), sides) < 1e-8);
  }
}

TEST_CASE("residues keep the sums and the products of doubles") {
  for (const double a : {-3.0, 0.375, 0x1p40 + 1, -0x1p-9}) {
    const std::uint64_t own = residue_of(a);
    CHECK(reduced(own * inverse_of(own)) == 1);
    for (const double b : {0.0, 7.0, -2.5}) {
      CHECK(residue_of(a + b) == reduced(own + residue_of(b)));
      CHECK(residue_of(a * b) == reduced(own * residue_of(b)));
    }
  }
}

TEST_CASE("a member of the null space changes no row") {
  Random random(2);
  const Panel panel(random, true);
  const NullSpace found = null_space(panel.effects, {}, {}).value_or(NullSpace{});
  REQUIRE(found.dimension == 2);
  Index changed = 0;
  for (Index i = 0; i < Panel::kRows; ++i) {
    std::uint64_t sum = 0;
    for (const AbsorbedFactor& factor : panel.effects.factors) sum += found.member[factor.level(i)];
    changed += sum % NullSpace::kPrime == 0 ? 0 : 1;
  }
  CHECK(changed == 0);
  CHECK(found.member.back() != 0);
}
