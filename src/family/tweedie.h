// The Tweedie density for a power between 1 and 2: a Poisson sum of gamma variables.
#pragma once

#include <vector>

#include "family/derivatives.h"

namespace fastirls {

// The part of the log density that involves the mean, at a dispersion of 1. Its b is the power.
ValueAndDerivatives tweedie_exponent(double y, double mu, double power);

class TweedieDensity {
 public:
  // What one value costs, in multiply-adds.
  static constexpr double kWork = 2000;

  explicit TweedieDensity(double power);

  // Its logarithm, with its derivatives in a = log(dispersion) and b = the power.
  ValueAndDerivatives operator()(double y, double mu, double log_dispersion) const;

 private:
  // log(j! Gamma(j shape)), and the digamma and trigamma functions of j shape.
  struct Gammas {
    double log;
    double digamma;
    double trigamma;
  };
  Gammas compute_gammas(double j) const;
  ValueAndDerivatives series(double log_y, double log_dispersion) const;

  double power_;
  // Of each gamma variable.
  double shape_;
  std::vector<Gammas> table_;
};

}  // namespace fastirls
