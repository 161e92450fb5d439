#include "models/likelihood.h"

namespace fastirls {
namespace {

using Kind = Likelihood::Kind;

// Each row's penalty is 2 weight log(1 + 1 / d), for the distance d of its predictor below zero.
double add_barrier(const LikelihoodTile& rows, Index k, double weight) {
  double penalty = 0;
  for (Index i = 0; i < rows.tile.count; ++i) {
    const double own = weight * rows.prior()[i];
    const double near = -1 / rows.eta(k)[i];
    const double far = near / (near + 1);
    penalty += 2 * own * std::log1p(near);
    rows.tile.score(k)[i] -= own * (near - far);
    rows.tile.weight(k, k)[i] += own * (near - far) * (near + far);
  }
  return penalty;
}

// A category that the row has, against each of the others.
Margin multinomial_margin(const Response& response, Index row, Index other) {
  if (!response.shares) return {static_cast<Index>(response.y[row]) - 2, other - 1};
  const auto has = [&](Index k) { return response.shares[k * response.rows + row] > 0; };
  Index own = 0;
  while (!has(own)) ++own;
  return {own - 1, other - 1, !has(other)};
}

}  // namespace

Margins margins_of(const Likelihood& likelihood, const Response& response) {
  const Kind kind = likelihood.kind;
  if (kind == Kind::multinomial) {
    return {static_cast<Index>(likelihood.largest), [response](Index row, Index other) {
              return multinomial_margin(response, row, other);
            }};
  }
  // The log link reaches a probability of 1 at a finite eta.
  const bool open_above = kind == Kind::censored || likelihood.probability().means.high == 1;
  return {kind == Kind::ordinal || kind == Kind::inflated ? 2 : 1,
          [=](Index row, Index m) -> Margin {
            const double y = response.y[row];
            if (kind == Kind::ordinal && m == 0)
              return y < likelihood.largest ? Margin{1, 0} : Margin{};
            if (kind == Kind::ordinal) return y > 1 ? Margin{0, 2} : Margin{};
            if (m == 1) return y > 0 ? Margin{-1, 1} : Margin{1, -1, open_above};
            if (kind == Kind::binary || kind == Kind::censored)
              return y > 0 ? Margin{0, -1, open_above} : Margin{-1, 0};
            return {-1, 0, y == (kind == Kind::truncated ? 1 : 0)};
          }};
}

Sweep<LikelihoodPass::Result> LikelihoodPass::on(const Data& data) const {
  const bool has_theta = std::isnan(likelihood.theta);
  const TileLikelihood evaluate =
      likelihood.kind <= Kind::binary
          ? category_likelihood(likelihood)
          : count_likelihood(likelihood,
                             has_theta ? std::exp(parameters.back()) : likelihood.theta);
  const Index predictors = data.design.predictors();
  const Index with_offsets = likelihood.kind == Kind::ordinal ? 1 : predictors - Index{has_theta};
  return {
      [=, &response = data.response, spread = data.spread(parameters)](Tile& tile, Result& result) {
        tile.linear.resize(std::max<std::size_t>(tile.linear.size(), predictors * kTileRows));
        const LikelihoodTile rows{tile, response};
        tile.x->multiply(spread.data(), rows.eta(0));
        for (Index k = 0; k < predictors; ++k) {
          if (response.offsets && k < with_offsets) {
            kernels().read(response.offsets.from(k * response.rows + tile.first), tile.count, 0, 1,
                           tile.spare.data());
            kernels().add_scaled(1, tile.spare.data(), tile.count, rows.eta(k));
          }
          tile.rows.cover_zero_weight(rows.eta(k));
        }
        result.log_likelihood += evaluate(rows);
        if (likelihood.barrier > 0)
          result.penalty += add_barrier(rows, likelihood.zero_predictor(), likelihood.barrier);
      },
      static_cast<double>(predictors) * kFamilyWork};
}

Point LikelihoodModel::expand(const Position& at, const SumsRequest& request) {
  const SumsRequest summed{Products::gram, false, request.directions};
  auto [totals, quadratic] =
      problem_.rows.reduce(LikelihoodPass{likelihood_, at.coefficients}, summed.pass());
  Point point{at, summed, std::move(quadratic), -2 * totals.log_likelihood};
  point.penalty = totals.penalty;
  // A count's terms are as large as y log(y).
  point.cancelled = 16 * problem_.weight * std::max(1.0, problem_.null_mean);
  point.valid = std::isfinite(point.objective()) && is_finite(point.quadratic);
  return point;
}

}  // namespace fastirls
