// The evaluators of a multinomial path. Every class has coefficients, but the likelihood has no
// predictor for the first. So it is given their differences, and the first class's score is minus
// the sum of the others'.
#include "design/multi_design.h"
#include "design/term_design.h"
#include "models/likelihood.h"
#include "paths/evaluator.h"
#include "penalty/class_curvature.h"

namespace fastirls {
namespace {

class ClassEvaluator : public Evaluator {
 protected:
  ClassEvaluator(const Problem& problem, const Classes& classes)
      : problem_(problem), classes_(classes), width_(problem.columns()) {
    likelihood_.largest = static_cast<double>(classes.count);
  }

  // Only slow steps show whether estimates diverge, so the means are given their whole range.
  Point point_from(const LikelihoodPass::Result& totals, int fold) const {
    Point point;
    point.loss = 2 * ((fold == 0 ? classes_.saturated : 0) - totals.log_likelihood);
    point.mu = {0, 1};
    point.size = point.cancelled = problem_.weight;
    point.valid = std::isfinite(point.loss);
    return point;
  }

  const Problem& problem_;
  Classes classes_;
  Index width_;
  Likelihood likelihood_;
};

class ClassSweeps final : public ClassEvaluator {
 public:
  ClassSweeps(const Problem& problem, const Classes& classes) : ClassEvaluator(problem, classes) {
    const auto predictors = static_cast<double>(classes.count - 1);
    const auto p = static_cast<double>(width_);
    double work = predictors * (predictors + 1) / 2 * (8 * p + p * p / 2);
    double score_work = predictors * 8 * p;
    if (const LocalRows* rows = problem.rows.local) {
      work = rows->data.design.work_per_row(true);
      score_work = rows->data.design.work_per_row(false);
    }
    const double likelihood_work = predictors * kFamilyWork;
    plan_sweeps(problem, std::pow(predictors * p, 2), work + likelihood_work,
                score_work + likelihood_work);
    // The weight of a rare class can change so fast that no curvature suits several values of
    // lambda.
    most_requests = 1;
  }

  std::vector<Evaluation> evaluate(const std::vector<Request>& requests) override {
    BatchPass<LikelihoodPass> batch;
    for (const Request& request : requests) {
      arma::mat b(width_, classes_.count);
      b(as_uvec(*request.columns)) = request.coefficients;
      b.each_col() -= arma::vec(b.col(0));
      batch.parts.push_back(
          {request.fold,
           {likelihood_, arma::vectorise(b.tail_cols(b.n_cols - 1))},
           {request.needs == Needs::curvature ? Products::gram : Products::score}});
    }
    auto parts = std::get<0>(problem_.rows.reduce(batch)).parts;
    std::vector<Evaluation> evaluations;
    for (std::size_t k = 0; k < requests.size(); ++k) {
      auto& [totals, sums] = parts.at(k);
      const arma::vec score = with_first_class(arma::rowvec(sums.score)).t();
      Evaluation& own = evaluations.emplace_back(
          Evaluation{point_from(totals, requests[k].fold), score(as_uvec(*requests[k].columns))});
      own.point.valid = own.point.valid && is_finite(sums);
      if (requests[k].needs != Needs::curvature) continue;
      const arma::mat all =
          with_first_class(with_first_class(leading(sums.gram, sums.gram.shape.columns)).t());
      own.curvature = dense_curvature(all, arma::mean(all.diag()));
    }
    return evaluations;
  }

  Moments moments(int fold) override {
    auto [result] = problem_.rows.reduce(BatchPass<PriorPass>{{{fold, {}, {Products::gram}}}});
    auto& [own, sums] = result.parts.at(0);
    if (!is_finite(sums)) throw NotFinite();
    return {{arma::vec(sums.score).head(width_),
             dense_curvature(leading(sums.gram, width_), own.weight)},
            own};
  }

 private:
  static arma::mat leading(const Gram& gram, Index size) {
    arma::mat out(size, size, arma::fill::none);
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i <= j; ++i) out.at(i, j) = gram(i, j);
    }
    return arma::symmatu(out);
  }

  static std::shared_ptr<const Curvature> dense_curvature(const arma::mat& x, double weight) {
    return curvature_of({{static_cast<Index>(x.n_cols), 0, 0}, {x.begin(), x.end()}}, weight);
  }

  // From derivatives by the differences, one in each column, to those by all the coefficients.
  arma::mat with_first_class(const arma::mat& x) const {
    arma::mat first(x.n_rows, width_);
    for (Index k = 0; k + 1 < classes_.count; ++k)
      first -= x.cols(k * width_, (k + 1) * width_ - 1);
    return arma::join_rows(first, x);
  }
};

