// Functions of the gamma family. The standard library's lgamma is not safe in threads.
#pragma once

#include <map>

#include "base/tile.h"

namespace fastirls {

// y log(y) - y - log(y!), the log probability of y under a Poisson distribution with mean y.
double saturated_poisson(double y);

// The same under a negative binomial distribution.
double saturated_negative_binomial(double y, double theta);
// That without saturated_poisson(theta), which is the same for all rows.
double saturated_count_terms(double y, double theta);

// For x > 0.
double log_gamma(double x);
double digamma(double x);
double trigamma(double x);

// The changes in the digamma and trigamma functions from theta to theta + y.
double digamma_step(double y, double theta);
double trigamma_step(double y, double theta);

// Remembers the values of costly functions at small whole y, for the last value of their parameter.
class CountMemo {
 public:
  using Function = double (*)(double y, double a);
  // The sum of prior f(y, a).
  double sum(Function f, double a, const double* y, const double* prior, Index count);

 private:
  struct Values {
    double a = 0;
    std::vector<double> known;
  };
  std::map<Function, Values> tables_;
};

}  // namespace fastirls
