// A model of several linear predictors: the multinomial logit, for responses 0 to K.
#pragma once

#include "models/pass_model.h"

namespace fastirls {

struct MultinomialPass {
  arma::vec coefficients;

  using Result = LossTotals;
  Sweep<Result> on(const Data& data) const {
    const Index p = data.design.columns();
    const Index predictors = length_of(coefficients) / p;
    std::vector<LinearPredictor> linear;
    linear.reserve(predictors);
    for (Index k = 0; k < predictors; ++k)
      linear.emplace_back(data, coefficients.subvec(k * p, k * p + p - 1));
    return {[linear, predictors](Tile& tile, Result& result) {
      arma::mat eta(tile.count, predictors + 1, arma::fill::zeros);
      for (Index k = 0; k < predictors; ++k) {
        linear[k](tile, tile.scratch);
        std::copy_n(tile.scratch.data(), tile.count, eta.colptr(k + 1));
      }
      for (Index i = 0; i < tile.count; ++i) {
        const arma::rowvec mu = arma::exp(eta.row(i)) / arma::accu(arma::exp(eta.row(i)));
        const double prior = tile.rows.prior()[i];
        const auto y = static_cast<Index>(tile.rows.y()[i]);
        result.loss -= 2 * prior * std::log(mu[y]);
        for (Index k = 0; k < predictors; ++k) {
          tile.score(k)[i] = prior * (static_cast<double>(y == k + 1) - mu[k + 1]);
          for (Index l = 0; l <= k; ++l)
            tile.weight(k, l)[i] = prior * mu[k + 1] * (static_cast<double>(k == l) - mu[l + 1]);
        }
      }
    }};
  }
};

}  // namespace fastirls