// As for a GLM, the predictors are made by columns and given to the likelihood as offsets.
class ClassColumns final : public ClassEvaluator {
 public:
  ClassColumns(const Problem& problem, const Classes& classes, const Data& data,
               WholeColumns columns)
      : ClassEvaluator(problem, classes),
        x_(std::move(columns), data.response.rows, data.executor),
        empty_(std::make_unique<TermDesign>(std::vector<Term>(), x_.rows(), Scaling(), false,
                                            Numbers()),
               {std::vector<Indices>(classes.count - 1)}, {}),
        rows_({empty_, data.family, data.response, data.executor}),
        prior_(x_.rows()),
        scores_(x_.rows(), classes.count),
        p_(x_.rows(), classes.count) {
    plan_columns(problem, x_.work_per_column(), data.design.regressors().work_per_row(false));
  }

  std::vector<Evaluation> evaluate(const std::vector<Request>& requests) override {
    std::vector<Evaluation> evaluations;
    evaluations.reserve(requests.size());
    for (const Request& request : requests) evaluations.push_back(evaluate_one(request));
    return evaluations;
  }

  Moments moments(int fold) override {
    const PriorPass::Result totals = run(fold, PriorPass{}, [](Tile& /*tile*/) {});
    ColumnMoments moments{x_.project(run_of(0, width_), prior_), x_.curvature(prior_)};
    if (!moments.sums.is_finite()) throw NotFinite();
    return {std::move(moments), totals};
  }

 private:
  Evaluation evaluate_one(const Request& request) {
    // So that no class loses all its weight.
    constexpr double kLeastProbability = 1e-20;
    const ByClass columns(*request.columns, classes_.count, width_);
    arma::mat eta = combine_by_class(x_, columns, request.coefficients);
    eta.each_col() -= arma::vec(eta.col(0));
    rows_.data.response.offsets = {eta.colptr(1), nullptr};
    scores_.zeros();
    p_.zeros();
    const auto totals = run(request.fold, LikelihoodPass{likelihood_, {}}, [this](Tile& tile) {
      for (Index k = 0; k < tile.predictors; ++k) {
        std::copy_n(tile.score(k), tile.count, &scores_.at(tile.first, k + 1));
        std::copy_n(&tile.linear[k * kTileRows], tile.count, &p_.at(tile.first, k + 1));
      }
    });
    scores_.col(0) = -arma::sum(scores_, 1);
    Evaluation result{point_from(totals, request.fold), project_by_class(x_, columns, scores_)};
    result.point.valid = result.point.valid && result.score.is_finite();
    if (request.needs == Needs::curvature) {
      p_.col(0) = 1 - arma::sum(p_, 1);
      result.curvature =
          std::make_shared<ClassCurvature>(x_, prior_, arma::clamp(p_, kLeastProbability, 1));
    }
    return result;
  }

  // Keeps the prior weights of the rows that the fold leaves, and visits the tiles that have any.
  template <typename Pass, typename Visit>
  typename Pass::Result run(int fold, const Pass& pass, Visit visit) {
    prior_.zeros();
    const LocalPass keep{[&](Tile& tile) {
      if (tile.rows.none_has_weight()) return;
      std::copy_n(tile.rows.prior().data(), tile.count, &prior_[tile.first]);
      visit(tile);
    }};
    const BatchPass<Pass> batch{{{fold, pass, {Products::none}}}};
    return std::get<0>(rows_.reduce({}, batch, keep)).parts.at(0).own;
  }

  ColumnProducts x_;
  MultiDesign empty_;
  LocalRows rows_;
  arma::vec prior_;
  arma::mat scores_;
  arma::mat p_;
};

}  // namespace

std::unique_ptr<Evaluator> class_evaluator(const Problem& problem, const Classes& classes,
                                           WholeColumns columns) {
  return std::make_unique<ClassColumns>(problem, classes, problem.rows.local->data,
                                        std::move(columns));
}

// A sparse matrix has no MultiDesign, and so is never swept.
std::unique_ptr<Evaluator> class_evaluator(const Problem& problem, const Classes& classes) {
  // Near this many rows for each coefficient, the two evaluators are about equally fast.
  constexpr double kRowsPerCoefficient = 16;
  constexpr double kFewCoefficients = 100;
  constexpr double kMostCoefficients = 1000;
  if (const LocalRows* rows = problem.rows.local) {
    const Design& design = rows->data.design;
    const double most =
        std::clamp(problem.all_rows / kRowsPerCoefficient, kFewCoefficients, kMostCoefficients);
    if (&design == &design.regressors() || static_cast<double>(design.columns()) > most)
      return class_evaluator(problem, classes,
                             design.regressors().whole_columns(rows->data.response.prior));
  }
  return std::make_unique<ClassSweeps>(problem, classes);
}

}  // namespace fastirls
