// A batch of penalised fits as one model and one step solver. The model's coefficients are those of
// the fits' working sets, end to end, and its objective is the sum of theirs. A fit that has
// converged takes no more steps.
#include "irls/convergence.h"
#include "paths/path_state.h"

namespace fastirls {
namespace {

// Falls below this share of the deviance of a zero mean are rounding error.
constexpr double kRoundingShare = 1e-28;
// So is this share of the terms that cancel in a deviance.
constexpr double kCancelledShare = 16 * kEpsilon;
// The gradient error of a guess is used to correct the next guess only if the first step from it
// gains less than this share of the deviance.
constexpr double kGoodGuess = 1e-3;
// After a step that gains less than this share, the weights have hardly changed.
constexpr double kShortStep = 1e-4;
// An observed contraction is kept within these, since two falls can be alike by chance.
constexpr double kLeastContraction = 1e-4;
constexpr double kMostContraction = 0.98;
// Steps that have not shrunk after this many will not.
constexpr int kPatience = 10;

// Sizes of a fall in the objective, from the largest.
struct Tolerances {
  // What the last step may gain: `epsilon` of the deviance, as in stats::glm.
  double last;
  // What it may leave.
  double remaining;
  double noise;
};

struct BatchMember {
  PendingFit& fit;
  Index first;
  Evaluation evaluation = {};
  double last_fall = 0;
  int steps = 0;
  int slow_steps = 0;
  // Whether the last step had the curvature at its own start.
  bool was_newton = false;

  PathState& state() const { return *fit.state; }
  arma::vec of(const arma::vec& all) const {
    return {all.memptr() + first, state().working_set.coordinates.size()};
  }
};

// Whether Newton's steps have shrunk as slowly as they do towards an infinite estimate, and some
// mean is near the end of its range. Only a group without a penalty can diverge.
bool is_diverging(const BatchMember& member, const Family& family) {
  constexpr int kMostSlowSteps = 3;
  constexpr double kExtremeMean = 1e-5;
  const Range& mu = member.evaluation.point.mu;
  const bool extreme = mu.low < kExtremeMean || (family.proportions && mu.high > 1 - kExtremeMean);
  return member.slow_steps > kMostSlowSteps && family.can_separate() && extreme &&
         (member.fit.lambda == 0 || member.state().diverges);
}

// The rest of a geometric series of steps, over the fall of the first.
double rest_of_series(const PathState& state) {
  return state.contraction / std::pow(1 - std::sqrt(state.contraction), 2);
}

// Rounding in the score, as of a probability near 1, can keep the steps from shrinking further.
bool is_stagnant(const BatchMember& member, double fall) {
  return member.steps > kPatience && fall >= member.last_fall;
}

// Whether a step that gains `fall` is the last that is needed.
bool is_last_step(const BatchMember& member, double fall, const Tolerances& tolerances,
                  bool stagnant) {
  const double left = fall * rest_of_series(member.state());
  return fall <= tolerances.last && (left <= tolerances.remaining || fall <= tolerances.noise ||
                                     stagnant || member.fit.diverges);
}

// Once a class is fitted perfectly, the quadratic and the lasso can both be flat along a direction.
// A long step there promises no gain, but may lose that class, so it must be checked by a sweep.
bool is_leap(const PathState& state, const arma::vec& change) {
  constexpr double kLongest = 0.1;
  return state.coordinates.classes().count > 1 && arma::any(arma::abs(change) > kLongest);
}

// Makes the estimate the point that was last evaluated, or one within rounding of it.
void stay_at(BatchMember& member, const arma::vec& at) {
  const Slice& working_set = member.state().working_set;
  Estimate& estimate = member.fit.estimate;
  working_set.scatter(at, estimate.at);
  working_set.scatter(working_set.to_coordinates(member.evaluation.score), estimate.score);
  estimate.deviance = member.evaluation.point.loss;
}

class BatchModel final : public Model {
 public:
  BatchModel(const Problem& problem, Evaluator& evaluator, std::vector<BatchMember>& members)
      : family_(problem.family), evaluator_(evaluator), members_(members) {}

