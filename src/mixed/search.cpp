#include "mixed/search.h"

#include "mixed/dense.h"
#include "mixed/starts.h"

namespace fastirls {
namespace {

// Between two Hessians, it updates the inverse by the formula of Broyden, Fletcher, Goldfarb and
// Shanno. It is also the rule: a step stays within the parameters' scales.
class QuasiNewton final : public StepSolver, public StoppingRule {
 public:
  QuasiNewton(MixedObjective& objective, const Problem& problem)
      : objective_(objective), problem_(problem), norms_(objective.size(), arma::fill::zeros) {}

  int iterations = 0;
  // The share of epsilon below which a decrement ends the descent.
  double share = 1;

  void restart(const Point& point, arma::mat inverse) {
    inverse_ = std::move(inverse);
    last_ = {point.at, {}, point.quadratic};
    updates_ = 0;
  }

  SumsRequest needs(bool /*observed*/) const override { return {Products::gram}; }
  bool factorise(Point& point) override {
    if (point.at == last_.at) return true;
    objective_.settle(point);
    scales_ = objective_.scales(point.coefficients());
    if (!update(point))
      restart(point, inverse_hessian(objective_, point, is_hard_, problem_.executor).for_steps);
    return true;
  }
  bool is_positive_definite() const override { return true; }
  Step solve(const Point& point) const override {
    const arma::vec score(point.quadratic.score);
    Step step{cross(inverse_, score, problem_.executor)};
    step.decrement = kernels().dot(score.memptr(), step.change.memptr(), length_of(score));
    return step;
  }
  const arma::vec& column_norms() const override { return norms_; }

  StepOptions options(const Point& from, const Step& step) const override {
    constexpr double kMostUnits = 3;
    const Index p = objective_.coefficients();
    const auto length = [p](const arma::vec& x) {
      return std::sqrt(kernels().dot(x.memptr(), x.memptr(), p));
    };
    const arma::vec& change = step.change;
    double reach = length(change) / std::max(kMostUnits * objective_.likelihood.unit,
                                             length(from.coefficients()) / 2);
    if (objective_.likelihood.auxiliary.is_linear) reach = 0;
    for (Index j = p; j < length_of(step.change); ++j)
      reach = std::max(reach, std::abs(change[j]) / scales_[j]);
    return {false, 1 / std::max(1.0, reach)};
  }
  Ending test(const Move& move) override {
    ++iterations;
    if (problem_.control.report) problem_.control.report(iterations, move.to.loss);
    was_cut_ = move.length < 0.2;
    is_hard_ = is_hard_ || (was_cut_ && move.rose);
    return decrement(move.to) < share * problem_.control.epsilon ? Ending::reached : Ending::none;
  }

 private:
  // False if it is time for a new Hessian.
  bool update(const Point& point) {
    constexpr Index kFewestUpdates = 6;
    const Index size = objective_.size();
    if (inverse_.empty() || was_cut_ ||
        ++updates_ > kFewestUpdates + size - objective_.coefficients())
      return false;
    const arma::vec s = point.coefficients() - last_.coefficients();
    const arma::vec y = arma::vec(last_.quadratic.score) - arma::vec(point.quadratic.score);
    const double curvature = kernels().dot(s.memptr(), y.memptr(), size);
    if (!(curvature > 0.1 * kernels().dot(s.memptr(), last_.quadratic.score.data(), size)))
      return false;
    const arma::vec expected = cross(inverse_, y, problem_.executor);
    const double growth = 1 + kernels().dot(y.memptr(), expected.memptr(), size) / curvature;
    for (Index j = 0; j < size; ++j) {
      kernels().add_scaled((growth * s[j] - expected[j]) / curvature, s.memptr(), size,
                           inverse_.colptr(j));
      kernels().add_scaled(-s[j] / curvature, expected.memptr(), size, inverse_.colptr(j));
    }
    last_ = {point.at, {}, point.quadratic};
    return true;
  }

