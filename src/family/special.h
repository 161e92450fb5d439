// Functions of the gamma family. The standard library's lgamma is not safe in threads.
#ifndef FASTIRLS_FAMILY_SPECIAL_H
#define FASTIRLS_FAMILY_SPECIAL_H

namespace fastirls {

// y log(y) - y - log(y!), the log probability of y under a Poisson distribution with mean y.
double saturated_poisson(double y);

// The changes in the digamma and trigamma functions from theta to theta + y.
struct PolygammaSteps {
  double digamma;
  double trigamma;
};
PolygammaSteps polygamma_steps(double theta, double y);

}  // namespace fastirls

#endif
