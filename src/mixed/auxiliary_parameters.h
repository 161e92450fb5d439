// The parameters of a mixed model's distribution, on scales without bounds: the logarithm of any
// dispersion, and then any shape. The ends of a shape's range are ordinary stationary points, since
// theta is 1 / a^2, and the power is a sine of a.
#pragma once

#include "mixed/passes.h"

namespace fastirls {

class AuxiliaryParameters {
 public:
  // The problem's family follows the values. A power stays in `powers`.
  AuxiliaryParameters(Problem& problem, Shape estimated, const Domain& powers);

  const Shape shape;
  // A Gaussian model with the identity link. Only there are the prior weights precisions; elsewhere
  // they multiply the rows' log-likelihoods.
  const bool is_linear;
  const bool has_dispersion;
  const bool is_canonical;

  Index count() const { return int{has_dispersion} + int{shape != Shape::none}; }
  void use(const arma::vec& values);
  double dispersion() const { return has_dispersion ? std::exp(values_[0]) : 1; }
  // Theta or the power.
  double shape_at(double value) const;
  // The value of the end of the shape's range that is nearest to this one.
  double nearest_end(double value) const;
  // The shape for the passes, which for an infinite theta is none.
  Shape varying() const;

  // The saturated model's log-likelihood.
  double saturated() const { return saturated_.terms; }
  // That of minus the log-likelihood, given its other parts in the log dispersion and in the shape.
  arma::vec gradient(double by_dispersion, double by_shape) const;

 private:
  Problem& problem_;
  Domain powers_;
  arma::vec values_;
  std::optional<double> constant_terms_;
  SaturatedPass::Result saturated_;
};

}  // namespace fastirls
