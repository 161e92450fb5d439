// The IRLS loop. Every fit and every search is a descent with its own stopping rule.
#pragma once

#include "irls/irls.h"

namespace fastirls {

enum class Ending : std::uint8_t { none, reached, exhausted, stalled, blocked };

class StoppingRule {
 public:
  virtual ~StoppingRule() = default;
  virtual StepOptions options(const Point& from, const Step& step) const = 0;
  virtual Ending test(const Move& move) = 0;
};

using Test = std::function<bool(const Move&)>;

// Steps with the `next` options, until a test is passed.
struct Until final : StoppingRule {
  explicit Until(Test passes) : reached(std::move(passes)) {}
  StepOptions options(const Point& /*from*/, const Step& /*step*/) const override { return next; }
  Ending test(const Move& move) override { return reached(move) ? Ending::reached : Ending::none; }

  Test reached;
  StepOptions next;
};

// What is remembered of a move.
struct LastMove {
  Position from;
  Range from_eta = {};
  double decrement = 0;
  bool whole_scoring_step = false;
  bool left_domain = false;
};

struct Descent {
  Point point;
  LastMove last;
  int iterations = 0;
  Ending ending = Ending::none;
};

// It stalls at a start that is not valid.
Descent descend(const Irls& irls, Point start, StoppingRule& rule, int max_iterations);

// Guarded steps, by scoring or by Newton's method.
Descent descend_until(const Irls& irls, Point start, const Test& reached, int max_iterations,
                      bool observed = false);

}  // namespace fastirls
