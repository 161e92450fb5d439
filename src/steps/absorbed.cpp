#include "steps/absorbed.h"

#include "irls/convergence.h"

namespace fastirls {
namespace {

// For the rank, and for every step on few rows.
constexpr double kTight = 1e-9;
// Later steps forget a step's error, so on many rows, where solving is slow, it may reach this.
constexpr double kLoose = 1e-4;
constexpr double kManyRows = 1e6;
constexpr double kRobust = 1e-7;

// In shares of the loss: what is rounding error, and what is far below the usual tolerance.
Accuracy accuracy_at(const Problem& problem, const Point& point) {
  constexpr double kNegligible = 1e-20;
  constexpr double kEnough = 1e-10;
  const double loss = std::abs(point.loss);
  return {kNegligible * loss, kEnough * (loss + (problem.family.unit_scale ? kToleranceFloor : 0))};
}

}  // namespace

AbsorbedSolver::AbsorbedSolver(const Problem& problem)
    : problem_(problem),
      tolerance_(std::clamp(kLoose * std::pow(problem.all_rows / kManyRows, 1.5), kTight, kLoose)),
      projection_(problem) {}

arma::vec AbsorbedSolver::effects_of(const std::vector<double>& score) const {
  const Index levels = problem_.columns() - problem_.regressors();
  return {score.data() + problem_.columns() - levels, static_cast<arma::uword>(levels)};
}

// As for any design, the rank is decided once, under the prior weights.
void AbsorbedSolver::decide_rank(arma::vec& coefficients) {
  projection_.weigh(under_prior_weights(problem_, {Products::weights}).weights);
  projection_.restart(problem_.fixed);
  Aliasing& found = aliasing_.emplace(Aliasing{problem_.fixed, {}});
  projection_.orthogonalise(kTight, {}, {}, &found);
  found.norms = projection_.norms();
  found.doubtful = found.has_parallel_combinations(problem_.executor);
  found.vacate(problem_.fixed, coefficients);
}

bool AbsorbedSolver::factorise(Point& point) {
  // A regressor of which less is left may be aliased.
  constexpr double kDoubtfulShare = 1e-7;
  LocalArray weights = std::move(point.quadratic.weights);
  if (!weights) return false;
  // The rows that separation leaves are always looked into.
  bool doubtful = !aliasing_ && !problem_.rows.separating.empty();
  if (!doubtful) {
    projection_.weigh(std::move(weights));
    score_ = point.quadratic.score;
    effects_step_ =
        projection_.orthogonalise(tolerance_, effects_of(score_), accuracy_at(problem_, point));
    doubtful = !aliasing_ && projection_.least_share() < kDoubtfulShare;
  }
  if (doubtful) {
    decide_rank(point.at.coefficients);
    return false;
  }
  norms_ = projection_.norms();
  definite_ = projection_.outcome().converged && projection_.outcome().definite &&
              (!point.request.observed || projection_.has_weight_for(effects_of(score_)));
  return true;
}

Step AbsorbedSolver::step_from(const Projection& projection, const arma::vec& score,
                               const arma::vec& effects) const {
  const arma::vec reduced = projection.reduce(score);
  const arma::vec multiples = reduced / projection.squares();
  Step step{projection.change(multiples),
            arma::accu(reduced % multiples) + arma::accu(score.tail(effects.n_elem) % effects),
            projection.outcome().exact};
  step.change.tail(effects.n_elem) += effects;
  return step;
}

Step AbsorbedSolver::solve(const Point& point) const {
  const std::vector<double>& score = point.quadratic.score;
  if (score == score_) return step_from(projection_, score, effects_step_);
  return step_from(
      projection_, score,
      projection_.divide_effects(effects_of(score), tolerance_, accuracy_at(problem_, point)));
}

// It is only compared with a tolerance, and its error is the square of the solve's.
double AbsorbedSolver::decrement(const Point& point) const {
  const std::vector<double>& score = point.quadratic.score;
  const arma::vec effects = projection_.divide_effects(effects_of(score), std::sqrt(tolerance_),
                                                       accuracy_at(problem_, point));
  return step_from(projection_, score, effects).decrement;
}

arma::vec AbsorbedSolver::scattered_change(int number) const {
  const arma::vec& squares = projection_.squares();
  return projection_.change(scattered_direction(length_of(squares), number) / arma::sqrt(squares));
}

arma::vec AbsorbedSolver::divide(const std::vector<double>& score) const {
  return step_from(projection_, score, projection_.divide_effects(effects_of(score), kTight, {}))
      .change;
}

std::optional<arma::vec> AbsorbedSolver::divide_singular(const Quadratic& sums) const {
  if (!singular_) singular_.emplace(problem_);
  singular_->weigh(sums.weights);
  singular_->restart(left_out());
  Aliasing free{left_out(), {}};
  const arma::vec effects = singular_->orthogonalise(kTight, effects_of(sums.score), {}, &free);
  return step_from(*singular_, sums.score, effects).change;
}

// A robust covariance has the projections' error to the first order, where the root has its square.
Conclusion AbsorbedSolver::conclude() {
  if (problem_.control.diagnose) projection_.orthogonalise(std::min(tolerance_, kRobust), {}, {});
  return {projection_.root(), 0, projection_.projections(), projection_.outcome().converged};
}

}  // namespace fastirls
