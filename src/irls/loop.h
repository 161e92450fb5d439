// The IRLS loop. Every fit and every search is a descent with its own stopping rule.
#pragma once

#include "irls/irls.h"

namespace fastirls {

enum class Ending : std::uint8_t { none, reached, exhausted, stalled, blocked };

class StoppingRule {
 public:
  virtual ~StoppingRule() = default;
  virtual StepOptions options(const Point& from, const Step& step) const = 0;
  virtual Ending test(const Move& move, int iteration) = 0;
};

using Test = std::function<bool(const Move&)>;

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

Descent descend(const Irls& irls, Point start, StoppingRule& rule, int max_iterations);

// Guarded steps, by scoring or by Newton's method, until the test is passed.
Descent descend_until(const Irls& irls, Point start, const Test& reached, int max_iterations,
                      bool observed = false);

}  // namespace fastirls
