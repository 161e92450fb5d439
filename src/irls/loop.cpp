#include "irls/loop.h"

namespace fastirls {
namespace {

// One shortened step that gains nothing can be chance; this many in a row are not.
constexpr int kMostFruitlessSteps = 3;

bool is_fruitless(const Irls& irls, const Move& move) {
  return irls.model.has_objective() && move.length < 1 &&
         move.from.objective() - move.to.objective() <= irls.objective_noise(move.from);
}

LastMove remember(const Move& move) {
  return {move.from.at, move.from.eta, move.step.decrement,
          move.length == 1 && move.step.exact && !move.from.request.observed, move.left_domain};
}

}  // namespace

Descent descend(const Irls& irls, Point start, StoppingRule& rule, int max_iterations) {
  LastMove last{start.at};
  Point point = std::move(start);
  int iterations = 0;
  int fruitless_steps = 0;
  Ending ending = point.valid ? Ending::none : Ending::stalled;
  while (ending == Ending::none) {
    irls.expand(point);
    const Step step = irls.solver.solve(point);
    Move move = irls.line_search(point, step, rule.options(point, step));
    if (!move.found) return {std::move(point), std::move(last), iterations, Ending::stalled};
    move.iteration = ++iterations;
    ending = rule.test(move);

    fruitless_steps = is_fruitless(irls, move) ? fruitless_steps + 1 : 0;
    if (ending == Ending::none && fruitless_steps == kMostFruitlessSteps) ending = Ending::stalled;
    if (ending == Ending::none && iterations >= max_iterations) ending = Ending::exhausted;
    last = remember(move);
    point = std::move(move.to);
  }
  return {std::move(point), std::move(last), iterations, ending};
}

Descent descend_until(const Irls& irls, Point start, const Test& reached, int max_iterations,
                      bool observed) {
  Until rule(reached);
  rule.next.observed = observed;
  return descend(irls, std::move(start), rule, max_iterations);
}

}  // namespace fastirls
