// The linear predictor is made by columns, and given to the family's passes as the offset of a
// design that has none.
#include "design/absorbed_design.h"
#include "design/term_design.h"
#include "irls/convergence.h"
#include "paths/evaluator.h"
#include "paths/projected_curvature.h"
#include "steps/ranked.h"

namespace fastirls {
namespace {

class ColumnEvaluator : public Evaluator {
 public:
  ColumnEvaluator(const Problem& problem, const Data& data, WholeColumns columns)
      : glm_(problem),
        x_(std::move(columns), data.response.rows, data.executor),
        columns_(problem.regressors()),
        offset_(data.response.offset),
        eta_(data.response.rows),
        empty_({}, data.response.rows, {}, false, {}),
        rows_({empty_, data.family, data.response, data.executor}) {
    rows_.data.response.offset = {eta_.data(), nullptr};
    plan_columns(problem, x_.work_per_column(), data.design.work_per_row(false));
    // A sweep passes over the tiles that have no prior weight.
    scores_.zeros(data.response.rows);
    weights_.zeros(data.response.rows);
    over_root_prior_.ones(data.response.rows);
    for (Index i = 0; data.response.prior && i < data.response.rows; ++i) {
      const double prior = data.response.prior[i];
      over_root_prior_[i] = prior > 0 ? 1 / std::sqrt(prior) : 0;
    }
  }

  std::vector<Evaluation> evaluate(const std::vector<Request>& requests) override {
    std::vector<Evaluation> evaluations;
    evaluations.reserve(requests.size());
    for (const Request& request : requests) evaluations.push_back(evaluate_one(request));
    return evaluations;
  }

  Moments moments(int fold) override {
    const PriorPass::Result totals = run(fold, PriorPass{});
    ColumnMoments moments{x_.project(run_of(0, columns_), scores_), x_.curvature(weights_)};
    if (!moments.sums.is_finite()) throw NotFinite();
    return {std::move(moments), totals};
  }

 protected:
  virtual Evaluation evaluate_one(const Request& request) {
    set_eta(*request.columns, request.coefficients);
    return evaluate_at_eta(request);
  }

  void set_eta(const Indices& columns, const arma::vec& coefficients) {
    const arma::vec product = x_.combine(columns, coefficients);
    for (Index i = 0; i < length_of(product); ++i)
      eta_[i] = product[i] + (offset_ ? offset_[i] : 0);
  }

  Evaluation evaluate_at_eta(const Request& request) {
    const bool with_curvature = request.needs == Needs::curvature;
    Evaluation result{
        glm_.point_from({}, {}, run(request.fold, ConvexPass{{{}, with_curvature}}).glm, {})};
    if (request.needs == Needs::deviance) {
      result.residuals = scores_ % over_root_prior_;
      result.score_in = [this](const Indices& columns) { return x_.project(columns, scores_); };
    } else {
      result.score = x_.project(*request.columns, scores_);
    }
    if (with_curvature) result.curvature = x_.curvature(weights_);
    result.point.valid = result.point.valid && result.score.is_finite() &&
                         kernels().all_finite({weights_.memptr(), nullptr}, length_of(weights_));
    return result;
  }