  bool has_objective() const override { return family_.true_deviance; }
  bool has_unit_scale() const override { return family_.unit_scale; }

  Point expand(const Position& at, const SumsRequest& /*request*/) override {
    evaluate(at.coefficients);
    Point point{at, {Products::gram}};
    point.valid = true;
    for (const BatchMember& member : members_) {
      const Point& own = member.evaluation.point;
      const PathState& state = member.state();
      const arma::vec b = member.of(at.coefficients);
      point.valid = point.valid && own.valid;
      point.loss += own.loss;
      point.penalty +=
          own.penalty + 2 * member.fit.strength() * state.coordinates.penalty(state.working_set, b);
      point.size += own.size;
      point.cancelled += own.cancelled;
      if (has_objective()) continue;
      // The line search then has only the score to go by.
      arma::vec score =
          state.working_set.to_coordinates(member.evaluation.score) -
          member.fit.strength() * state.coordinates.penalty_gradient(state.working_set, b);
      score(arma::find(b == 0)).zeros();
      point.quadratic.score.insert(point.quadratic.score.end(), score.begin(), score.end());
    }
    return point;
  }

 private:
  // A path that wants a new curvature takes it at the middle one of its unconverged fits.
  void evaluate(const arma::vec& coefficients) {
    std::vector<BatchMember*> open;
    std::vector<Request> requests;
    for (BatchMember& member : members_) {
      if (member.fit.found) continue;
      const Slice& working_set = member.state().working_set;
      open.push_back(&member);
      requests.push_back({&working_set.columns, working_set.to_columns(member.of(coefficients)),
                          member.state().fold});
    }
    for (std::size_t from = 0, to = 0; from < open.size(); from = to) {
      while (to < open.size() && &open[to]->state() == &open[from]->state()) ++to;
      if (open[from]->state().wants_curvature) requests[(from + to) / 2].needs = Needs::curvature;
    }
    if (requests.empty()) return;
    std::vector<Evaluation> evaluations = evaluator_.evaluate(requests);
    for (std::size_t k = 0; k < open.size(); ++k) open[k]->evaluation = std::move(evaluations[k]);
  }

  const Family& family_;
  Evaluator& evaluator_;
  std::vector<BatchMember>& members_;
};

class PenalisedSolver final : public StepSolver {
 public:
  PenalisedSolver(const Problem& problem, const Evaluator& evaluator, const Model& model,
                  std::vector<BatchMember>& members, double slow)
      : problem_(problem), evaluator_(evaluator), model_(model), members_(members), slow_(slow) {}

  SumsRequest needs(bool /*observed*/) const override { return {Products::gram}; }
  bool is_positive_definite() const override { return true; }
  Step solve(const Point& /*point*/) const override { return step_; }
  const arma::vec& column_norms() const override { return norms_; }

  bool factorise(Point& point) override {
    step_ = {arma::vec(point.coefficients().n_elem)};
    norms_.set_size(point.coefficients().n_elem);
    for (BatchMember& member : members_) {
      if (member.fit.found || !member.evaluation.curvature) continue;
      member.state().curvature = member.evaluation.curvature;
      member.state().curvature_at = member.fit.estimate.at;
      member.state().working_set.scatter(member.of(point.coefficients()),
                                         member.state().curvature_at);
      member.state().wants_curvature = slow_ == 0 && !quadratic_;
    }
    for (BatchMember& member : members_) {
      const PathState& state = member.state();
      std::fill_n(norms_.memptr() + member.first, state.working_set.coordinates.size(),
                  std::sqrt(state.curvature->weight()));
      if (!member.fit.found) advance(member, member.of(point.coefficients()));
    }
    return true;
  }

