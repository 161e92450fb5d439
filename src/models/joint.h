// A likelihood of several linear predictors on one design, and of some constants such as
// thresholds. The parameters are the predictors' coefficients, one after another, and then the
// constants.
#pragma once

#include "family/latent.h"
#include "irls/model.h"

namespace fastirls {

// Where a likelihood finds a tile's linear predictors, and puts the derivatives of its rows'
// log-likelihoods times their prior weights. Predictors and constants are numbered together.
struct JointTile {
  Tile& tile;
  Index predictors;
  Index constants;
  // Minus the second derivatives in two constants are summed here, in the upper triangle.
  double* among_constants;

  const double* y() const { return tile.rows.y().data(); }
  const double* prior() const { return tile.rows.prior().data(); }
  double* score(Index k) const { return tile.score(k); }
  double* eta(Index k) const { return tile.score(predictors + constants + k); }
  // Minus the second derivative in k and in the predictor l <= k. For a constant it starts at zero,
  // and so does its score.
  double* weight(Index k, Index l) const {
    return k < predictors
               ? tile.weight(k, l)
               : tile.score(2 * predictors + constants + (k - predictors) * predictors + l);
  }
  // The sum of prior log(x). It overwrites x.
  double weighted_logs(double* x) const {
    pad(x, tile.count, 1);
    kernels().logarithms(x, padded(tile.count), x);
    return kernels().dot(prior(), x, tile.count);
  }
};

// Returns the tile's log-likelihood.
using TileLikelihood = std::function<double(const JointTile&)>;

struct Likelihood {
  Index predictors = 1;
  Index constants = 0;
  std::function<TileLikelihood(const arma::vec& constants)> at;
};

// The response is the category, from 1, or else `shares` has a column for each. The first has no
// predictor.
Likelihood multinomial_likelihood(Index categories, Numbers shares, Index rows);
// P(y <= j) = F(constant j - eta), for y from 1.
Likelihood ordinal_likelihood(Index categories, Latent latent);
// P(y > 0) = F(eta).
Likelihood binary_likelihood(Latent latent);

// A count with mean exp(eta). If `theta` is NaN, its logarithm is a constant.
struct Counts {
  double theta = kInfinity;
  double largest = 0;
};
// Of the count itself; of the count, given that it is positive; or only of whether it is.
enum class Seen : std::uint8_t { whole, truncated, censored };
Likelihood count_likelihood(const Counts& counts, Seen seen);
// With probability F of a second predictor, the count is replaced by zero.
Likelihood inflated_likelihood(const Counts& counts, Latent latent);

// The rows must be in memory. Each predictor has an offset, which may be absent.
class JointModel final : public Model {
 public:
  JointModel(const Problem& problem, Likelihood likelihood, std::vector<Numbers> offsets)
      : problem_(problem), likelihood_(std::move(likelihood)), offsets_(std::move(offsets)) {}

  Index predictors() const { return likelihood_.predictors; }
  Index size() const { return predictors() * problem_.columns() + likelihood_.constants; }
  bool has_unit_scale() const override { return true; }
  // It always sums the observed information.
  Point expand(const Position& at, const SumsRequest& request) override;
  // Each row's score in each predictor and constant, by columns. `out` must start at zero.
  void write_scores(const arma::vec& parameters, double* out) const;

 private:
  struct Pass;

  const Problem& problem_;
  Likelihood likelihood_;
  std::vector<Numbers> offsets_;
};

}  // namespace fastirls
