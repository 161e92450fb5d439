// Maximum likelihood: the minimum that stats::glm finds, or else the lowest that a search does.
#include "models/unfloored.h"
#include "passes/shifts.h"
#include "safeguards/domain.h"
#include "safeguards/glm_step_rule.h"

namespace fastirls {
namespace {

class LikelihoodFitter final : public Fitter {
 public:
  using Fitter::Fitter;

 private:
  // How long steps may go on raising a deviance that has several minima.
  static constexpr int kLongestUnguarded = 100;
  // Scoring on a model that fits takes fewer iterations than this, and shrinks the decrement by a
  // factor of the order of p / n a step. At the last factor the deviance is far from a quadratic.
  static constexpr int kSlowIterations = 7;
  static constexpr double kSlowContraction = 1e-3;
  static constexpr double kDoubtfulContraction = 0.1;

  Irls irls() override { return {glm_, solver_}; }
  bool can_rank(const Attempt& /*a*/, const Attempt& /*b*/) const override {
    return glm_.has_objective();
  }
  bool one_optimum() const { return problem_.family.convex || !glm_.has_objective(); }

  std::optional<Attempt> run(const Position& start, StepMode mode) override {
    const bool newton = problem_.control.newton;
    Point point = irls().evaluate(start, newton && start.origin == Origin::coefficients,
                                  problem_.family.convex && start.origin == Origin::response);
    // A row beyond a link's limit has a score but no expected information, so scoring would run
    // wild.
    if (mode >= StepMode::free && point.clamped) point = irls().evaluate(start, true);
    if (!point.valid) return std::nullopt;
    if (start.origin == Origin::response) response_eta_ = {point.eta.low, point.eta.high};
    const int unguarded = mode != StepMode::as_glm || newton
                              ? 0
                              : (one_optimum() ? kGlmIterations : kLongestUnguarded);
    bool in_vain = false;
    GlmStepRule path(problem_, mode >= StepMode::free, unguarded, [&](const Move& move) {
      report(move.iteration, move.to);
      in_vain = mode == StepMode::exploring && is_in_vain(move);
      return in_vain || has_converged(irls(), problem_, move);
    });
    std::optional<Attempt> result = attempt(std::move(point), path);
    if (in_vain || !result) return std::nullopt;
    result->off_path = result->off_path || path.off_path();
    result->has_risen = path.has_risen();
    if (!one_optimum())
      result->contraction = solver_.decrement(result->point()) / result->descent.last.decrement;
    if ((!result->has_risen || result->converged()) && near_boundary(problem_, result->descent)) {
      // A free path can stray to a higher minimum. One that is held closer stays with this one.
      for (const double freedom : {1.0, 1e-3, 1e-6}) {
        if (settle_boundary(*result, freedom) || one_optimum()) break;
      }
    }
    if (result->is_interior_optimum()) polish(result->descent);
    return result;
  }

  // The score of an ill-conditioned design has rounding errors in proportion to the residuals that
  // the step set out from. Only a fit that is nearly exact can show them, and further steps, which
  // count as part of the last, remove them.
  void polish(Descent& descent) {
    constexpr double kNearlyExact = 1e-10;
    constexpr int kMostSteps = 3;
    if (problem_.family.unit_scale || solver_.smallest_eigenvalue() > kWeakShare ||
        !(descent.point.loss < kNearlyExact * descent.point.size))
      return;
    const auto is_noise = [this](const Move& move) {
      return move.step.decrement <= irls().decrement_noise(move.to);
    };
    descent.point = descend_until(irls(), descent.point, is_noise, kMostSteps).point;
  }

  // Whether a descent is levelling off, or closing in, without gaining on the best so far.
  bool is_in_vain(const Move& move) const {
    constexpr double kSmallFall = 1e-5;
    return best_->converged() && !is_lower(move.to.objective(), best_->point()) &&
           move.step.decrement < kSmallFall * deviance_scale(glm_, move.to);
  }

  // The whole path to the boundary counts as one step, taken only if it lowers the deviance. False
  // if it ended higher than it began.
  bool settle_boundary(Attempt& result, double freedom) {
    Descent& descent = result.descent;
    const ClosedOptimum optimum = closed_optimum(problem_, glm_, solver_, descent.point, freedom);
    Point point = irls().evaluate(optimum.position);
    const double excess = point.loss - descent.point.loss;
    if (!point.valid || excess > resolution(point)) return false;
    result.boundary = optimum.on_boundary;
    if (result.converged() && !optimum.on_boundary && excess > -resolution(point)) return true;
    if (excess < 0) {
      descent.point = std::move(point);
      descent.iterations = std::min(descent.iterations + 1, problem_.control.max_iterations);
      report(descent.iterations, descent.point);
    }
    descent.last = {descent.point.at};
    descent.ending = optimum.converged ? Ending::reached : Ending::exhausted;
    result.off_path = true;
    return true;
  }

  // A descent that needed safeguards may have ended at a lesser optimum, or at none. So may one
  // that fits worse than a constant mean: some deviances level off as the means run away.
  bool satisfied() override {
    if (!Fitter::satisfied()) return false;
    if (!best_->converged() || one_optimum()) return true;
    if (best_->was_troubled()) return false;
    const auto [constant] =
        problem_.rows.reduce(GlmPass{{problem_.base, Origin::constant, problem_.null_eta}});
    return !is_lower(constant.deviance, best_->point());
  }

