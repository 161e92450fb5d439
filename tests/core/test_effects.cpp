// The system of the absorbed effects, against its equations written out row by row.
#include "effects/connections.h"
#include "effects/system.h"
#include "helpers.h"

using namespace fastirls;

namespace {

// F'WF a
arma::mat image_of(const Effects& effects, const arma::vec& w, const arma::mat& a) {
  arma::mat image(arma::size(a), arma::fill::zeros);
  for (Index i = 0; i < effects.rows; ++i) {
    arma::rowvec sum(a.n_cols, arma::fill::zeros);
    for (const AbsorbedFactor& factor : effects.factors) sum += a.row(factor.level(i));
    for (const AbsorbedFactor& factor : effects.factors) image.row(factor.level(i)) += w[i] * sum;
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