 private:
  // Solves for one fit's step. If that is its last, it is taken without a sweep.
  void advance(BatchMember& member, arma::vec from) {
    PathState& state = member.state();
    Estimate& estimate = member.fit.estimate;
    const Point& point = member.evaluation.point;
    const Slice& working_set = state.working_set;
    // A whole step to zero or to a limit may have missed it by rounding.
    for (Index j = 0; j < length_of(from); ++j) {
      const double at = estimate.at[working_set.coordinates[j]];
      if (std::abs(from[j] - at) <= 4 * kEpsilon * std::abs(from[j])) from[j] = at;
    }
    const bool corrects = member.steps++ == 0 && evaluator_.curvature_cost > 0;
    const arma::vec expected = corrects ? estimate.score : arma::vec();
    stay_at(member, from);
    const arma::vec gradient_error = corrects ? arma::vec(estimate.score - expected) : arma::vec();

    const Tolerances tolerances = tolerances_at(point, state, from);
    member.fit.noise = tolerances.noise + kCancelledShare * point.cancelled;
    state.accuracy = accuracy_for(state, tolerances);
    const Progress progress = state.minimiser.minimise(
        state.curvature, working_set, member.fit.strength(), state.accuracy, estimate);
    if (progress.fall < kGoodGuess * std::abs(point.loss) && corrects)
      member.fit.gradient_error = gradient_error;
    const arma::vec change = working_set.gather(estimate.at) - from;
    // The one step to a quadratic's minimum needs no check unless its rounding could show.
    const bool solved =
        state.accuracy.is_only_step && 2 * estimate.deviance > point.loss &&
        kCancelledShare * state.curvature->weight() * arma::accu(arma::square(change)) <=
            tolerances.remaining;

    watch_contraction(member, progress.fall, tolerances);
    if (member.steps == 1 && slow_ == 0 && progress.fall < kShortStep * std::abs(point.loss))
      state.wants_curvature = false;
    member.fit.diverges = is_diverging(member, problem_.family);
    // Steps also stagnate under the curvature of a fit in which a rare class has less weight.
    const bool stagnant = is_stagnant(member, progress.fall);
    const bool has_own_curvature = quadratic_ || member.evaluation.curvature != nullptr;
    if (stagnant && !has_own_curvature) state.wants_curvature = true;
    member.fit.found = progress.exact && (solved || is_last_step(member, progress.fall, tolerances,
                                                                 stagnant && has_own_curvature));
    if (member.fit.found && !member.fit.diverges && is_leap(state, change)) {
      member.fit.found = member.steps > kPatience;
      // Shortened steps have left some coordinates just short of zero.
      constexpr double kTrace = 1e-9;
      if (member.fit.found) stay_at(member, from + change % (arma::abs(change) < kTrace));
    }
    member.last_fall = progress.fall;
    member.was_newton = member.evaluation.curvature != nullptr;
    if (member.fit.found) return;
    std::copy(change.begin(), change.end(), step_.change.begin() + member.first);
    step_.decrement += progress.fall;
  }

  Tolerances tolerances_at(const Point& point, const PathState& state, const arma::vec& at) const {
    const double noise =
        kRoundingShare * (point.size + state.curvature->weight() * arma::accu(arma::square(at)));
    const double last = problem_.control.epsilon * deviance_scale(model_, point) + noise;
    // Up to a limit, many coefficients may each keep the error that a few would.
    constexpr double kFew = 30;
    constexpr double kMostFactor = 100;
    const double active = evaluator_.least_share > 0 ? static_cast<double>(arma::accu(at != 0)) : 0;
    const double share = evaluator_.remaining_share * std::clamp(active / kFew, 1.0, kMostFactor);
    return {last, share * last + noise, noise};
  }

  StepAccuracy accuracy_for(const PathState& state, const Tolerances& tolerances) const {
    const double share = evaluator_.step_share;
    const double least =
        std::max(share, evaluator_.least_share / (1 + (quadratic_ ? 0 : rest_of_series(state))));
    return {share, least * tolerances.remaining + tolerances.noise,
            tolerances.remaining + tolerances.noise / share, quadratic_};
  }