  // Also keeps the rows' scores and weights.
  template <typename Pass>
  typename Pass::Result run(int fold, const Pass& pass) {
    const LocalPass keep{[this](Tile& tile) {
      if (tile.rows.none_has_weight()) {
        std::fill_n(&scores_[tile.first], tile.count, 0);
        std::fill_n(&weights_[tile.first], tile.count, 0);
      } else {
        std::copy_n(tile.score(), tile.count, &scores_[tile.first]);
        std::copy_n(tile.weight(), tile.count, &weights_[tile.first]);
      }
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

// The deviance is minimised over the effects at each request. Its score and curvature are then
// those of the projected columns. Columns that the effects explain, the intercept among them, count
// as zero.
class AbsorbingEvaluator final : public ColumnEvaluator {
 public:
  AbsorbingEvaluator(const Problem& problem, const Data& data, WholeColumns columns,
                     arma::vec effects)
      : ColumnEvaluator(problem, data, std::move(columns)),
        levels_(absorbed_design(std::make_unique<TermDesign>(empty_), data.design.effects())),
        level_rows_({*levels_, data.family, rows_.data.response, data.executor}),
        problem_(on_levels(problem)),
        model_(problem_),
        solver_(make_solver(problem_)),
        regression_(x_, data, kInnerIterations * problem_.control.max_iterations),
        effects_(std::move(effects)) {
    curvature_cost = 3;
    least_share = 0;
  }

  Moments moments(int fold) override {
    Moments moments = ColumnEvaluator::moments(fold);
    for (Index first = 0; first < columns_; first += kFewestLanes) {
      const Indices columns = run_of(first, std::min(kFewestLanes, columns_ - first));
      arma::vec left(columns.size());
      regression_.for_bands(
          columns, regression_.coefficients(columns, weights_), weights_,
          [&](const arma::mat& band) { left += arma::sum(arma::square(band)).t(); });
      regression_.explained.subvec(first, arma::size(left)) =
          left <= kLeastVariance * moments.columns.squares->diagonal(columns);
    }
    moments.columns.explained = regression_.explained;
    return moments;
  }

 private:
  // The fit of the effects alone, with the rest of eta as its offset.
  Problem on_levels(Problem problem) {
    constexpr int kMostSteps = 100;
    problem.rows.local = &level_rows_;
    problem.set_columns(levels_->scaling());
    problem.control.max_iterations = std::min(problem.control.max_iterations, kMostSteps);
    return problem;
  }

  Evaluation evaluate_one(const Request& request) override {
    const arma::uvec columns = as_uvec(*request.columns);
    const arma::uvec explained = arma::find(regression_.explained(columns));
    arma::vec own = request.coefficients;
    own(explained).zeros();
    arma::vec b(columns_);
    b(columns) = own;
    if (!is_at_b_ || !arma::approx_equal(b, b_, "absdiff", 0.0)) {
      set_eta(*request.columns, own);
      is_at_b_ = fit_effects(b);
      if (!is_at_b_) return {{}, arma::zeros(own.n_elem)};
    }
    Evaluation result = evaluate_at_eta(request);
    result.point.at = {arma::join_cols(b_, effects_)};
    if (request.needs == Needs::deviance || !result.point.valid) return result;
    if (request.needs == Needs::curvature) {
      result.curvature = curvature_ = std::make_shared<ProjectedCurvature>(regression_, weights_);
      curvature_->places(*request.columns);
    }
    if (curvature_) curvature_->project_score(*request.columns, scores_, result.score);
    result.score(explained).zeros();
    return result;
  }

  // Adds the effects to eta, unless they were not found.
  bool fit_effects(const arma::vec& b) {
    // As a share of the path's tolerance, so that their error does not show in the score.
    constexpr double kShare = 1e-4;
    arma::vec start = effects_;
    if (curvature_) curvature_->follow(b - b_, start);
    const Irls irls{model_, *solver_};
    const bool observed = !problem_.family.constant_weights;
    const auto converged = [&](const Move& move) {
      return move.step.decrement <=
             kShare * problem_.control.epsilon * deviance_scale(model_, move.to) +
                 irls.decrement_noise(move.to);
    };
    const Descent descent = descend_until(irls, irls.evaluate({start}, observed), converged,
                                          problem_.control.max_iterations, observed);
    if (descent.ending != Ending::reached) return false;
    b_ = b;
    effects_ = descent.point.coefficients();
    for (const AbsorbedFactor factor : levels_->effects().factors) {
      for (Index i = 0; i < levels_->rows(); ++i) eta_[i] += effects_[factor.level(i)];
    }
    return true;
  }

  std::unique_ptr<Design> levels_;
  LocalRows level_rows_;
  Problem problem_;
  GlmModel model_;
  std::unique_ptr<StepSolver> solver_;
  LevelRegression regression_;
  std::shared_ptr<const ProjectedCurvature> curvature_;
  // The last point at which the effects were found, and whether eta is still that point's.
  arma::vec b_;
  arma::vec effects_;
  bool is_at_b_ = false;
};

}  // namespace

void Evaluator::plan_columns(const Problem& problem, double work_per_column, double work_per_row) {
  column_work = 1 + work_per_column;
  least_share = 1;
  // More digits cost little on a small design.
  remaining_share = std::clamp(problem.all_rows * work_per_row * 1e-11, 1e-8, remaining_share);
}

std::unique_ptr<Evaluator> column_evaluator(const Problem& problem, arma::vec effects) {
  const Data& data = problem.rows.local->data;
  WholeColumns columns = data.design.regressors().whole_columns(data.response.prior);
  if (problem.levels == 0) return column_evaluator(problem, std::move(columns));
  return std::make_unique<AbsorbingEvaluator>(problem, data, std::move(columns),
                                              std::move(effects));
}

std::unique_ptr<Evaluator> column_evaluator(const Problem& problem, WholeColumns columns) {
  return std::make_unique<ColumnEvaluator>(problem, problem.rows.local->data, std::move(columns));
}

}  // namespace fastirls
