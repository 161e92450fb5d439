// Where the profile likelihood of the negative binomial's theta is searched for a second peak.
#pragma once

#include <algorithm>

namespace fastirls {

// It is searched on a grid with this ratio, down to this value.
constexpr double kThetaGridRatio = 2.5;
constexpr double kLowestGridTheta = 1e-6;

// Beyond this, the extra variance is below a millionth of the Poisson variance.
inline double largest_theta(double mean) { return 1e6 * std::max(1.0, mean); }

inline double highest_grid_theta(double mean, double highest_mu) {
  return std::min(10 * highest_mu, largest_theta(mean));
}

// There can be one where the data say little about theta, or where the Poisson fit is nearly as
// likely. That fit is rough, so it is allowed 5% of its deviance.
inline bool may_have_second_peak(double relative_error, double gain_on_poisson,
                                 double poisson_deviance) {
  return !(relative_error < 0.1) || gain_on_poisson < 0.05 * poisson_deviance + 10;
}

}  // namespace fastirls
