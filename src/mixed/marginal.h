// The marginal likelihood of a mixed model, with its exact gradient. `vignette("mixed")` derives
// it.
#pragma once

#include "mixed/quadrature.h"

namespace fastirls {

struct MixedSettings {
  Shape shape = Shape::none;
  Domain powers = {1, 2};
  // For each dimension of the quadrature; 1 is Laplace's approximation.
  Index nodes = 1;
  // For a linear model, whether to integrate over the coefficients too.
  bool restricted = false;
  double most_bytes = kInfinity;
};

// Also the shape of a gradient.
struct MixedParameters {
  // Of columns that are orthonormal under the prior weights, so that their unit is eta's.
  arma::vec coefficients;
  FactorMatrices lambda;
  arma::vec auxiliary;
};

struct Marginal {
  // Minus twice the log-likelihood, which is infinite if there are no modes; its rounding error;
  // and the gradient of half of it.
  double loss = kInfinity;
  double noise = 0;
  MixedParameters gradient = {};
};

// What the coefficients' information keeps once the effects are eliminated, X'V^-1 X; and minus the
// derivatives of the spherical modes in the coefficients.
struct Elimination {
  arma::mat information;
  arma::mat slopes;
};

// What the levels' own rows say: the orthonormal coefficients' `change`, the fall in the loss that
// is due to it, and the effects b.
struct Unshrunk {
  arma::vec change;
  double decrement;
  arma::vec effects;
};

class MarginalLikelihood {
 public:
  // The problem's fixed columns stay at zero. Throws TooDense.
  MarginalLikelihood(Problem& problem, const RandomLayout& layout, const MixedSettings& settings);

  AuxiliaryParameters auxiliary;
  EffectsSystem system;
  Modes modes;
  // The change of eta over which the weights, or else the rows' fits, change much.
  double unit = 1;

  // It has a column of standardised coefficients for each orthonormal one.
  const arma::mat& basis() const { return basis_; }
  arma::vec coordinates_of(const arma::vec& standardised) const;

  // The search for the modes tries each start in turn, and then zero.
  Marginal evaluate(const MixedParameters& at, std::initializer_list<const arma::vec*> starts,
                    double tolerance);
  // At the last point that was evaluated.
  Elimination eliminate();
  // One Newton step for the coefficients and the effects together, under a `vague` Lambda, from the
  // point of the last elimination, or else from the response.
  Unshrunk unshrink(FactorMatrices vague, Origin origin);

 private:
  Integral laplace();
  void sum_border(bool observed, Origin origin = Origin::tile);
  Elimination eliminated() const;
  void restrict(Marginal& marginal);

  Problem& problem_;
  bool restricted_;
  std::optional<Quadrature> quadrature_;
  CholeskyFactor root_;
  arma::mat basis_;
  // Z'WX, X'WX and X'v for the orthonormal columns, without the dispersion.
  arma::mat border_;
  arma::mat gram_;
  arma::vec score_;
  // The effects b at which those were summed, and the modes' scores and information there.
  arma::vec effects_;
  std::vector<double> level_sums_;
};

}  // namespace fastirls
