// The passes of a mixed model. Their scores and weights are for a dispersion of 1.
#pragma once

#include "design/random_design.h"
#include "models/glm.h"

namespace fastirls {

// The parameter of a variance function that is being estimated.
enum class Shape : std::uint8_t { none, theta, power };

// Leaves X beta + Z b in the tile, for a GlmPass whose origin is the tile.
struct PredictorPass {
  arma::vec coefficients;
  arma::vec effects;

  struct Result {};
  static std::string name() { return "mixed predictor"; }
  Sweep<Result> on(const Data& data) const;
};

// A GlmPass that takes the weight from the rows which give no start, as a negative response does
// under the log link.
struct StartPass {
  GlmPass glm;

  using Result = GlmPass::Result;
  static std::string name() { return "mixed start"; }
  Sweep<Result> on(const Data& data) const;
};

// Z'v, and after it the cells of Z'WZ.
struct EffectSumsPass {
  using Result = std::vector<double>;
  static std::string name() { return "effect sums"; }
  Sweep<Result> on(const Data& data) const;
};

// Z'WX, by columns.
struct BorderPass {
  using Result = std::vector<double>;
  static std::string name() { return "effect border"; }
  Sweep<Result> on(const Data& data) const;
};

// After a GlmPass with observed weights, it makes each row's score a part of the derivative in that
// row's eta of minus the marginal log-likelihood, and sums the same part for the shape.
struct AdjointPass {
  // With these cells V, the part is the log determinant's: z'Vz (dw / deta) / 2. It is summed by
  // effect.
  std::vector<double> covariance = {};
  // Whether it includes minus the row's own log-likelihood.
  bool with_likelihood = false;
  // With these, it is what comes through the modes: -w z'shift.
  arma::vec shift = {};
  Shape shape = Shape::none;
  bool canonical = false;

  struct Result {
    std::vector<double> effects;
    double shape = 0;
  };
  static std::string name() { return "adjoint"; }
  Sweep<Result> on(const Data& data) const;
};

// The log-likelihood of the saturated model. For a Gaussian, gamma or inverse Gaussian, only the
// `terms` that do not depend on the dispersion.
struct SaturatedPass {
  double log_dispersion = 0;
  Shape shape = Shape::none;

  struct Result {
    double terms = 0;
    double by_dispersion = 0;
    // What shape_score() leaves out of the score.
    double by_shape = 0;
  };
  static std::string name() { return "saturated"; }
  Sweep<Result> on(const Data& data) const;
};

// The part of the shape's score that involves the means.
double shape_score(Shape shape, const Family& family, const RowValues& rows, Index count);

// That of the family, but that the square of any eta is a mean, as in lme4 and glmmTMB. The mode of
// a level of zeros would otherwise lie on the boundary.
inline Domain eta_domain_of(const Family& family) {
  return std::string_view(family.link->name) == "sqrt" ? Domain{} : family.eta;
}

const RandomDesign& random_design_of(const Data& data);

}  // namespace fastirls
