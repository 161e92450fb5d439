// The maximum likelihood estimate of the negative binomial's theta.
#include "safeguards/theta.h"

#include <deque>

#include "safeguards/auxiliary.h"

namespace fastirls {
namespace {

class ThetaSearch final : public Alternation {
 public:
  using Alternation::Alternation;

  AuxiliaryEstimate search(const std::optional<arma::vec>& start, double initial) {
    // The first fits only have to give theta a start.
    const double rough = std::max(control_.epsilon, 1e-2);
    const ProfilePoint poisson = fit_at(kInfinity, start, rough);
    AuxiliaryEstimate best =
        with_error(std::isfinite(initial) ? alternate(fit_at(initial, start, rough), initial)
                                          : alternate(poisson, by_moments(poisson)));
    if (may_have_second_peak(best.error / best.point.value,
                             best.point.likelihood - poisson.likelihood, poisson.totals.deviance)) {
      constexpr double kLeastGain = 1e-6;
      for (const ProfilePoint& peak : other_peaks(poisson, best.point)) {
        AuxiliaryEstimate other = alternate(peak, peak.value);
        if (other.point.likelihood > best.point.likelihood + kLeastGain)
          best = with_error(std::move(other));
      }
    }
    use(best.point.value);
    return best;
  }

 private:
  static constexpr double kGridEpsilon = 1e-5;

  const char* distribution_at(double theta) const override {
    return std::isinf(theta) ? "poisson" : "negative_binomial";
  }
  bool is_multiplicative() const override { return true; }
  double noise(double theta) const override { return 1e-12 * theta; }

  double largest() const { return largest_theta(problem_.null_mean); }

  static double saturated(const ProfilePoint& point) {
    return point.likelihood + point.totals.deviance / 2;
  }

  double by_moments(const ProfilePoint& point) {
    use("quasi_mu_squared", 0);
    const auto [totals] = problem_.rows.reduce(GlmPass{{point.coefficients}});
    return problem_.weight / totals.working.pearson;
  }

  ThetaPass::Result slopes(const ProfilePoint& point, double theta) {
    use(theta);
    return std::get<1>(problem_.rows.reduce(GlmPass{{point.coefficients}}, ThetaPass{}));
  }

  // Newton's method on log(theta), kept between values whose scores have opposite signs.
  double update(const ProfilePoint& point, double from) override {
    constexpr double kSmallest = 1e-10;
    constexpr double kLongestStep = 3;
    constexpr int kMostSteps = 100;
    Domain bracket{0, kInfinity};
    double theta = std::isfinite(from) ? std::clamp(from, kSmallest, largest()) : largest();
    for (int step = 0; step < kMostSteps; ++step) {
      const auto [score, information] = slopes(point, theta);
      if (theta >= largest() && !(score < 0)) return kInfinity;
      const double curvature = theta * information - score;
      if (std::isnan(curvature)) throw NotFinite();
      (score > 0 ? bracket.low : bracket.high) = theta;
      const double change = curvature > 0
                                ? std::clamp(score / curvature, -kLongestStep, kLongestStep)
                                : kLongestStep * (int{score > 0} - int{score < 0});
      const double before = theta;
      theta = std::clamp(theta * std::exp(change), kSmallest, largest());
      // The error after a Newton step is about the square of the step.
      const bool is_short = std::abs(std::log(theta / before)) < std::sqrt(control_.epsilon) / 10;
      if (is_short && theta < largest()) break;
      if (theta <= bracket.low || theta >= bracket.high)
        theta = std::sqrt(bracket.low * bracket.high);
    }
    return theta;
  }

  // MASS takes Newton steps from the moment estimate, and reports the information before its last
  // step. Where those steps reach our estimate we do the same, so that the standard errors agree.
  AuxiliaryEstimate with_error(AuxiliaryEstimate estimate) {
    constexpr int kMostSteps = 24;
    constexpr double kNear = 0.01;
    const ProfilePoint& point = estimate.point;
    if (std::isinf(point.value)) return estimate;
    double theta = by_moments(point);
    for (int step = 0; step < kMostSteps && std::isfinite(theta) && theta > 0; ++step) {
      const auto [score, information] = slopes(point, theta);
      if (std::abs(score / information) <= std::pow(kEpsilon, 0.25)) {
        if (std::abs(theta / point.value - 1) >= kNear) break;
        estimate.error = 1 / std::sqrt(information);
        return estimate;
      }
      theta = std::abs(theta + score / information);
    }
    estimate.error = 1 / std::sqrt(std::abs(slopes(point, point.value).information));
    return estimate;
  }

  // The profile likelihood on a falling grid, which starts with the Poisson fit, but only where it
  // could be higher than at `best`. It is the saturated likelihood less half the least deviance,
  // and both of those rise with theta. So it is bounded below a point by that point's saturated
  // likelihood, and above it by the Poisson one less half the point's deviance. The second bound
  // needs the least deviance, of which only a convex family is sure.
  std::deque<ProfilePoint> profile(const ProfilePoint& poisson, const ProfilePoint& best) {
    const double top = highest_grid_theta(problem_.null_mean, poisson.totals.working.mu.high);
    const auto fit = [&](int k, const ProfilePoint& near) {
      return k < 0 ? fit_at(kInfinity, near.coefficients, control_.epsilon)
                   : fit_at(top / std::pow(kThetaGridRatio, k), near.coefficients, kGridEpsilon);
    };
    const bool is_bounded = problem_.family.convex && best.value < top;
    const int first =
        is_bounded ? static_cast<int>(std::log(top / best.value) / std::log(kThetaGridRatio)) : -1;
    std::deque<ProfilePoint> points{fit(first, is_bounded ? best : poisson)};
    for (int k = first - 1; k >= -1; --k) {
      const double deviance = (1 - 10 * kGridEpsilon) * points.front().totals.deviance;
      if (saturated(poisson) - deviance / 2 < best.likelihood) break;
      points.push_front(fit(k, points.front()));
    }
    for (int k = first + 1; top / std::pow(kThetaGridRatio, k) > kLowestGridTheta; ++k) {
      points.push_back(fit(k, points.back()));
      if (saturated(points.back()) < best.likelihood) break;
    }
    return points;
  }

  std::vector<ProfilePoint> other_peaks(const ProfilePoint& poisson, const ProfilePoint& best) {
    const std::deque<ProfilePoint> points = profile(poisson, best);
    std::vector<ProfilePoint> peaks;
    for (std::size_t k = 0; k < points.size(); ++k) {
      const ProfilePoint& point = points[k];
      const bool is_peak = (k == 0 || point.likelihood >= points[k - 1].likelihood) &&
                           (k + 1 == points.size() || point.likelihood >= points[k + 1].likelihood);
      const bool is_known =
          point.value == best.value ||
          std::abs(std::log(point.value / best.value)) < std::log(kThetaGridRatio);
      if (is_peak && !is_known) peaks.push_back(point);
    }
    return peaks;
  }
};

}  // namespace

AuxiliaryEstimate estimate_theta(Problem& problem, const std::optional<arma::vec>& start,
                                 double initial) {
  return ThetaSearch(problem).search(start, initial);
}

}  // namespace fastirls
