// Maximum likelihood for a family with an auxiliary parameter: the negative binomial's theta, or
// the Tweedie power.
#pragma once

#include "safeguards/fitter.h"

namespace fastirls {

// The fit of the coefficients at one value of the parameter.
struct ProfilePoint {
  double value = 0;
  arma::vec coefficients;  // of the standardised columns
  double likelihood = kNaN;
  GlmPass::Result totals;
  bool boundary = false;
  // Whether it was fitted only well enough to be a start.
  bool is_rough = false;
};

struct AuxiliaryEstimate {
  ProfilePoint point;
  bool converged = true;
  // Its standard error, or NaN at an end of its range.
  double error = kNaN;
  double log_dispersion = 0;
};

// The parameter and the coefficients are orthogonal in expectation, so a few rounds of fitting each
// in turn suffice. The problem's family follows the parameter, and its `report` gets each round's
// value.
class Alternation {
 public:
  explicit Alternation(Problem& problem);
  virtual ~Alternation() { problem_.control = control_; }
  Alternation(const Alternation&) = delete;
  Alternation& operator=(const Alternation&) = delete;

  // Gives the problem the family that has this value.
  void use(double value) { use(distribution_at(value), value); }

 protected:
  virtual const char* distribution_at(double value) const = 0;
  // The best value at a point's coefficients, searched for `from` another.
  virtual double update(const ProfilePoint& point, double from) = 0;
  // Whether steps are measured on the log scale, where slow ones are also extrapolated.
  virtual bool is_multiplicative() const = 0;
  // The size of step that rounding alone can cause.
  virtual double noise(double value) const = 0;

  void use(const char* distribution, double value);
  // With its own `epsilon`, the point is rough.
  ProfilePoint fit_at(double value, const std::optional<arma::vec>& start,
                      std::optional<double> epsilon = std::nullopt);
  // The last point, with the last update as its value.
  AuxiliaryEstimate alternate(ProfilePoint point, double from);

  Problem& problem_;
  const Control control_;

 private:
  const bool has_likelihood_;
};

// The dispersion is zero.
struct ExactFit : std::exception {};

// Both leave the problem with the family of their estimate. `initial` is a start for theta, or NaN.
AuxiliaryEstimate estimate_theta(Problem& problem, const std::optional<arma::vec>& start,
                                 double initial);
// The dispersion is estimated with the power, or alone if its `ends` are equal. Throws ExactFit.
AuxiliaryEstimate estimate_power(Problem& problem, const std::optional<arma::vec>& start,
                                 const Domain& ends);

}  // namespace fastirls
