#include "irls/fit.h"

#include "irls/aliasing.h"
#include "irls/convergence.h"
#include "irls/domain.h"
#include "irls/other_starts.h"

namespace fastirls {
namespace {

struct Attempt {
  Descent descent;
  bool boundary = false;
  // The root by which the last step shrank the decrement.
  double contraction = 0;

  bool converged() const { return descent.ending == Ending::reached; }
  double objective() const { return descent.point.objective(); }
  bool sacrifices_rows() const { return descent.point.sums.totals[kPenalty] > 0; }
  bool is_interior_optimum() const { return converged() && !boundary && !sacrifices_rows(); }
  // Whether some mean is so large that R's family functions, which square it, give NaN.
  bool overflows() const { return magnitude(descent.point.sums.ranges[kMuRange]) > 1e150; }
  bool was_troubled() const { return descent.off_path || descent.climbed; }
};

class Fitter {
 public:
  explicit Fitter(const Problem& problem) : problem_(problem), solver_(problem) {}

  // The first attempt takes stats::glm's steps, even those that raise the deviance, since they
  // decide which minimum glm finds. If they lead nowhere, it is made again with guarded steps.
  void attempt_as_glm(const Position& start) {
    Goal unguarded = goal(false);
    if (!problem_.control.firth && !problem_.control.newton) {
      unguarded.unguarded_iterations = one_optimum() ? kScoringIterations : kLongestUnguarded;
    }
    std::optional<Attempt> result;
    try {
      result = run(start, unguarded);
    } catch (const NotFinite&) {
      result.reset();
    }
    const bool usable = result && (!result->descent.climbed || result->is_interior_optimum());
    if (usable) {
      best_ = std::move(result);
      first_is_best_ = true;
    } else {
      solver_.restart();
      attempt(start, false);
    }
  }

  void attempt(const Position& start, bool off_path) { keep_if_best(run(start, goal(off_path))); }

  void attempt_from_centre() {
    if (const std::optional<Position> start = central_start(solver_)) attempt(*start, true);
  }

  bool has_result() const { return best_.has_value(); }

  // A descent that needed safeguards may have ended at a lesser optimum, or at none. So may one
  // that fits worse than a constant mean: some deviances level off as the means run away.
  bool satisfied() {
    if (!best_) return false;
    if (!best_->converged()) return !best_->descent.off_path;
    if (best_->sacrifices_rows()) return false;
    if (one_optimum()) return true;
    if (best_->was_troubled()) return false;
    Request constant;
    constant.at = {Origin::constant, problem_.base, problem_.null_eta};
    return !(problem_.sweep(constant).totals[kDeviance] <
             best_->objective() - margin(best_->descent.point));
  }

  // A deviance that is not convex can have several minima where it is far from quadratic, which is
  // also where scoring is slow.
  bool may_have_other_minima() const {
    constexpr int kSlowIterations = 7;
    if (!best_ || !best_->converged() || one_optimum()) return false;
    if (best_->was_troubled() || has_runaway_means()) return true;
    return best_->descent.iterations >= kSlowIterations &&
           (problem_.control.newton || best_->contraction > kSlowContraction);
  }

  // If the first attempt ended at a true local minimum, it is the fit whatever others find.
  bool settle_on_first() {
    if (first_is_best_ && !one_optimum() && best_->is_interior_optimum() &&
        is_local_minimum(solver_, best_->descent.point.request.at)) {
      settled_ = best_;
    }
    return settled_.has_value();
  }

  void search_minima() {
    if (!may_have_other_minima()) return;
    const Point centre = best_->descent.point;
    // The faster scoring contracts, the nearer the deviance is to a quadratic.
    const double doubt = best_->was_troubled() || problem_.control.newton
                             ? 1
                             : best_->contraction / kDoubtfulContraction;
    const int count = affordable_starts(problem_, std::min(doubt, 1.0));
    for (const Position& start : scattered_starts(solver_, centre, count)) explore(start);
    if (has_runaway_means())
      explore(pulled_towards(solver_, best_->descent.point.request.at, response_eta_));
    levels_off_ = !settled_ && best_->is_interior_optimum() && !problem_.family.can_separate() &&
                  !is_local_minimum(solver_, best_->descent.point.request.at);
  }

