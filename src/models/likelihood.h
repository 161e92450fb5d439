// The likelihoods that are no GLM's, on a MultiDesign. Each is plain data, so that it can travel to
// the rows.
#pragma once

#include "design/margin_design.h"
#include "family/tails.h"
#include "irls/model.h"

namespace fastirls {

struct Likelihood {
  enum class Kind : std::uint8_t {
    // The response is the category, from 1, or else each one's share. The first has no predictor.
    // The others' predictors are overwritten by their probabilities.
    multinomial,
    // P(y <= j) = F(threshold j - eta). The predictors are eta and the thresholds on either side of
    // y.
    ordinal,
    // P(y > 0) = F(eta).
    binary,
    // A count with mean exp(eta); that count, given that it is positive; or only whether it is.
    count,
    truncated,
    censored,
    // With probability F of a second predictor, the count is replaced by zero.
    inflated
  };

  Kind kind = Kind::multinomial;
  // F, by link_number().
  Index link = 0;
  // The highest category or count.
  double largest = 0;
  // The size of a negative binomial count. If it is NaN, its logarithm is the last predictor.
  double theta = kInfinity;
  // The weight of a penalty that keeps F's predictor below zero, for the log link.
  double barrier = 0;

  const Link& probability() const { return family_kernels().links.first[link]; }
  bool is_concave() const { return kind <= Kind::binary && probability().log_concave; }
  // The predictor that F is applied to, in a model of zeros.
  Index zero_predictor() const { return kind == Kind::inflated ? 1 : 0; }
};

// Where a likelihood finds a tile's predictors, which it may overwrite. It sets the tile's scores
// and weights, as the derivatives of each row's log-likelihood times its prior weight.
struct LikelihoodTile {
  Tile& tile;
  const Response& response;

  const double* y() const { return tile.rows.y().data(); }
  const double* prior() const { return tile.rows.prior().data(); }
  double* eta(Index k) const { return &tile.linear[k * kTileRows]; }
  // The sum of prior log(x). It overwrites x.
  double weighted_logs(double* x) const {
    pad(x, tile.count, 1);
    kernels().logarithms(x, padded(tile.count), x);
    return kernels().dot(prior(), x, tile.count);
  }
};

// Returns the tile's log-likelihood.
using TileLikelihood = std::function<double(const LikelihoodTile&)>;

// The first three kinds are in categories.cpp, and the others in zeros.cpp.
TileLikelihood category_likelihood(const Likelihood& likelihood);
TileLikelihood count_likelihood(const Likelihood& likelihood, double theta);

Margins margins_of(const Likelihood& likelihood, const Response& response);

struct LikelihoodPass {
  Likelihood likelihood;
  arma::vec parameters;

  struct Result {
    double log_likelihood = 0;
    double penalty = 0;
  };
  static std::string name() { return "likelihood"; }
  Sweep<Result> on(const Data& data) const;
};

class LikelihoodModel final : public Model {
 public:
  LikelihoodModel(const Problem& problem, const Likelihood& likelihood)
      : problem_(problem), likelihood_(likelihood) {}

  bool has_unit_scale() const override { return true; }
  // It always sums the observed information.
  Point expand(const Position& at, const SumsRequest& request) override;

 private:
  const Problem& problem_;
  Likelihood likelihood_;
};

}  // namespace fastirls