  // Compares a step's fall with the one before, and asks for a new curvature if they shrink slowly.
  void watch_contraction(BatchMember& member, double fall, const Tolerances& tolerances) const {
    // Newton's steps towards an infinite estimate have a contraction of 1 / e.
    constexpr double kDivergentContraction = 0.3;
    PathState& state = member.state();
    if (!(member.last_fall > 0)) {
      // If negative weights were set to zero, convergence may be slow however small the first step.
      if (!problem_.family.convex) state.contraction = kMostContraction;
      return;
    }
    const double contraction = fall / member.last_fall;
    state.contraction = std::clamp(contraction, kLeastContraction, kMostContraction);
    const bool is_slow = member.was_newton && contraction > kDivergentContraction;
    member.slow_steps = is_slow ? member.slow_steps + 1 : 0;
    if (contraction > slow_ && fall > tolerances.remaining && !quadratic_)
      state.wants_curvature = true;
  }

  const Problem& problem_;
  const Evaluator& evaluator_;
  const Model& model_;
  std::vector<BatchMember>& members_;
  // The contraction at which the curvature is taken again.
  double slow_;
  bool quadratic_ = is_quadratic(problem_.family) && problem_.levels == 0;
  Step step_;
  arma::vec norms_;
};

// The fits' estimates, end to end.
Position position_of(const std::vector<BatchMember>& members) {
  std::vector<double> all;
  for (const BatchMember& member : members) {
    const arma::vec own = member.state().working_set.gather(member.fit.estimate.at);
    all.insert(all.end(), own.begin(), own.end());
  }
  return {arma::vec(all)};
}

// The last solution replaces each guess that has proved worse. Such a guess can be so far out that
// one row has nearly all the weight, and the steps from there would seem to have converged.
bool drop_poor_guesses(std::vector<BatchMember>& members) {
  // A guess that is worse by less than this share is not worth another evaluation.
  constexpr double kMargin = 0.01;
  bool dropped = false;
  for (BatchMember& member : members) {
    const PathState& state = member.state();
    const auto penalty = [&](const Estimate& estimate) {
      return 2 * member.fit.strength() *
             state.coordinates.penalty(state.working_set, state.working_set.gather(estimate.at));
    };
    const double rise = member.evaluation.point.loss - state.last.deviance;
    if (!(rise > 0)) continue;
    const double last = penalty(state.last);
    if (rise + penalty(member.fit.estimate) - last <=
        kMargin * (std::abs(state.last.deviance) + last))
      continue;
    member.fit.estimate = state.last;
    dropped = true;
  }
  return dropped;
}

}  // namespace

double tolerable_contraction(const Evaluator& evaluator) {
  constexpr double kMostTolerable = 0.01;
  return std::min(kLeastContraction * std::pow(evaluator.curvature_cost, 2), kMostTolerable);
}

void solve_batch(const Problem& problem, Evaluator& evaluator, std::vector<PendingFit>& batch,
                 bool newton) {
  // One curvature serves several values of lambda in a batch, so more contraction is tolerated.
  constexpr double kWithinBatch = 20;
  const double slow = newton ? 0 : kWithinBatch * tolerable_contraction(evaluator);
  std::vector<BatchMember> members;
  Index first = 0;
  for (PendingFit& fit : batch) {
    if (slow == 0 && !is_quadratic(problem.family)) fit.state->wants_curvature = true;
    members.push_back({fit, first});
    first += count_of(fit.state->working_set.coordinates);
  }
  BatchModel model(problem, evaluator, members);
  PenalisedSolver solver(problem, evaluator, model, members, slow);
  const Irls irls{model, solver};
  const auto all_found = [&](const Move& /*move*/) {
    return std::all_of(batch.begin(), batch.end(), [](const PendingFit& one) { return one.found; });
  };
  Point start = irls.evaluate(position_of(members));
  if (!newton && drop_poor_guesses(members)) start = irls.evaluate(position_of(members));
  descend_until(irls, std::move(start), all_found, problem.control.max_iterations);
}

}  // namespace fastirls