  // Climbs from the neighbours of the highest maximum so far, until none leads higher.
  void search_penalised_maxima() {
    if (!best_) return;
    int left = 2 * affordable_starts(problem_, 1);
    const int at_once = std::max(1, left / 4);
    bool far_starts_tried = false;
    double explored = kInfinity;
    while (best_->objective() < explored - margin(best_->descent.point)) {
      const Point centre = best_->descent.point;
      explored = centre.objective();
      const std::vector<Position> starts = influence_starts(solver_, centre, at_once);
      for (const Position& start : starts) explore(start);
      if (!far_starts_tried && (!starts.empty() || !best_->converged())) {
        far_starts_tried = true;
        if (const auto start = unpenalised_start(problem_, centre)) explore(*start);
        if (const auto start = central_start(solver_)) explore(*start);
      }
      left -= static_cast<int>(starts.size());
      if (left < -kLeastFirthStarts) break;
    }
  }

  // Runs a search whose failure leaves the results so far as they are.
  template <typename Search>
  void optionally(Search search) {
    try {
      search();
    } catch (const NotFinite&) {
      if (!best_) throw;
    }
  }

  Fit finish() {
    if (!best_) throw NoValidStart();
    const Attempt& result = settled_ ? *settled_ : *best_;
    const Descent& descent = result.descent;
    const Control& control = problem_.control;
    const Position& at = descent.point.request.at;
    const bool lagged = control.lagged && !control.firth;
    Fit fit;
    fit.coefficients = at.coefficients;
    fit.weights_at = lagged ? descent.previous : at;
    solver_.factorise_at(fit.weights_at);
    fit.root = solver_.root();
    fit.sums = solver_.finish(at, fit.weights_at);
    fit.iterations = descent.iterations;
    fit.converged = result.converged();
    fit.boundary = result.boundary;
    fit.used_qr = solver_.uses_qr();
    fit.root_error = solver_.root_error();
    if (!control.diagnose) return fit;

    if (solver_.rank_root()) fit.null_direction = null_direction(problem_, *solver_.rank_root());
    if (best_->objective() < result.objective() - margin(descent.point))
      fit.lower = best_->descent.point;
    const bool finite = lagged && descent.plain_step && proves_overlap(fit.sums);
    if (!control.firth && problem_.family.can_separate() && !finite)
      fit.separation = find_separation(solver_, at);
    if (levels_off_) fit.separation.decided = false;
    return fit;
  }

 private:
  // How long steps may go on raising a deviance that has several minima.
  static constexpr int kLongestUnguarded = 100;
  // Scoring on a model that fits shrinks the decrement by a root of the order of p / n a step.
  static constexpr double kSlowContraction = 1e-3;
  static constexpr double kDoubtfulContraction = 0.1;
  static constexpr int kLeastFirthStarts = 2;

  bool one_optimum() const { return problem_.family.convex || !problem_.has_objective(); }

  // Whether some eta is further outside the responses' own range than that range is wide.
  bool has_runaway_means() const {
    const Range& eta = best_->descent.point.sums.ranges[kEtaRange];
    const double width = response_eta_.high - response_eta_.low;
    return !problem_.family.proportions &&
           (eta.low < response_eta_.low - width || eta.high > response_eta_.high + width);
  }

  Goal goal(bool off_path) {
    Goal goal = convergence_goal(solver_);
    goal.off_path = off_path;
    goal.report = [this](int iteration, const Point& point) { report(iteration, point); };
    return goal;
  }

  // Empty if the start, or the first step from it, is not valid.
  std::optional<Attempt> run(const Position& start, const Goal& goal) {
    const bool observed =
        goal.newton && !problem_.control.firth && start.origin == Origin::coefficients;
    Point point = solver_.evaluate_at(start, observed);
    if (!point.valid) return std::nullopt;
    if (start.origin == Origin::response) {
      const Range& eta = point.sums.ranges[kEtaRange];
      response_eta_ = {eta.low, eta.high};
    }
    Attempt result{descend(solver_, std::move(point), goal)};
    const Descent& descent = result.descent;
    if (descent.ending == Ending::invalid_first_step) return std::nullopt;
    result.boundary = descent.cut_step;
    if (!one_optimum())
      result.contraction = solver_.decrement(descent.point) / descent.last_decrement;
    if (descent.climbed && !result.converged()) return result;
    if (near_boundary(problem_, descent)) settle_boundary(result);
    return result;
  }

  void keep_if_best(std::optional<Attempt> result) {
    if (!result || (best_ && !better(*result, *best_))) return;
    best_ = std::move(result);
    first_is_best_ = false;
  }

  // One start of a search, which counts only if it converges.
  void explore(const Position& start) {
    optionally([&] {
      Goal exploring = goal(true);
      bool in_vain = false;
      exploring.reached = [&, reached = exploring.reached](const Move& move) {
        in_vain = is_in_vain(move);
        return in_vain || reached(move);
      };
      std::optional<Attempt> result = run(start, exploring);
      if (result && !in_vain && result->converged()) keep_if_best(std::move(result));
    });
    solver_.restart();
  }

