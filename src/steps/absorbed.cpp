// Steps for a design with absorbed factors. Once the regressors are orthogonal to the effects, the
// step is the sum of one for the effects and one for each regressor.
#include "irls/convergence.h"
#include "steps/projection.h"
#include "steps/ranked.h"

namespace fastirls {
namespace {

// For the rank, and for every step on few rows.
constexpr double kTight = 1e-9;
// Later steps forget a step's error, so on many rows, where solving is slow, it may reach this.
constexpr double kLoose = 1e-4;
constexpr double kManyRows = 1e6;
// A robust covariance has the projections' error to the first order, where the root has its square.
constexpr double kRobust = 1e-7;

// In shares of the loss: what is rounding error, and what is far below the usual tolerance.
Accuracy accuracy_at(const Problem& problem, const Point& point) {
  constexpr double kNegligible = 1e-20;
  constexpr double kEnough = 1e-10;
  const double loss = std::abs(point.loss);
  return {kNegligible * loss, kEnough * (loss + (problem.family.unit_scale ? kToleranceFloor : 0))};
}

class AbsorbedSolver final : public RankedSolver {
 public:
  explicit AbsorbedSolver(const Problem& problem)
      : RankedSolver(problem),
        tolerance_(
            std::clamp(kLoose * std::pow(problem.all_rows / kManyRows, 1.5), kTight, kLoose)),
        projection_(problem),
        sweep_(std::make_shared<SolverSweep::element_type>(
            [this](const Data& data) { return projection_.sweep(data); })) {}

  SumsRequest needs(bool observed) const override {
    return {Products::weights, observed, {}, sweep_};
  }
  bool factorise(Point& point) override {
    // A regressor of which less is left may be aliased.
    constexpr double kDoubtfulShare = 1e-7;
    LocalArray weights = std::move(point.quadratic.weights);
    if (!weights) return false;
    // The rows that separation leaves are always looked into.
    bool doubtful = !aliasing_ && !problem_.rows.separating.empty();
    if (!doubtful) {
      projection_.weigh(std::move(weights));
      score_ = point.quadratic.score;
      Accuracy accuracy = accuracy_at(problem_, point);
      accuracy.enough_share = tolerance_ * tolerance_;
      effects_step_ = projection_.orthogonalise(tolerance_at(point), effects_of(score_), accuracy);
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

  bool is_positive_definite() const override { return definite_; }
  Step solve(const Point& point) const override {
    const std::vector<double>& score = point.quadratic.score;
    if (score == score_) return step_from(projection_, score, effects_step_);
    return step_from(
        projection_, score,
        projection_.divide_effects(effects_of(score), tolerance_, accuracy_at(problem_, point)));
  }

  // It is only compared with a tolerance, and its error is the square of the solve's.
  double decrement(const Point& point) const override {
    const std::vector<double>& score = point.quadratic.score;
    const arma::vec effects = projection_.divide_effects(effects_of(score), std::sqrt(tolerance_),
                                                         accuracy_at(problem_, point));
    return step_from(projection_, score, effects).decrement;
  }

  arma::uvec left_out() const override { return fixed_or_aliased(); }
  const arma::vec& column_norms() const override { return norms_; }
  // These two are for the regressors.
  Covariance covariance() const override {
    return projection_.root().covariance(problem_.executor);
  }
  double log_determinant() const override { return projection_.root().log_determinant(); }

  double smallest_eigenvalue() const override { return projection_.least_share(); }
  arma::vec scattered_change(int number) const override {
    const arma::vec& squares = projection_.squares();
    return projection_.change(scattered_direction(length_of(squares), number) /
                              arma::sqrt(squares));
  }

  arma::vec divide(const std::vector<double>& score) const override {
    return step_from(projection_, score, projection_.divide_effects(effects_of(score), kTight, {}))
        .change;
  }

  std::optional<arma::vec> divide_singular(const Quadratic& sums) const override {
    if (!singular_) singular_.emplace(problem_);
    // The search for a ray often asks again about the same rows.
    if (singular_->has_weights(*sums.weights) && singular_->outcome().exact)
      return step_from(*singular_, sums.score,
                       singular_->divide_effects(effects_of(sums.score), kTight, {}))
          .change;
    singular_->weigh(sums.weights);
    singular_->restart(left_out());
    Aliasing free{left_out(), {}};
    const arma::vec effects = singular_->orthogonalise(kTight, effects_of(sums.score), {}, &free);
    return step_from(*singular_, sums.score, effects).change;
  }

  Products singular_needs() const override { return Products::weights; }
  Conclusion conclude() override {
    if (problem_.control.diagnose && !projection_.is_within(final_tolerance()))
      projection_.orthogonalise(final_tolerance(), {}, {});
    return {projection_.root(), 0, projection_.projections(), projection_.outcome().converged};
  }

 private:
  double final_tolerance() const { return std::min(tolerance_, kRobust); }

  // Weights that are probably the last get at once the accuracy for which conclude() would need
  // another round. Constant weights have only one round, whose error shows in the root.
  double tolerance_at(const Point& point) {
    constexpr double kOnlyRound = 2e-11;
    // Under separation, every step seems to be the last but one.
    constexpr int kMostGuesses = 2;
    // Newton's method squares the share of the loss that a step gains.
    const double small_gain = std::sqrt(problem_.control.epsilon) * point.loss;
    const double gain = std::abs(std::exchange(loss_, point.loss) - point.loss);
    if (!problem_.control.diagnose) return tolerance_;
    if (problem_.family.constant_weights) return kOnlyRound;
    return gain < small_gain && ++guesses_ <= kMostGuesses ? final_tolerance() / 2 : tolerance_;
  }

  void decide_rank(arma::vec& coefficients) {
    projection_.weigh(under_prior_weights(problem_, {Products::weights}).weights);
    projection_.restart(problem_.fixed);
    Aliasing& found = aliasing_.emplace(Aliasing{problem_.fixed, {}});
    projection_.orthogonalise(kTight, {}, {}, &found);
    found.norms = projection_.norms();
    found.doubtful = found.has_parallel_combinations(problem_.executor);
    found.move_off_aliased(problem_.fixed, coefficients);
  }

  arma::vec effects_of(const std::vector<double>& score) const {
    return {score.data() + problem_.regressors(), static_cast<arma::uword>(problem_.levels)};
  }

  Step step_from(const Projection& projection, const std::vector<double>& score,
                 const arma::vec& effects) const {
    const Index p = problem_.regressors();
    const arma::vec reduced = projection.reduce(score.data());
    const arma::vec multiples = reduced / projection.squares();
    Step step{projection.change(multiples),
              arma::accu(reduced % multiples) +
                  kernels().dot(score.data() + p, effects.memptr(), problem_.levels),
              projection.outcome().exact};
    kernels().add_scaled(1, effects.memptr(), problem_.levels, step.change.memptr() + p);
    return step;
  }

  double tolerance_;
  // Solving uses their working memory, and teaches them how the data are connected.
  mutable Projection projection_;
  mutable std::optional<Projection> singular_;
  SolverSweep sweep_;
  double loss_ = kInfinity;
  int guesses_ = 0;
  bool definite_ = true;
  arma::vec norms_;
  // The score that came with the information, and the effects' step for it.
  std::vector<double> score_;
  arma::vec effects_step_;
};

}  // namespace

std::unique_ptr<RankedSolver> make_absorbed_solver(const Problem& problem) {
  return std::make_unique<AbsorbedSolver>(problem);
}

}  // namespace fastirls