  // Far outlying rows, such as those with a code for "missing", hold a coefficient near zero until
  // they have lost all their weight. The deviance settles long before, as it does under separation.
  // So look where many more such steps would lead, and go on from there if it can fall again.
  bool leave_plateau() {
    // Enough to take any row from where the deviance settles to the link's limit.
    constexpr double kSteps = 40;
    if (!problem_.family.can_separate() || !best_ || !best_->converged()) return false;
    const Position& from = best_->descent.last.from;
    if (from.origin != Origin::coefficients ||
        keeps_signs(glm_.finish(from, best_->point().at).shares))
      return false;
    const Point here = best_->point();
    const Irls beyond{unfloored_, solver_};
    Point ahead =
        beyond.evaluate({here.coefficients() + kSteps * (here.coefficients() - from.coefficients)});
    if (!ahead.valid) return false;
    beyond.expand(ahead);
    if (!is_lower(ahead.objective() - solver_.decrement(ahead), here)) return false;
    const auto has_arrived = [&](const Move& move) {
      return move.step.decrement < glm_tolerance(problem_.control, move.to);
    };
    const Descent continued =
        descend_until(beyond, std::move(ahead), has_arrived, problem_.control.max_iterations);
    keep_if_best(run(continued.point.at, StepMode::free));
    return is_lower(best_->point().objective(), here);
  }

  void search() override {
    optionally([this] {
      // Outliers of different sizes are left behind in turn.
      constexpr int kMostPlateaus = 5;
      for (int left = 0; left < kMostPlateaus && leave_plateau();) ++left;
    });
    optionally([this] {
      const bool content = satisfied();
      if (content && !may_have_other_minima()) return;
      // If the first descent ended at a true local minimum, it is the fit whatever others find.
      if (first_is_best_ && !one_optimum() && best_->is_interior_optimum() && is_local_minimum()) {
        settled_ = best_;
        if (!problem_.control.diagnose) return;
      }
      if (!content) recover();
      if (may_have_other_minima()) search_minima();
    });
  }

  // A deviance that is not convex can have several minima where it is far from quadratic, which is
  // also where scoring is slow.
  bool may_have_other_minima() const {
    if (!best_ || !best_->converged() || one_optimum()) return false;
    if (best_->was_troubled() || has_runaway_means()) return true;
    return best_->descent.iterations >= kSlowIterations &&
           (problem_.control.newton || best_->contraction > kSlowContraction);
  }

  // Whether some eta is further outside the responses' own range than that range is wide.
  bool has_runaway_means() const {
    const double width = response_eta_.high - response_eta_.low;
    return !problem_.family.proportions && response_eta_.slack(best_->point().eta) < -width;
  }

  // Whether the best point is a strict local minimum, and not a saddle or a plateau on which some
  // means run away. There Newton's step is of the order of eta's unit, however long the descent.
  bool is_local_minimum() {
    constexpr double kLargestShift = 0.01;
    Point point = irls().evaluate(best_->point().at, true);
    if (!point.valid) return false;
    irls().expand(point);
    return point.request.observed && largest_shift(problem_.rows, solver_.solve(point).change) <=
                                         kLargestShift * magnitude(point.eta);
  }

  void search_minima() {
    const bool measured = !best_->was_troubled() && !problem_.control.newton;
    const double doubt = measured ? std::min(best_->contraction / kDoubtfulContraction, 1.0) : 1;
    for (const Position& start : scattered_starts(affordable_starts(doubt))) explore(start);
    if (has_runaway_means())
      explore(pulled_towards(problem_, solver_, best_->point().at, response_eta_));
    levels_off_ = !settled_ && best_->is_interior_optimum() && !problem_.family.can_separate() &&
                  !is_local_minimum();
  }

  // Pairs of opposite starts around the best point, at three distances in turn. These are in the
  // standard errors of a sample of a fixed size, so that repeating the rows changes no start.
  std::vector<Position> scattered_starts(int count) {
    constexpr double kSampleSize = 25;
    constexpr double kDistances[] = {6, -6, 18, -18, 54, -54};
    const Point& centre = best_->point();
    const double error =
        std::sqrt((problem_.family.unit_scale ? problem_.weight : centre.loss) / kSampleSize);
    if (count > 0) irls().expand_at(centre.at);
    std::vector<Position> starts(count);
    for (int k = 0; k < count; ++k) {
      const arma::vec direction = solver_.scattered_change(k / 2);
      starts[k] = valid_start(centre, kDistances[k % std::size(kDistances)] * error * direction);
    }
    return starts;
  }

  Fit conclude() override {
    const Attempt& result = settled_ ? *settled_ : *best_;
    const LastMove& last = result.descent.last;
    const bool lagged = problem_.control.lagged;
    Fit fit = fit_at(result, lagged ? last.from : result.point().at);
    if (!problem_.control.diagnose) return fit;
    if (is_lower(best_->point().objective(), result.point())) fit.lower = best_->point();
    const bool finite =
        lagged && last.whole_scoring_step &&
        proves_overlap(problem_, fit.statistics.glm, fit.statistics.shares, solver_);
    if (problem_.family.can_separate() && !finite)
      fit.separation = find_separation(problem_, glm_, solver_, result.point().at);
    if (levels_off_) fit.separation.decided = false;
    return fit;
  }

  AdjustedGlm unfloored_ = unfloored_model(glm_);
  Domain response_eta_;
  // Whether the best point is on a plateau, where some estimates may be infinite.
  bool levels_off_ = false;
};

}  // namespace

Fit fit_by_likelihood(const Problem& problem, const std::optional<arma::vec>& start) {
  return LikelihoodFitter(problem).fit(start);
}

}  // namespace fastirls
