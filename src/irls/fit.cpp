#include "irls/fit.h"

#include "irls/convergence.h"
#include "irls/domain.h"
#include "irls/separation.h"

namespace fastirls {
namespace {

struct Attempt {
  Descent descent;
  bool boundary = false;

  bool converged() const { return descent.ending == Ending::reached; }
  double objective() const { return descent.point.objective(); }
  bool sacrifices_rows() const { return descent.point.sums.totals[kPenalty] > 0; }
};

class Fitter {
 public:
  explicit Fitter(const Problem& problem) : problem_(problem), solver_(problem) {}

  // Descends from a start, and keeps the result if it is the best so far.
  void attempt(const Position& start, bool off_path, bool must_converge = false) {
    Point point = solver_.evaluate_at(start);
    if (!point.valid) return;
    Attempt result{descend(solver_, std::move(point), goal(off_path))};
    if (result.descent.ending == Ending::invalid_first_step) return;
    result.boundary = result.descent.cut_step;
    if (near_boundary(problem_, result.descent)) settle_boundary(result);
    if (must_converge && !result.converged()) return;
    if (!best_ || better(result, *best_)) best_ = std::move(result);
  }

  void attempt_from_centre() {
    if (const std::optional<Position> start = central_start(solver_)) attempt(*start, true);
  }

  // A descent that needed safeguards may have ended at a lesser optimum, or at none. So may one
  // that fits worse than a constant mean: some deviances level off as the means run away.
  bool satisfied() {
    if (!best_) return false;
    if (!best_->converged()) return !best_->descent.off_path;
    if (best_->sacrifices_rows()) return false;
    if (one_optimum()) return true;
    if (best_->descent.off_path) return false;
    Request constant;
    constant.at = {Origin::constant, problem_.base, problem_.null_eta};
    return !(problem_.sweep(constant).totals[kDeviance] <
             best_->objective() - margin(best_->descent.point));
  }

  // With few rows, a deviance that is not convex can have several minima, and scoring is then slow.
  // This tries starts some standard errors away from the best so far.
  void search_nearby() {
    constexpr double kMostWork = 1e5;
    constexpr int kSlowIterations = 7;
    constexpr int kStarts = 32;
    if (!best_ || !best_->converged() || one_optimum() || problem_.qr_work() > kMostWork) return;
    if (!best_->descent.off_path && best_->descent.iterations < kSlowIterations) return;
    const Point centre = best_->descent.point;
    solver_.factorise_at(centre.request.at);
    const Factor factor = solver_.factor();
    const double spread =
        problem_.family.unit_scale ? 1 : std::sqrt(centre.deviance() / problem_.rows);
    for (int k = 0; k < kStarts; ++k) {
      const double errors = (k % 2 == 0 ? 1 : -1) * (k < kStarts / 2 ? 6 : 18);
      arma::vec move =
          errors * spread * factor.backward(scattered_direction(problem_.columns(), k / 2));
      Request request;
      for (int tries = 0; tries < 40; ++tries, move *= 0.85) {
        request.at.coefficients = centre.coefficients() + move;
        if (solver_.evaluate(request, false).valid) break;
      }
      attempt(request.at, true, true);
    }
  }

  Fit finish() {
    if (!best_) throw NoValidStart();
    const Descent& descent = best_->descent;
    const Control& control = problem_.control;
    const Position& at = descent.point.request.at;
    const bool lagged = control.lagged && !control.firth;
    const Position& weights_at = lagged ? descent.previous : at;
    solver_.factorise_at(weights_at);
    Fit fit{at.coefficients,
            solver_.factor(),
            solver_.finish(at, weights_at),
            arma::zeros(problem_.columns()),
            descent.iterations,
            best_->converged(),
            best_->boundary,
            solver_.uses_qr(),
            solver_.factor_error(),
            weights_at};
    const bool finite = lagged && descent.plain_step && proves_overlap(fit.sums);
    if (control.check_separation && !control.firth && problem_.family.can_separate() && !finite) {
      fit.infinite = infinite_coefficients(solver_, at);
    }
    return fit;
  }

 private:
  bool one_optimum() const { return problem_.family.convex || !problem_.has_objective(); }

  Goal goal(bool off_path) {
    Goal goal = convergence_goal(solver_);
    goal.off_path = off_path;
    goal.report = [this](int iteration, const Point& point) { report(iteration, point); };
    return goal;
  }

  // A later attempt is silent until it gains on the earlier ones.
  void report(int iteration, const Point& point) const {
    if (problem_.control.report &&
        (!best_ || point.deviance() < best_->objective() - margin(point))) {
      problem_.control.report(iteration, point.deviance());
    }
  }

  // Deviances closer than this belong to the same optimum.
  double margin(const Point& point) const {
    return 10 * problem_.control.epsilon * deviance_scale(problem_, point);
  }

  bool better(const Attempt& a, const Attempt& b) const {
    const bool tied = std::abs(a.objective() - b.objective()) <= margin(b.descent.point);
    if (!problem_.has_objective() || tied) return a.converged() && !b.converged();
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
  if (start) fitter.attempt({Origin::coefficients, *start}, false);
  if (!fitter.satisfied()) fitter.attempt({Origin::response, problem.base}, false);
  if (!fitter.satisfied()) fitter.attempt_from_centre();
  fitter.search_nearby();
  return fitter.finish();
}

}  // namespace fastirls
