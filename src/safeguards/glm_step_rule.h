// The steps of a maximum likelihood fit. It takes stats::glm's steps for as long as they work, so
// that the two agree to rounding, and guarded Newton steps after that.
#pragma once

#include "irls/convergence.h"
#include "safeguards/fitter.h"

namespace fastirls {

class GlmStepRule final : public StoppingRule {
 public:
  // For `unguarded` iterations a step may raise the objective. A descent that has taken such a step
  // must converge within them.
  GlmStepRule(const Problem& problem, bool off_path, int unguarded, Test reached)
      : problem_(problem),
        unguarded_(unguarded),
        reached_(std::move(reached)),
        off_path_(off_path) {}

  StepOptions options(const Point& from, const Step& step) const override {
    const bool last =
        from.from_coefficients() && step.decrement < glm_tolerance(problem_.control, from);
    // Newton's method squares the decrement's share of the loss. Where there may be several minima,
    // even a small error could lead to another.
    const double share = kEarly * std::sqrt(problem_.control.epsilon);
    const bool early =
        problem_.family.convex && (!from.from_coefficients() || step.decrement > share * from.loss);
    return {problem_.control.newton || off_path_, 1, may_rise(), last, early};
  }

  Ending test(const Move& move) override {
    if (move.rose) (may_rise() ? has_risen_ : off_path_) = true;
    iterations_ = move.iteration;
    // Off the path the tolerance need not match glm's, and one more Newton step squares the error.
    const bool reached_before = std::exchange(reached_once_, reached_(move));
    if (reached_once_ && (reached_before || !off_path_)) return Ending::reached;

    const bool late = move.iteration >= kGlmIterations;
    if (late && !has_risen_) off_path_ = true;
    lowest_ = std::min(lowest_, move.to.objective());
    if (has_risen_ &&
        (move.length < kWildStep || (late && move.to.objective() > kFarAbove * lowest_)))
      return Ending::exhausted;
    const bool cut = move.left_domain && problem_.family.eta.bounded();
    if (cut && (off_path_ || move.length < kDeepCut) && ++cuts_ == kMostCuts)
      return Ending::blocked;
    if (reached_once_ && move.iteration == problem_.control.max_iterations) return Ending::reached;
    return has_risen_ && !may_rise() ? Ending::exhausted : Ending::none;
  }

  bool off_path() const { return off_path_; }
  bool has_risen() const { return has_risen_; }

 private:
  // A path whose deviance has risen is not followed through a step cut this short, nor for long at
  // this multiple of its lowest objective: glm's result is then a matter of rounding.
  static constexpr double kWildStep = 1e-4;
  static constexpr double kFarAbove = 2;
  // glm recovers from a few halvings at the boundary. This many deeper cuts call for the barrier.
  static constexpr double kDeepCut = 0.01;
  static constexpr int kMostCuts = 3;
  // A step that the last one follows seldom exceeds this many times the root of the tolerance.
  static constexpr double kEarly = 3;

  bool may_rise() const { return !off_path_ && iterations_ < unguarded_; }

  const Problem& problem_;
  int unguarded_;
  Test reached_;
  bool off_path_;
  bool has_risen_ = false;
  bool reached_once_ = false;
  int iterations_ = 0;
  int cuts_ = 0;
  double lowest_ = kInfinity;
};

}  // namespace fastirls
