// The linear predictor is made by columns, and given to the family's passes as the offset of a
// design that has none.
#include "design/term_design.h"
#include "paths/evaluator.h"
#include "penalty/column_products.h"

namespace fastirls {
namespace {

class ColumnEvaluator final : public Evaluator {
 public:
  ColumnEvaluator(const Problem& problem, const Data& data)
      : glm_(problem),
        x_(data.design, data.response.prior, data.executor),
        columns_(problem.columns()),
        offset_(data.response.offset),
        eta_(data.response.rows),
        empty_({}, data.response.rows, {}, false, {}),
        rows_({empty_, data.family, data.response, data.executor}) {
    rows_.data.response.offset = {eta_.data(), nullptr};
    screens = true;
    over_root_prior_.ones(data.response.rows);
    for (Index i = 0; data.response.prior && i < data.response.rows; ++i) {
      const double prior = data.response.prior[i];
      over_root_prior_[i] = prior > 0 ? 1 / std::sqrt(prior) : 0;
    }
    // More digits cost little on a small design.
    remaining_share = std::clamp(problem.all_rows * data.design.work_per_row(false) * 1e-11, 1e-8,
                                 remaining_share);
  }

  std::vector<Evaluation> evaluate(const std::vector<Request>& requests) override {
    std::vector<Evaluation> evaluations;
    for (const Request& request : requests) {
      const arma::vec product = x_.combine(*request.columns, request.coefficients);
      for (Index i = 0; i < length_of(product); ++i)
        eta_[i] = product[i] + (offset_ ? offset_[i] : 0);
      const bool with_curvature = request.needs == Needs::curvature;
      Evaluation evaluation{
          glm_.point_from({}, {}, run(request.fold, ConvexPass{{{}, with_curvature}}).glm, {})};
      if (request.needs != Needs::deviance)
        evaluation.score = x_.project(*request.columns, scores_);
      evaluation.residuals = scores_ % over_root_prior_;
      if (with_curvature) evaluation.curvature = x_.curvature(weights_);
      evaluation.point.valid =
          evaluation.point.valid && evaluation.score.is_finite() && weights_.is_finite();
      evaluations.push_back(std::move(evaluation));
    }
    return evaluations;
  }

  Moments moments(int fold) override {
    const PriorPass::Result totals = run(fold, PriorPass{});
    Indices all(columns_);
    std::iota(all.begin(), all.end(), 0);
    ColumnMoments moments{x_.project(all, scores_), x_.curvature(weights_)};
    if (!moments.sums.is_finite()) throw NotFinite();
    return {std::move(moments), totals};
  }

 private:
  // Also keeps the rows' scores and weights.
  template <typename Pass>
  typename Pass::Result run(int fold, const Pass& pass) {
    scores_.zeros(eta_.size());
    weights_.zeros(eta_.size());
    const LocalPass keep{[this](Tile& tile) {
      if (tile.rows.none_has_weight()) return;
      std::copy_n(tile.score(), tile.count, &scores_[tile.first]);
      std::copy_n(tile.weight(), tile.count, &weights_[tile.first]);
    }};
    const BatchPass<Pass> batch{{{fold, pass, {Products::none}}}};
    return std::get<0>(rows_.reduce({}, batch, keep)).parts.at(0).own;
  }

  GlmModel glm_;
  ColumnProducts x_;
  Index columns_;
  Numbers offset_;
  std::vector<double> eta_;
  TermDesign empty_;
  LocalRows rows_;
  arma::vec over_root_prior_;
  arma::vec scores_;
  arma::vec weights_;
};

}  // namespace

std::unique_ptr<Evaluator> column_evaluator(const Problem& problem) {
  return std::make_unique<ColumnEvaluator>(problem, problem.rows.local->data);
}

}  // namespace fastirls
