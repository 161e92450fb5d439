// The maximum likelihood estimates of the Tweedie power and dispersion.
#include "models/tweedie.h"
#include "safeguards/auxiliary.h"
#include "safeguards/maximise.h"

namespace fastirls {
namespace {

class PowerSearch final : public Alternation {
 public:
  PowerSearch(Problem& problem, const Domain& ends) : Alternation(problem), ends_(ends) {}

  AuxiliaryEstimate search(const std::optional<arma::vec>& start) {
    const double middle = (ends_.low + ends_.high) / 2;
    AuxiliaryEstimate found = alternate(fit_at(middle, start), middle);
    use(found.point.value);
    found.point.likelihood = -best_.point.loss / 2;
    return {std::move(found.point), found.converged && best_.converged, error_,
            best_.point.coefficients()[0]};
  }

 private:
  const char* distribution_at(double /*power*/) const override { return "tweedie"; }
  bool is_multiplicative() const override { return false; }
  double noise(double /*power*/) const override { return 1e-10; }

  // The parameters are TweedieModel's.
  Optimum maximum(const ProfilePoint& point, const arma::vec& start, const Domain& ends) const {
    TweedieModel model(problem_.rows, {point.coefficients}, ends);
    Problem own = problem_;
    own.scaling = {{0, 0}, {1, 1}};
    own.fixed = {0, static_cast<arma::uword>(ends.low == ends.high)};
    own.control.decomposition = Decomposition::cholesky;
    const auto distance = [](const arma::vec& change) { return arma::abs(change).max(); };
    return maximise(model, own, start, false, distance);
  }

  double update(const ProfilePoint& point, double /*from*/) override {
    constexpr double kExact = 1e-11;
    constexpr double kLargestLogit = 6;
    constexpr double kAtEnd = 1e-6;
    const double deviance = point.totals.deviance;
    if (!(deviance > kExact * point.totals.working.size)) throw ExactFit();
    // The mean deviance is the saddlepoint approximation to the estimate of the dispersion.
    if (start_.empty()) start_ = {std::log(deviance / problem_.rows_with_weight), 0};
    best_ = maximum(point, start_, ends_);
    const double logit = best_.point.coefficients()[1];
    const double share = 1 / (1 + std::exp(-logit));
    const double width = ends_.high - ends_.low;
    double power = ends_.low + width * share;
    error_ = kNaN;
    if (width > 0 && std::min(share, 1 - share) < kAtEnd) {
      power = share > 0.5 ? ends_.high : ends_.low;
      best_ = maximum(point, {best_.point.coefficients()[0], 0}, {power, power});
    } else if (width > 0) {
      double covariance[4] = {};
      best_.root.invert(every_column(best_.root.shape), problem_.executor, covariance);
      error_ = width * share * (1 - share) * std::sqrt(std::max(covariance[3], 0.0));
    }
    start_ = {best_.point.coefficients()[0], std::clamp(logit, -kLargestLogit, kLargestLogit)};
    return power;
  }

  Domain ends_;
  // From the last update.
  arma::vec start_;
  Optimum best_;
  double error_ = kNaN;
};

}  // namespace

AuxiliaryEstimate estimate_power(Problem& problem, const std::optional<arma::vec>& start,
                                 const Domain& ends) {
  return PowerSearch(problem, ends).search(start);
}

}  // namespace fastirls
