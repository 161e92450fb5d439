// The parts of a penalised path that its optimality conditions would seldom catch out.
#include "helpers.h"

#include "paths/evaluator.h"
#include "paths/screen.h"

using namespace fastirls;

TEST_CASE("the screen keeps every group that would enter, and sets many others aside") {
  constexpr Index kRows = 12;
  constexpr Index kColumns = 400;
  Random random(40);
  const arma::mat x = with_intercept(random.uniform(kRows, kColumns, 0, 5));
  const Sample sample(x, {}, 0, arma::round(random.uniform(kRows, 1, 0, 6)),
                      30 * some_weights(random, kRows), native_family("log", 0, "poisson", 0));
  Penalty penalty;
  for (Index j = 1; j < kColumns; j += 4)
    penalty.terms.insert(penalty.terms.end(), {{j, 1}, {j + 1, 3}});
  const auto evaluator = column_evaluator(sample.problem);
  const Coordinates coordinates(penalty, sample.problem.scaling, evaluator->moments(0).columns,
                                nullptr, {});
  const Slice all = coordinates.slice_where([](const Group&) { return true; });
  arma::vec at(coordinates.size());
  at[0] = 1;
  const auto evaluate = [&] {
    Evaluation result =
        evaluator->evaluate({{&all.columns, all.to_columns(at), 0, Needs::deviance}}).front();
    result.score = result.score_in(all.columns);
    return result;
  };
  const Evaluation first = evaluate();
  Screen screen(coordinates, sample.problem.weight, first.residuals,
                all.to_coordinates(first.score));
  Index entering = 0;
  Index aside = 0;
  for (int step = 0; step < 60; ++step) {
    at.head(5) += random.uniform(5, 1, -0.02, 0.04);
    const Evaluation evaluation = evaluate();
    const arma::vec score = all.to_coordinates(evaluation.score);
    const double strength = 1.3 * arma::stddev(score);
    const Slice candidates = coordinates.slice(screen.candidates(evaluation.residuals, strength));
    screen.with_scores(candidates, candidates.gather(score));
    for (const Index g : all.groups) {
      const Group& group = coordinates.groups()[g];
      const bool kept = std::count(candidates.groups.begin(), candidates.groups.end(), g) > 0;
      const bool enters = group.norm(score) > strength * group.lasso;
      CHECK((kept || !enters));
      entering += Index{enters};
      aside += Index{!kept};
    }
  }
  CHECK(entering > 1000);
  CHECK(aside > 5000);
}
