// Firth's fit: the solution of the adjusted score equations that has the highest penalised
// likelihood. Fixed coefficients keep their place in the penalty, as profiles and tests need.
#include "models/firth.h"
#include "passes/influence.h"
#include "safeguards/domain.h"
#include "safeguards/fitter.h"

namespace fastirls {
namespace {

// The iteration leaves out how the leverages change, and so creeps. The length that would have
// zeroed the score along one step suits the next (Barzilai and Borwein).
double secant_length(const Move& move) {
  // Outside these lengths, one step's curvature says little about the next one's.
  constexpr double kShortest = 0.1;
  constexpr double kLongest = 8;
  const double fall = move.step.decrement - move.final_slope();
  const bool measured = move.from.from_coefficients() && fall > 0;
  return measured ? std::clamp(move.length * move.step.decrement / fall, kShortest, kLongest) : 1;
}

class FirthFitter final : public Fitter {
 public:
  explicit FirthFitter(const Problem& problem)
      : Fitter(problem),
        unfixed_(problem),
        firth_(glm_, solver_, arma::any(problem.fixed) ? unfixed_solver() : solver_) {}

 private:
  RankedSolver& unfixed_solver() {
    unfixed_.set_columns(problem_.scaling);
    unfixed_solver_ = make_solver(unfixed_);
    return *unfixed_solver_;
  }

  Irls irls() override { return {firth_, solver_}; }
  // Solutions are ranked by Jeffreys's penalty, even for a link under which they are not its
  // maxima.
  bool can_rank(const Attempt& a, const Attempt& b) const override {
    return a.converged() && b.converged();
  }
  Fit conclude() override { return fit_at(*best_, best_->point().at); }

  std::optional<Attempt> run(const Position& start, StepMode mode) override {
    // The leverages add their rounding errors to the score's.
    constexpr double kLeverageNoise = 100;
    // Coefficients that run away make any step look like noise; a hundredth of a standard error is
    // none.
    constexpr double kMostNoise = 1e-4;
    Point point = irls().evaluate(start);
    if (!point.valid) return std::nullopt;
    bool off_path = mode >= StepMode::free;
    // The iteration is only linear, so the step itself, in standard errors, must be small.
    Until rule([&](const Move& move) {
      report(move.iteration, move.to);
      rule.next.length = secant_length(move);
      off_path = off_path || move.rose || move.iteration >= kGlmIterations;
      return move.from.from_coefficients() && !move.to.unidentified &&
             move.step.decrement <=
                 std::pow(problem_.control.epsilon, 2) +
                     std::min(kLeverageNoise * irls().decrement_noise(move.to), kMostNoise);
    });
    std::optional<Attempt> result = attempt(std::move(point), rule);
    if (!result) return std::nullopt;
    if (off_path) result->off_path = true;
    result->boundary = result->converged()
                           ? near_boundary(problem_, result->descent)
                           : result->boundary || has_lost_slack(problem_, result->point());
    return result;
  }

  void search() override {
    optionally([this] {
      if (!satisfied()) recover();
    });
    if (best_) optionally([this] { search_maxima(); });
  }

  // The penalised likelihood has a maximum for each set of influential rows that keep their weight.
  // This maximises from the neighbours of the highest so far, until none leads higher.
  void search_maxima() {
    // The budget is spent over about four rounds, and even large data get a few starts.
    constexpr int kRounds = 4;
    constexpr int kSpareStarts = 2;
    const int budget = 2 * affordable_starts(1);
    bool far_starts_tried = false;
    double explored = kInfinity;
    for (int left = budget + kSpareStarts;
         left >= 0 && best_->point().objective() < explored - resolution(best_->point());) {
      const Point centre = best_->point();
      explored = centre.objective();
      const std::vector<Position> starts = influence_starts(centre, std::max(1, budget / kRounds));
      for (const Position& start : starts) explore(start);
      if (!std::exchange(far_starts_tried, true))
        explore_afar(centre, !starts.empty() || !best_->converged());
      left -= static_cast<int>(starts.size());
    }
  }

  // Starts that each change that set by one row, the most promising first.
  std::vector<Position> influence_starts(const Point& centre, int count) {
    // A row whose move would cost this much more than it gains leads to no higher maximum.
    constexpr double kLowestPromise = -12;
    Irls{glm_, solver_}.expand_at(centre.at);
    InfluencePass pass{centre.coefficients(), solver_.covariance(),
                       problem_.family.eta.bounded() ? problem_.null_eta : 0};
    std::vector<Position> starts;
    for (int k = 0; k <= count && pass.promise > kLowestPromise; ++k) {
      const auto [moved, quadratic] = problem_.rows.reduce(pass, ProductPass{});
      if (moved.rows > 0)
        starts.push_back(valid_start(centre, solver_.divide(quadratic.score) / moved.rows));
      pass.promise = moved.lower_promises.high;
    }
    return starts;
  }

  // Starts towards the maximum likelihood estimate, at which no row is kept for its leverage alone.
  void explore_afar(const Point& centre, bool in_doubt) {
    // Under separation there is no estimate to reach, and the way back is long. Otherwise a tenth
    // of a standard error is near enough.
    constexpr int kFewSteps = 8;
    constexpr double kNear = 0.01;
    // Removing the bias alone costs less deviance than this, unless the data are sparse.
    constexpr double kClearFall = 1;
    const Point early = unpenalised_descent(centre.at, kNear, kFewSteps);
    if (in_doubt || early.loss < centre.loss - kClearFall) {
      // Under separation, these two paths run off in different directions.
      explore(early.at);
      explore(unpenalised_descent({problem_.base, Origin::response}, kNear, kFewSteps).at);
      if (const auto start = central_start(problem_, solver_)) explore(*start);
    }
    // Far outlying rows, such as those with a code for "missing", hide the estimate until they have
    // lost all their weight, which takes many steps. Only then does the deviance fall again.
    constexpr int kManySteps = 60;
    constexpr double kArrived = 1e-12;
    const Point end = unpenalised_descent(early.at, kArrived, kManySteps);
    if (end.loss < early.loss - kClearFall) explore(end.at);
  }

  Point unpenalised_descent(const Position& from, double decrement, int most_steps) {
    const Irls plain{glm_, solver_};
    const auto is_near = [&](const Move& move) { return move.step.decrement < decrement; };
    return descend_until(plain, plain.evaluate(from), is_near, most_steps).point;
  }

  Problem unfixed_;
  std::unique_ptr<RankedSolver> unfixed_solver_;
  FirthModel firth_;
};

}  // namespace

Fit fit_by_firth(const Problem& problem, const std::optional<arma::vec>& start) {
  return FirthFitter(problem).fit(start);
}

}  // namespace fastirls
