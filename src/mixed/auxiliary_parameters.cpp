#include "mixed/auxiliary_parameters.h"

namespace fastirls {
namespace {

constexpr double kHalfTurn = 3.141592653589793;

bool is_one_of(const Family& family, std::initializer_list<std::string_view> names) {
  const std::string pair = std::string(family.distribution->name) + " " + family.link->name;
  return std::any_of(names.begin(), names.end(), [&](std::string_view name) {
    return name == pair || name == family.distribution->name;
  });
}

}  // namespace

AuxiliaryParameters::AuxiliaryParameters(Problem& problem, Shape estimated, const Domain& powers)
    : shape(estimated),
      is_linear(is_one_of(problem.family, {"gaussian identity"})),
      has_dispersion(!problem.family.unit_scale),
      is_canonical(shape == Shape::none && problem.family.canonical),
      problem_(problem),
      powers_(powers) {}

double AuxiliaryParameters::shape_at(double value) const {
  // With less extra variance than this share, theta's score is only rounding error.
  constexpr double kLeastExcess = 1e-10;
  if (shape == Shape::theta)
    return value * value * std::max(1.0, problem_.null_mean) < kLeastExcess ? kInfinity
                                                                            : 1 / (value * value);
  return powers_.low + (powers_.high - powers_.low) * (1 + std::sin(value)) / 2;
}

double AuxiliaryParameters::nearest_end(double value) const {
  return shape == Shape::theta ? 0 : kHalfTurn * (std::floor(value / kHalfTurn) + 0.5);
}

Shape AuxiliaryParameters::varying() const {
  return std::isinf(problem_.family.parameter) ? Shape::none : shape;
}

void AuxiliaryParameters::use(const arma::vec& values) {
  if (constant_terms_ && std::equal(values.begin(), values.end(), values_.begin())) return;
  values_ = values;
  Family& family = problem_.family;
  if (shape != Shape::none) {
    const double own = shape_at(values.back());
    const char* counts = std::isinf(own) ? "poisson" : "negative_binomial";
    family = native_family(family.link->name, family.link_parameter,
                           shape == Shape::theta ? counts : "tweedie", own);
  }
  family.eta = eta_domain_of(family);
  const double log_dispersion = has_dispersion ? values[0] : 0;
  const bool is_summed = !has_dispersion || is_one_of(family, {"tweedie"});
  if (is_summed || !constant_terms_) {
    saturated_ = std::get<0>(problem_.rows.reduce(SaturatedPass{log_dispersion, varying()}));
    constant_terms_ = saturated_.terms;
  }
  if (is_summed) return;
  const double terms = constant_terms_.value_or(0);
  const double count = is_linear ? problem_.rows_with_weight : problem_.weight;
  if (is_one_of(family, {"gamma"})) {
    const double nu = std::exp(-log_dispersion);
    saturated_ = {count * (saturated_poisson(nu) - log_dispersion) - terms,
                  count * nu * (digamma(nu) + log_dispersion)};
    return;
  }
  const double share = is_linear ? 0.5 : (is_one_of(family, {"gaussian"}) ? 0 : -1.5);
  saturated_ = {share * terms - count * (std::log(2 * kHalfTurn) + log_dispersion) / 2, -count / 2};
}

arma::vec AuxiliaryParameters::gradient(double by_dispersion, double by_shape) const {
  arma::vec gradient(count(), arma::fill::zeros);
  if (has_dispersion) gradient[0] = by_dispersion - saturated_.by_dispersion;
  if (varying() == Shape::none) return gradient;
  const double a = values_.back();
  const double rate =
      shape == Shape::theta ? -2 / (a * a * a) : (powers_.high - powers_.low) * std::cos(a) / 2;
  gradient.back() = rate * (by_shape - saturated_.by_shape);
  return gradient;
}

}  // namespace fastirls