  MixedObjective& objective_;
  const Problem& problem_;
  arma::vec norms_;
  arma::vec scales_ = objective_.least_scales();
  arma::mat inverse_;
  Point last_;
  Index updates_ = 0;
  bool was_cut_ = false;
  // Whether the approximate Hessian has failed, as it does for binary data with huge variances.
  bool is_hard_ = false;
};

// Differences of the loss below this mean nothing to a user.
constexpr double kNegligible = 1e-7;

// A lower point along a direction of negative curvature, or one that is not valid.
Point leave_saddle(const Irls& irls, const Point& point, const arma::vec& downhill) {
  for (double length = 0.5; !downhill.empty() && length > 1e-3; length /= 3) {
    Point near = irls.evaluate({point.coefficients() + length * downhill});
    if (near.valid &&
        near.objective() < point.objective() - kNegligible - irls.objective_noise(point))
      return near;
  }
  return {};
}

// Takes Newton's last step if that helps, and puts on their boundaries the parameters that were
// heading there.
Point polish(MixedObjective& objective, const Irls& irls, const Point& point) {
  constexpr std::pair<double, bool> kRoundings[] = {{2e-2, false}, {4e-2, true},  {2e-3, false},
                                                    {2e-3, true},  {1e-4, false}, {0.0, false}};
  const arma::vec stepped = point.coefficients() + irls.solver.solve(point).change;
  Position tried;
  for (const arma::vec* x : {&stepped, &point.coefficients()}) {
    for (const auto& [within, only_columns] : kRoundings) {
      const Position at{objective.rounded_to_boundary(*x, within, only_columns)};
      if (at == std::exchange(tried, at)) continue;
      Point last = irls.evaluate(at);
      if (last.valid &&
          last.objective() <= point.objective() + kNegligible + irls.objective_noise(point))
        return last;
      objective.settle(point);
    }
  }
  return point;
}

// With a link that has a boundary, large variances may leave no modes inside it.
Point first_valid(MixedObjective& objective, arma::vec start) {
  constexpr int kMostTries = 12;
  for (int tries = 0; tries < kMostTries; ++tries) {
    Point point = objective.expand({start}, {});
    if (point.valid) return point;
    for (Index j = objective.coefficients(); j < objective.first_auxiliary(); ++j) start[j] /= 3;
  }
  return {};
}

// Far from its estimate, the dispersion is quicker to find as the deviance over the residual
// degrees of freedom, which its gradient gives.
Point with_near_dispersion(MixedObjective& objective, Point point) {
  constexpr int kMostRounds = 8;
  const Index j = objective.first_auxiliary();
  for (int round = 0; objective.likelihood.auxiliary.has_dispersion && round < kMostRounds;
       ++round) {
    objective.settle(point);
    const double deviance = objective.likelihood.modes.point().loss;
    arma::vec x = point.coefficients();
    const double change = std::log(deviance / (deviance - 2 * point.quadratic.score[j]));
    if (!(std::isfinite(change) && std::abs(change) > 0.5)) break;
    x[j] += change;
    Point next = objective.expand({x}, {});
    if (!next.valid || next.objective() > point.objective()) break;
    point = std::move(next);
  }
  return point;
}

MixedOptimum maximise_from(MixedObjective& objective, const Problem& problem, Point start,
                           bool exact) {
  constexpr int kMostRounds = 8;
  constexpr double kFinerShare = 1e-5;
  const Control& control = problem.control;
  // A quasi-Newton method needs some steps for each parameter whose curvature it must learn.
  const int most = control.max_iterations * static_cast<int>(1 + objective.entries.size() / 6);
  MixedOptimum optimum{std::move(start)};
  Point& point = optimum.point;
  QuasiNewton newton(objective, problem);
  const Irls irls{objective, newton};
  for (int round = 0; round < kMostRounds && newton.iterations < most; ++round) {
    Descent descent = descend(irls, std::move(point), newton, most - newton.iterations);
    point = std::move(descent.point);
    optimum.hessian = inverse_hessian(objective, point, exact, problem.executor);
    newton.restart(point, optimum.hessian.for_steps);
    const double before = std::exchange(optimum.decrement, newton.decrement(point));
    const double tolerance = 100 * control.epsilon + irls.objective_noise(point);
    if (optimum.decrement > tolerance) {
      if (descent.ending == Ending::stalled && optimum.decrement > before / 2) break;
      continue;
    }
    Point lower = leave_saddle(irls, point, optimum.hessian.downhill);
    if (!lower.valid) {
      optimum.converged = optimum.hessian.definite;
      if (!optimum.converged || !optimum.hessian.downhill.empty()) objective.settle(point);
      point = polish(objective, irls, point);
      optimum.decrement = newton.decrement(point);
      // Beside a small pivot, the way to a singular covariance is a long and nearly level curve.
      const bool is_near =
          !(Position{objective.rounded_to_boundary(point.coefficients(), 0.1, false)} == point.at);
      if (!is_near || std::exchange(newton.share, kFinerShare) == kFinerShare) break;
      continue;
    }
    point = std::move(lower);
  }
  optimum.iterations = newton.iterations;
  return optimum;
}

}  // namespace

MixedOptimum maximise_mixed(MixedObjective& objective, Problem& problem, const arma::vec& start,
                            bool is_final) {
  const auto from = [&](arma::vec x, bool exact) {
    try {
      Point first = first_valid(objective, std::move(x));
      if (!first.valid) return MixedOptimum{};
      MixedOptimum found = maximise_from(objective, problem,
                                         with_near_dispersion(objective, std::move(first)), exact);
      objective.settle(found.point);
      return found;
    } catch (const NotFinite&) {
      // Modes at the end of the means' range may not be found a second time.
      return MixedOptimum{};
    }
  };
  MixedOptimum best = from(start, is_final);
  if (!best.point.valid && !problem.family.convex) {
    MarginalLikelihood& likelihood = objective.likelihood;
    const arma::vec coefficients =
        product(likelihood.basis(), start.head(objective.coefficients()), problem.executor);
    objective.forget_modes();
    likelihood.modes.visit(coefficients, objective.guess.modes);
    if (const auto other = response_start(objective, start)) {
      objective.guess.modes = other->modes;
      best = from(other->at, is_final);
    }
  }
  if (!best.point.valid) throw NoValidStart();
  if (!is_final) return best;
  const auto try_other = [&](const MixedStart& other) {
    constexpr double kLeastGain = 1e-5;
    const MixedObjective::Guess kept = objective.guess;
    objective.forget_modes();
    if (!other.modes.empty()) objective.guess.modes = other.modes;
    MixedOptimum found = from(other.at, false);
    // A search can also fail on a spike of Laplace's approximation, but that fits the rows no
    // closer.
    const auto fits_closer = [&] {
      const Index j = objective.first_auxiliary();
      return objective.likelihood.auxiliary.has_dispersion &&
             found.point.coefficients()[j] < best.point.coefficients()[j] - 1;
    };
    const auto is_better = [&] {
      return found.point.valid && (found.converged || !best.converged || fits_closer()) &&
             found.point.loss <
                 best.point.loss + (found.converged && !best.converged ? kLeastGain : -kLeastGain);
    };
    if (is_better()) found = from(found.point.coefficients(), true);
    if (is_better()) {
      best = std::move(found);
    } else {
      // The same parameters may have been evaluated at other modes.
      objective.forget_modes();
      objective.guess = kept;
    }
    objective.settle(best.point);
  };
  for (const MixedStart& other : other_starts(objective, problem, start, best)) try_other(other);
  // Where the deviance is not convex, a level can have one mode near zero and one near its rows.
  if (!problem.family.convex)
    try_other({best.point.coefficients(), objective.likelihood.modes.first_step()});
  return best;
}

}  // namespace fastirls
