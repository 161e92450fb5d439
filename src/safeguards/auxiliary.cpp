#include "safeguards/auxiliary.h"

namespace fastirls {

Alternation::Alternation(Problem& problem)
    : problem_(problem), control_(problem.control), has_likelihood_(problem.family.has_likelihood) {
  // Fisher scoring can step away from an optimum at which one large response dominates.
  problem.control.newton = true;
  problem.control.diagnose = false;
  problem.control.report = nullptr;
}

void Alternation::use(const char* distribution, double value) {
  Family& family = problem_.family;
  if (family.parameter == value && std::string_view(family.distribution->name) == distribution)
    return;
  family = native_family(family.link->name, family.link_parameter, distribution, value);
  family.has_likelihood = family.has_likelihood && has_likelihood_;
}

ProfilePoint Alternation::fit_at(double value, const std::optional<arma::vec>& start,
                                 std::optional<double> epsilon) {
  use(value);
  problem_.control.epsilon = epsilon.value_or(control_.epsilon);
  Fit fit = fit_by_likelihood(problem_, start);
  return {value,
          std::move(fit.coefficients),
          likelihood_of(fit.statistics, problem_),
          fit.statistics.glm,
          fit.boundary,
          epsilon.has_value()};
}

AuxiliaryEstimate Alternation::alternate(ProfilePoint point, double from) {
  constexpr double kSlowRate = 0.2;
  double last_change = kNaN;
  double last_likelihood = -kInfinity;
  for (int round = 1; round <= control_.max_iterations; ++round) {
    const double value = update(point, from);
    if (std::isinf(value)) return {fit_at(value, point.coefficients)};
    if (control_.report) control_.report(round, value);
    const double change = is_multiplicative() ? std::log(value / from) : value - from;
    // On the boundary the coefficients are only as exact as their deviance can show, so the
    // parameter goes on moving a little after the likelihood has stopped rising.
    const bool has_stalled = point.boundary && point.likelihood <= last_likelihood;
    const double tolerance = has_stalled ? std::sqrt(control_.epsilon) : control_.epsilon;
    if (!point.is_rough && std::abs(change) < std::max(tolerance, noise(value))) {
      point.value = value;
      return {std::move(point)};
    }
    // Where the steps shrink slowly, the rest of their geometric series is taken at once (Aitken).
    const double rate = change / last_change;
    const bool is_slow = is_multiplicative() && rate > kSlowRate && rate < 1;
    from = is_slow ? value * std::exp(std::clamp(change * rate / (1 - rate), -1.0, 1.0)) : value;
    last_change = is_slow ? kNaN : change;
    last_likelihood = point.likelihood;
    point = fit_at(from, point.coefficients);
  }
  return {std::move(point), false};
}

}  // namespace fastirls
