// Residuals, from the response and the fitted means.
#ifndef FASTIRLS_FAMILY_RESIDUALS_H
#define FASTIRLS_FAMILY_RESIDUALS_H

#include "base/parallel.h"
#include "family/family_tile.h"

namespace fastirls {

enum class Residual : std::uint8_t { deviance, pearson };

// For a native family.
void residuals(Residual type, const Family& family, const Response& response, Numbers mu,
               const Executor& executor, double* out);

// The integral of V^(-1/3) from mu to y, for V(mu) = mu^power.
double power_variance_integral(double power, double y, double mu);

// The same for each row and any variance function, which maps a vector of means to variances.
// The integrand may be singular at y.
using VarianceFunction = std::function<std::vector<double>(const std::vector<double>&)>;
std::vector<double> variance_integrals(const VarianceFunction& variance, Numbers y, Numbers mu,
                                       Index rows);

}  // namespace fastirls

#endif
