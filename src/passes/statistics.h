// Passes that follow a GlmPass, for what a fit reports besides its deviance.
#pragma once

#include "passes/position.h"

namespace fastirls {

// The shares of their working residuals that a step took from the rows that could be separated.
// It leaves the means at the step's start in the tile.
struct SharePass {
  Position from;

  using Result = Range;
  static std::string name() { return "share"; }
  Sweep<Result> on(const Data& data) const {
    return {[means = MeanPredictor(data, from, false)](Tile& tile, Range& shares) {
      means(tile, tile.before);
      const Family& family = tile.family;
      if (!family.can_separate()) return;
      widen(shares, family_kernels().largest_share(tile.rows.rows(tile.before), tile.now.eta.data(),
                                                   padded(tile.count), family.zero_side != 0,
                                                   family.one_side != 0));
    }};
  }
};

// After a SharePass, the final sums and the outputs. The working weights are those at the start of
// the last step, as in stats::glm.
struct FinalPass {
  arma::vec coefficients;
  double null_mean = 0;

  struct Result {
    double lagged_pearson = 0;
    double null_deviance = 0;
    double likelihood_terms = 0;
  };

  static std::string name() { return "final"; }
  Sweep<Result> on(const Data& data) const {
    const Outputs& out = data.outputs;
    Sweep<Result> sweep{[this, &out](Tile& tile, Result& result) {
      const Index rows = padded(tile.count);
      double* weights = tile.scratch.data();
      double* residuals = tile.spare.data();
      WorkingTotals unused;
      family_kernels().working(tile.rows.rows(tile.before), rows, weights, residuals, unused);
      family_kernels().working_residuals(tile.rows.rows(tile.now), rows, residuals);
      if (out.eta != nullptr) {
        std::copy_n(tile.now.eta.data(), tile.count, out.eta + tile.first);
        std::copy_n(weights, tile.count, out.weights + tile.first);
      }
      if (out.mu != nullptr) {
        std::copy_n(tile.now.mu.data(), tile.count, out.mu + tile.first);
        std::copy_n(residuals, tile.count, out.residuals + tile.first);
        if (out.ones != nullptr) std::fill_n(out.ones + tile.first, tile.count, 1);
      }
      kernels().multiply_rows(weights, residuals, rows, weights);
      result.lagged_pearson += kernels().dot(weights, residuals, tile.count);
      if (tile.family.native()) result.null_deviance += tile.rows.deviance_at(null_mean);
      if (tile.family.has_likelihood)
        result.likelihood_terms += tile.rows.likelihood_terms(tile.now);
    }};
    if (out.eta == nullptr) return sweep;
    // A row of zero weight gets what the fit predicts for it, whether or not that is a valid mean.
    sweep.write_zero_weight = [&out, linear = LinearPredictor(data, coefficients)](Tile& tile) {
      Means& now = tile.now;
      tile.x->load(tile.first, tile.count);
      linear(tile, now.eta);
      tile.rows.evaluate(now, {});
      for (const int i : tile.rows.zero_weight()) {
        const double mu = std::isnan(now.eta[i]) ? kNaN : now.mu[i];
        out.eta[tile.first + i] = now.eta[i];
        out.weights[tile.first + i] = 0;
        if (out.mu == nullptr) continue;
        out.mu[tile.first + i] = mu;
        out.residuals[tile.first + i] = (tile.rows.own_y(i) - mu) / now.slope[i];
      }
    };
    return sweep;
  }
};

// The negative binomial's score and information for theta.
struct ThetaPass {
  struct Result {
    double score = 0;
    double information = 0;
  };

  static std::string name() { return "theta"; }
  Sweep<Result> on(const Data& /*data*/) const {
    return {[](Tile& tile, Result& result) {
      double score = tile.rows.count_sum(digamma_step);
      double information = -tile.rows.count_sum(trigamma_step);
      family_kernels().add_theta_terms(tile.rows.rows(tile.now), padded(tile.count),
                                       tile.family.parameter, score, information);
      result = {result.score + score, result.information + information};
    }};
  }
};

}  // namespace fastirls
