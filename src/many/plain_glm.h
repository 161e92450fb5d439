// A GLM on one thread's rows. A sweep of a few hundred rows takes no longer than LocalRows needs to
// plan one, so this keeps its pass, its tile and its sums from one fit to the next.
#pragma once

#include "models/glm.h"

namespace fastirls {

class PlainGlm final : public Model {
 public:
  explicit PlainGlm(Problem& problem) : problem_(problem), glm_(problem) {}

  // The problem gets this design, which may change its rows until the next call.
  void use(const Design& design) {
    problem_.rows = {&rows_.emplace(Data{design, problem_.family, {}, problem_.executor})};
    tile_.emplace(rows_->data).worker = &worker_;
    pass_.at = {arma::vec(design.columns(), arma::fill::zeros), Origin::tile};
    sums_.resize(design.sums_size(true));
    sweep_ = pass_.on(rows_->data);
  }

  // The problem gets this response, and its totals.
  void use(const Response& response) {
    rows_->data.response = response;
    const ResponseSummary totals = summarise(tile_->rows, response.rows);
    problem_.all_rows = static_cast<double>(response.rows);
    problem_.rows_with_weight = totals.rows_with_weight;
    problem_.weight = totals.weight;
    problem_.null_mean = totals.weighted_y / totals.weight;
    is_loaded_ = false;
  }

  Point expand(const Position& at, const SumsRequest& request) override {
    if (at.origin != Origin::coefficients) return glm_.expand(at, request);
    const std::vector<double> spread = rows_->data.spread(at.coefficients);
    pass_.observed = request.observed;
    GlmPass::Result totals;
    Quadratic quadratic = sum_products(request.products == Products::gram, [&](Tile& tile) {
      tile.x->multiply(spread.data(), tile.now.eta.data());
      sweep_.add(tile, totals);
    });
    pearson_ = totals.working.pearson;
    // Sums that are not finite need no search here: the solver or the next point refuses them.
    Point point = point_from(at, request, totals, {});
    point.quadratic = std::move(quadratic);
    return point;
  }

  // The sum of the outer products of the rows' scores.
  Gram meat(const arma::vec& coefficients) {
    const std::vector<double> spread = rows_->data.spread(coefficients);
    GlmPass::Result unused;
    pass_.observed = pass_.with_deviance = false;
    const auto square = [&](Tile& tile) {
      tile.x->multiply(spread.data(), tile.now.eta.data());
      sweep_.add(tile, unused);
      kernels().multiply_rows(tile.score(), tile.score(), padded(tile.count), tile.weight());
    };
    return unshifted(sum_products(true, square).gram);
  }

  // The products for a regression of the response, less its mean, under the prior weights.
  Quadratic about_mean(bool with_gram) {
    return sum_products(with_gram, [this](Tile& tile) {
      const double* prior = tile.rows.prior().data();
      const Index rows = padded(tile.count);
      std::copy_n(prior, rows, tile.weight());
      kernels().read_fetched({tile.rows.y().data()}, rows, problem_.null_mean, 1, tile.score());
      kernels().multiply_rows(tile.score(), prior, rows, tile.score());
    });
  }

  Point point_from(const Position& at, const SumsRequest& request, const GlmPass::Result& totals,
                   Quadratic quadratic) const {
    return glm_.point_from(at, request, totals, std::move(quadratic));
  }

  // Without the deviance, a point's loss is zero.
  void sum_deviance(bool is_wanted) { pass_.with_deviance = is_wanted; }
  bool has_objective() const override { return pass_.with_deviance; }
  // At the coefficients of the last sweep.
  double pearson() const { return pearson_; }

 private:
  // weigh(tile) sets the rows' scores and weights.
  template <typename Weigh>
  Quadratic sum_products(bool with_gram, Weigh weigh) {
    constexpr Index kTilesPerCheck = 16;
    const Design& design = rows_->data.design;
    const Index rows = design.rows();
    Tile& tile = *tile_;
    std::fill_n(sums_.data(), design.sums_size(with_gram), 0.0);
    for (Index first = 0; first < rows; first += kTileRows) {
      if (first / kTileRows % kTilesPerCheck == kTilesPerCheck - 1) worker_.checkpoint();
      if (!is_loaded_ && !tile.load(first, std::min(kTileRows, rows - first))) continue;
      weigh(tile);
      pad(tile.score(), tile.count, 0);
      pad(tile.weight(), tile.count, 0);
      tile.x->accumulate(with_gram ? tile.weight() : nullptr, tile.score(), sums_.data(), worker_);
    }
    is_loaded_ = rows <= kTileRows;
    Quadratic quadratic;
    quadratic.score.resize(design.columns());
    if (with_gram) quadratic.gram = zero_gram(design.shape());
    design.collect(sums_.data(), quadratic.score.data(), with_gram ? &quadratic.gram : nullptr);
    return quadratic;
  }

  Problem& problem_;
  GlmModel glm_;
  const std::atomic<bool> is_cancelled_{false};
  Worker worker_{0, problem_.executor, is_cancelled_};
  std::optional<LocalRows> rows_;
  std::optional<Tile> tile_;
  GlmPass pass_;
  Sweep<GlmPass::Result> sweep_;
  Buffer sums_;
  // Whether the tile holds all the rows.
  bool is_loaded_ = false;
  double pearson_ = kNaN;
};

}  // namespace fastirls
