#include "passes/lane_batch.h"
#include "paths/evaluator.h"

namespace fastirls {
namespace {

// By sweeps, with X'WX for all the columns. Rows that are not in memory need this one.
class SweepEvaluator final : public Evaluator {
 public:
  explicit SweepEvaluator(const Problem& problem) : problem_(problem), glm_(problem) {
    const auto p = static_cast<double>(problem.columns());
    if (const LocalRows* rows = problem.rows.local) {
      const Design& design = rows->data.design;
      plan_sweeps(problem, static_cast<double>(design.sums_size(true)), design.work_per_row(true),
                  design.work_per_row(false));
    } else {
      plan_sweeps(problem, p * p, 8 * p + p * p / 2, 8 * p);
    }
  }

  std::vector<Evaluation> evaluate(const std::vector<Request>& requests) override {
    auto parts = sweep(requests);
    std::vector<Evaluation> evaluations;
    for (std::size_t k = 0; k < requests.size(); ++k) {
      auto& [own, quadratic] = parts.at(k);
      Evaluation evaluation{glm_.point_from({}, {}, own.glm, std::move(quadratic))};
      Quadratic sums = std::move(evaluation.point.quadratic);
      if (requests[k].needs != Needs::deviance)
        evaluation.score = arma::vec(sums.score)(as_uvec(*requests[k].columns));
      if (requests[k].needs == Needs::curvature)
        evaluation.curvature = curvature_of(std::move(sums.gram), own.weight);
      evaluations.push_back(std::move(evaluation));
    }
    return evaluations;
  }

  Moments moments(int fold) override {
    auto [result] = problem_.rows.reduce(BatchPass<PriorPass>{{{fold, {}, {Products::gram}}}});
    auto& [own, quadratic] = result.parts.at(0);
    if (!is_finite(quadratic)) throw NotFinite();
    return {{arma::vec(quadratic.score), curvature_of(std::move(quadratic.gram), own.weight)}, own};
  }

  std::vector<double> held_out(const std::vector<Request>& requests) override {
    if (!problem_.family.native()) return Evaluator::held_out(requests);
    const auto by_fold = [](const Request& a, const Request& b) { return a.fold < b.fold; };
    const auto [first, last] = std::minmax_element(requests.begin(), requests.end(), by_fold);
    const std::size_t folds = last->fold - first->fold + 1;
    HeldOutPass pass{first->fold, std::vector<std::vector<arma::vec>>(folds)};
    std::vector<std::size_t> places;
    for (const Request& request : requests) {
      const std::size_t fold = request.fold - first->fold;
      places.push_back(pass.coefficients[fold].size() * folds + fold);
      pass.coefficients[fold].push_back(all_coefficients(request));
    }
    auto [result] = problem_.rows.reduce(pass);
    std::vector<double> deviances;
    deviances.reserve(places.size());
    for (const std::size_t place : places) deviances.push_back(result.deviances.at(place));
    return deviances;
  }

 private:
  arma::vec all_coefficients(const Request& request) const {
    arma::vec all(problem_.columns());
    all(as_uvec(*request.columns)) = request.coefficients;
    return all;
  }

  std::vector<FoldResult<ConvexPass::Result>> sweep(const std::vector<Request>& requests) const {
    // Fewer would leave too many lanes empty. A family in R never has as many requests.
    constexpr std::size_t kFewestLanes = 3;
    const bool in_lanes = requests.size() >= kFewestLanes;
    BatchPass<ConvexPass> batch;
    for (const Request& request : requests) {
      const bool with_curvature = request.needs == Needs::curvature;
      const bool with_score = request.needs == Needs::score && !in_lanes;
      const Products products = with_score ? Products::score : Products::none;
      const Position at{all_coefficients(request), in_lanes ? Origin::tile : Origin::coefficients};
      batch.parts.push_back(
          {request.fold, {{at, with_curvature}}, {with_curvature ? Products::gram : products}});
    }
    if (!in_lanes) return std::get<0>(problem_.rows.reduce(batch)).parts;
    return std::get<0>(problem_.rows.reduce(LanePass<ConvexPass>{std::move(batch)})).parts;
  }

  const Problem& problem_;
  GlmModel glm_;
};

std::unique_ptr<Evaluator> sweep_evaluator(const Problem& problem) {
  auto evaluator = std::make_unique<SweepEvaluator>(problem);
  if (!is_quadratic(problem.family)) return evaluator;
  return quadratic_evaluator(std::move(evaluator), problem.columns());
}

}  // namespace

void Evaluator::plan_sweeps(const Problem& problem, double entries, double work,
                            double score_work) {
  constexpr double kMostFolds = 10;
  constexpr double kMostRequests = 40;
  // The most entries in all the curvatures of one sweep; and the work of a negligible sweep.
  constexpr double kMostEntries = 4e6;
  constexpr double kSlightWork = 1e6;
  constexpr double kWidestBatch = 0.016;
  const LocalRows* rows = problem.rows.local;
  const bool scattered = rows != nullptr && rows->data.design.regressors().is_scattered();
  batch_width = scattered ? kWidestBatch / 16 : kWidestBatch;
  // Solving for a step costs little beside a sweep, and so do more digits on few rows.
  step_share = 1e-7;
  remaining_share = std::clamp(problem.all_rows * 1e-10, 1e-8, remaining_share);
  // The deviance hardly shows an error in the coefficient of a rare level, so ask for more.
  if (rows == nullptr || scattered) remaining_share = std::max(remaining_share / 30, 1e-8);
  // A family in R holds values for all the rows at each request.
  if (!problem.family.native()) return;
  most_folds = static_cast<Index>(std::clamp(kMostEntries / entries, 1.0, kMostFolds));
  most_requests = static_cast<Index>(kMostRequests);
  if (problem.all_rows * work > kSlightWork)
    curvature_cost = (kFamilyWork + work) / (kFamilyWork + score_work);
}

// X'WX is worth having while it is small beside the design itself; or, if it is made only once, no
// larger.
std::unique_ptr<Evaluator> make_evaluator(const Problem& problem, arma::vec effects) {
  constexpr double kFewEntries = 1e4;
  constexpr double kMostEntries = 4e6;
  if (problem.rows.local == nullptr) return sweep_evaluator(problem);
  if (problem.levels > 0) return column_evaluator(problem, std::move(effects));
  const Design& design = problem.rows.local->data.design;
  const auto entries = static_cast<double>(
      std::max(design.sums_size(true), design.columns() * design.shape().dense_count()));
  // Near these, the two evaluators are about equally fast.
  const double work_per_entry = is_quadratic(problem.family) ? (design.is_scattered() ? 16 : 8)
                                                             : (design.is_scattered() ? 32 : 128);
  const double affordable = problem.all_rows * design.work_per_row(false) / work_per_entry;
  if (entries > std::clamp(affordable, kFewEntries, kMostEntries)) return column_evaluator(problem);
  return sweep_evaluator(problem);
}

}  // namespace fastirls
