#include "family/kernels.h"

#include <cmath>
#include <stdexcept>

namespace fastirls {
namespace {

// Above the first, no link has yet put mu at its limit. Above the second, the rounding of 1 - mu
// costs a row's deviance less than 1e-11.
constexpr double kLowerTail = 1e-12;
constexpr double kUpperTail = 4.5e-5;

template <typename T>
const T* named(Table<T> table, const std::string& name) {
  const T* found =
      std::find_if(table.first, table.last, [&](const T& x) { return name == x.name; });
  if (found == table.last) throw std::invalid_argument("no link or distribution is named " + name);
  return found;
}

bool lists(const std::string& links, const std::string& link) {
  return links.find(" " + link + " ") != std::string::npos;
}

int infinite_side(double eta) { return std::isinf(eta) ? (eta > 0 ? 1 : -1) : 0; }

}  // namespace

Index link_number(const std::string& name) {
  return named(family_kernels().links, name) - family_kernels().links.first;
}

Family native_family(const std::string& link, double link_parameter,
                     const std::string& distribution, double parameter) {
  Family family;
  family.link = named(family_kernels().links, link);
  family.distribution = named(family_kernels().distributions, distribution);
  family.link_parameter = link_parameter;
  family.parameter = parameter;

  const Support support = family.distribution->support(parameter);
  family.proportions = support == Support::unit;
  family.unit_scale = family.proportions || support == Support::counts;
  const bool fits_zeros = family.unit_scale || support == Support::mass_at_zero;
  family.true_deviance = family.distribution->true_deviance;
  family.has_likelihood = family.distribution->log_likelihood != nullptr;
  family.constant_weights = lists(family.distribution->constant_weight_links, link);
  family.convex = lists(family.distribution->convex_links, link) || (fits_zeros && link == "log") ||
                  (family.proportions && family.link->log_concave);
  const double power = family.distribution->variance_power(parameter);
  family.canonical = family.proportions
                         ? link == "logit"
                         : (power == 0 && link == "identity") || (power == 1 && link == "log") ||
                               (power == 2 && link == "inverse") ||
                               (power == 3 && link == "1/mu^2");

  family.mu = {support == Support::real ? -kInfinity : 0, family.proportions ? 1 : kInfinity};
  const Domain& means = family.link->means;
  if (std::max(family.mu.low, means.low) < 0) return family;
  const Domain ends{family.eta_at(0), family.eta_at(std::min(family.mu.high, means.high))};
  family.eta = {std::min(ends.low, ends.high), std::max(ends.low, ends.high)};
  if (fits_zeros) family.zero_side = infinite_side(ends.low);
  if (family.proportions) family.one_side = infinite_side(ends.high);
  if (family.unit_scale && family.link->clamped)
    family.unclamped = {family.eta_at(kEpsilon), family.eta_at(means.high - kEpsilon)};
  if (family.proportions && family.link->log_tail != nullptr)
    family.accurate = {family.eta_at(kLowerTail), family.eta_at(1 - kUpperTail)};
  return family;
}

}  // namespace fastirls
