// The marginal likelihood as a model of one vector: the orthonormal coefficients, the entries of
// the covariances' triangular factors, and the auxiliary parameters. None has a bound. The
// likelihood is even in each column of a factor, so a singular covariance is an ordinary stationary
// point.
#pragma once

#include "mixed/marginal.h"

namespace fastirls {

// Lambda = basis L, where L has a lower triangular block for each of a factor's terms.
struct CovarianceStructure {
  std::vector<std::vector<Index>> widths;
  FactorMatrices bases;
};

// It adds strength (normal'x - value)^2 to the loss, for a profile.
struct Constraint {
  arma::vec normal = {};
  double value = 0;
  double strength = 0;
};

class MixedObjective final : public Model {
 public:
  // An entry of some factor's L.
  struct Entry {
    Index factor;
    Index row;
    Index column;
  };

  MixedObjective(const Problem& problem, MarginalLikelihood& own, CovarianceStructure structure);

  MarginalLikelihood& likelihood;
  std::vector<Entry> entries;
  Constraint constraint;
  // The spherical modes at some parameters, and their derivatives. Each search starts from these.
  struct Guess {
    arma::vec at;
    arma::vec modes;
    arma::mat slopes;
  } guess;
  int evaluations = 0;

  Index coefficients() const { return static_cast<Index>(likelihood.basis().n_cols); }
  Index first_auxiliary() const { return coefficients() + static_cast<Index>(entries.size()); }
  Index size() const { return first_auxiliary() + likelihood.auxiliary.count(); }
  FactorMatrices lambda_at(const arma::vec& x) const;

  void forget_modes();
  Point expand(const Position& at, const SumsRequest& request) override;
  // Makes a point the one that the likelihood holds, and from which later modes are predicted.
  void settle(const Point& point);
  // Those of the point that the likelihood holds.
  arma::vec modes() const { return likelihood.modes.u() + likelihood.modes.remaining().change; }
  // The derivatives of the effects b in the parameters, there.
  arma::mat effect_slopes() const;

  // For each parameter, a change that makes a real difference: from zero, or from `x`.
  arma::vec least_scales() const;
  arma::vec scales(const arma::vec& x) const;
  // Moves the parameters that are within this many least scales of a boundary to it. Moving
  // `only_columns` of L that are small throughout changes a covariance only to the second order.
  arma::vec rounded_to_boundary(arma::vec x, double within, bool only_columns) const;

 private:
  const Problem& problem_;
  FactorMatrices bases_;
  arma::vec last_;
};

}  // namespace fastirls