  // Whether a descent is levelling off, or closing in, without gaining on the best so far.
  bool is_in_vain(const Move& move) const {
    constexpr double kSmallFall = 1e-5;
    const double fall = move.step.decrement;
    return best_->converged() && problem_.has_objective() &&
           fall < kSmallFall * deviance_scale(problem_, move.to) &&
           move.to.objective() > best_->objective() - margin(move.to);
  }

  // Only progress is reported: not a rise, nor another attempt until it gains on the earlier ones.
  void report(int iteration, const Point& point) {
    if (!problem_.control.report || settled_) return;
    const bool gains =
        best_ ? point.objective() < best_->objective() - margin(point)
              : !problem_.has_objective() ||
                    point.deviance() <= lowest_reported_ + solver_.objective_noise(point);
    // A guarded attempt begins by repeating the steps of the unguarded one.
    if (!gains || (iteration == last_reported_ && point.deviance() == lowest_reported_)) return;
    last_reported_ = iteration;
    lowest_reported_ = point.deviance();
    problem_.control.report(iteration, point.deviance());
  }

  // Deviances closer than this belong to the same optimum.
  double margin(const Point& point) const {
    return 10 * problem_.control.epsilon * deviance_scale(problem_, point);
  }

  bool better(const Attempt& a, const Attempt& b) const {
    if (a.overflows() != b.overflows() && (a.overflows() ? b : a).converged()) return b.overflows();
    const bool tied = std::abs(a.objective() - b.objective()) <= margin(b.descent.point);
    // Firth's roots are ranked by Jeffreys's penalty, even for a link under which they are not its
    // maxima.
    const bool ranked =
        problem_.has_objective() || (problem_.control.firth && a.converged() && b.converged());
    if (!ranked || tied) return a.converged() && !b.converged();
    return a.objective() < b.objective();
  }

  // The whole barrier path counts as one step, taken only if it lowers the deviance.
  void settle_boundary(Attempt& result) {
    Descent& descent = result.descent;
    const BarrierOptimum optimum = follow_barrier(solver_, descent.point);
    Point point = solver_.evaluate_at(optimum.position);
    const double excess = point.deviance() - descent.point.deviance();
    if (!point.valid || excess > margin(point)) return;
    result.boundary = optimum.on_boundary;
    if (result.converged() && !optimum.on_boundary && excess > -margin(point)) return;
    if (excess < 0) {
      descent.point = std::move(point);
      descent.iterations = std::min(descent.iterations + 1, problem_.control.max_iterations);
      report(descent.iterations, descent.point);
    }
    descent.previous = descent.point.request.at;
    descent.plain_step = false;
    descent.off_path = true;
    descent.ending = optimum.converged ? Ending::reached : Ending::exhausted;
  }

  const Problem& problem_;
  Solver solver_;
  std::optional<Attempt> best_;
  bool first_is_best_ = false;
  std::optional<Attempt> settled_;
  Domain response_eta_;
  // Whether the best point is on a plateau, where some estimates may be infinite.
  bool levels_off_ = false;
  int last_reported_ = 0;
  double lowest_reported_ = kInfinity;
};

Fit fit_without_columns(const Problem& problem) {
  Solver solver(problem);
  const Position offset_only;
  if (!solver.evaluate_at(offset_only).valid) throw NoValidStart();
  Fit fit;
  fit.sums = solver.finish(offset_only, offset_only);
  fit.converged = true;
  return fit;
}

}  // namespace

Fit fit(const Problem& problem, const std::optional<arma::vec>& start) {
  if (problem.columns() == 0) return fit_without_columns(problem);
  Fitter fitter(problem);
  const Position from_response{Origin::response, problem.base};
  if (start) fitter.attempt_as_glm({Origin::coefficients, *start});
  const bool response_first = !fitter.has_result();
  if (response_first) fitter.attempt_as_glm(from_response);
  fitter.optionally([&] {
    bool satisfied = fitter.satisfied();
    if (satisfied && !fitter.may_have_other_minima()) return;
    if (fitter.settle_on_first() && !problem.control.diagnose) return;
    if (!satisfied && !response_first) {
      fitter.attempt(from_response, false);
      satisfied = fitter.satisfied();
    }
    if (!satisfied) fitter.attempt_from_centre();
    fitter.search_minima();
  });
  if (problem.control.firth) fitter.optionally([&] { fitter.search_penalised_maxima(); });
  return fitter.finish();
}

}  // namespace fastirls
