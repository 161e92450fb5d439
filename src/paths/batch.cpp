// A batch of penalised fits as one model and one step solver: its coefficients are theirs, one
// after another, and its objective is their sum. A fit that has been found takes no further part.
#include "irls/convergence.h"
#include "paths/track.h"

namespace fastirls {
namespace {

// Falls below this share of the deviance of a zero mean are rounding error.
constexpr double kRoundingShare = 1e-28;
// So is this share of the terms that cancel in a deviance.
constexpr double kCancelledShare = 16 * kEpsilon;
// A guess whose first step gains less than this share of the deviance is near enough for its error
// to say what the next guess will miss.
constexpr double kGoodGuess = 1e-3;
// A contraction that is seen counts only within these, since two falls can be alike by chance.
constexpr double kLeastContraction = 1e-4;
constexpr double kMostContraction = 0.98;

// Sizes of a fall in the objective, from the largest.
struct Tolerances {
  // What the last step may gain: `epsilon` of the deviance, as in stats::glm.
  double last;
  // What it may leave.
  double remaining;
  double noise;
};

struct Part {
  Sought& sought;
  Index first;
  Sounding sounding = {};
  double last_fall = 0;
  int steps = 0;
  int slow_steps = 0;
  // Whether the last step had the curvature at its own start.
  bool was_newton = false;

  Track& track() const { return *sought.track; }
  arma::vec of(const arma::vec& all) const {
    return {all.memptr() + first, static_cast<arma::uword>(track().coordinates.size())};
  }
};

// Whether the steps, with the curvature at their own starts, have shrunk as they do on the way to
// an infinite estimate, and some mean is near the end of its range. Only a group without a penalty
// can run away.
bool is_running_away(const Part& part, const Family& family) {
  constexpr int kMostSlowSteps = 3;
  constexpr double kExtremeMean = 1e-5;
  const Range& mu = part.sounding.point.mu;
  const bool extreme = mu.low < kExtremeMean || (family.proportions && mu.high > 1 - kExtremeMean);
  return part.slow_steps > kMostSlowSteps && family.can_separate() && extreme &&
         (part.sought.lambda == 0 || part.track().runs_away);
}

// Whether a step that gains `fall` is the last that is needed.
bool is_last_step(const Part& part, double fall, const Tolerances& tolerances) {
  // Rounding in the score, as of a probability near 1, can keep the steps from shrinking further.
  constexpr int kPatience = 10;
  const bool stagnant = part.steps > kPatience && fall >= part.last_fall;
  // The rest of a geometric series of steps.
  const double contraction = part.track().contraction;
  const double left = fall * contraction / std::pow(1 - std::sqrt(contraction), 2);
  return fall <= tolerances.last && (left <= tolerances.remaining || fall <= tolerances.noise ||
                                     stagnant || part.sought.runs_away);
}

class BatchModel final : public Model {
 public:
  BatchModel(const Problem& problem, Prober& prober, std::vector<Part>& parts)
      : family_(problem.family), prober_(prober), parts_(parts) {}

  bool has_objective() const override { return family_.true_deviance; }
  bool has_unit_scale() const override { return family_.unit_scale; }

  Point expand(const Position& at, const SumsRequest& /*request*/) override {
    sound(at.coefficients);
    Point point{at, {Products::gram}};
    point.valid = true;
    for (const Part& part : parts_) {
      const Point& own = part.sounding.point;
      const Track& track = part.track();
      const arma::vec b = part.of(at.coefficients);
      point.valid = point.valid && own.valid;
      point.loss += own.loss;
      point.penalty +=
          own.penalty + 2 * part.sought.strength() * penalty_at(track.coordinates, track.scope, b);
      point.size += own.size;
      point.cancelled += own.cancelled;
      if (has_objective()) continue;
      // The line search then has only the slope to go by.
      arma::vec slope = -part.sought.strength() * penalty_slope(track.coordinates, b);
      track.scope.scatter(
          track.scope.gather(slope) + track.scope.to_coordinates(part.sounding.score), slope);
      slope(arma::find(b == 0)).zeros();
      point.quadratic.score.insert(point.quadratic.score.end(), slope.begin(), slope.end());
    }
    return point;
  }

 private:
  // A track that wants a curvature takes it at the middle one of its open fits.
  void sound(const arma::vec& coefficients) {
    std::vector<Part*> open;
    std::vector<Probe> probes;
    for (Part& part : parts_) {
      if (part.sought.found) continue;
      const Slice& scope = part.track().scope;
      open.push_back(&part);
      probes.push_back({&scope.columns, scope.to_columns(scope.gather(part.of(coefficients))),
                        part.track().fold});
    }
    for (std::size_t from = 0, to = 0; from < open.size(); from = to) {
      while (to < open.size() && &open[to]->track() == &open[from]->track()) ++to;
      if (open[from]->track().wants_curvature) probes[(from + to) / 2].depth = Depth::curvature;
    }
    if (probes.empty()) return;
    std::vector<Sounding> soundings = prober_.probe(probes);
    for (std::size_t k = 0; k < open.size(); ++k) open[k]->sounding = std::move(soundings[k]);
  }

  const Family& family_;
  Prober& prober_;
  std::vector<Part>& parts_;
};

class PenalisedSolver final : public StepSolver {
 public:
  PenalisedSolver(const Problem& problem, const Prober& prober, const Model& model,
                  std::vector<Part>& parts, double slow)
      : problem_(problem), prober_(prober), model_(model), parts_(parts), slow_(slow) {}

  SumsRequest needs(bool /*observed*/) const override { return {Products::gram}; }
  bool is_positive_definite() const override { return true; }
  Step solve(const Point& /*point*/) const override { return step_; }
  double decrement(const Point& /*point*/) const override { return step_.decrement; }
  const arma::vec& column_norms() const override { return norms_; }

  bool factorise(Point& point) override {
    step_ = {arma::vec(point.coefficients().n_elem)};
    norms_.set_size(point.coefficients().n_elem);
    for (Part& part : parts_) {
      if (part.sought.found || !part.sounding.curvature) continue;
      part.track().curvature = part.sounding.curvature;
      part.track().curved_at = part.of(point.coefficients());
      part.track().wants_curvature = slow_ == 0;
    }
    for (Part& part : parts_) {
      const Track& track = part.track();
      std::fill_n(norms_.memptr() + part.first, track.coordinates.size(),
                  std::sqrt(track.curvature->weight()));
      if (!part.sought.found) advance(part, part.of(point.coefficients()));
    }
    return true;
  }

 private:
  // Solves for one fit's step. If that is its last, it is taken without a sweep.
  void advance(Part& part, arma::vec from) {
    Track& track = part.track();
    Estimate& estimate = part.sought.estimate;
    const Point& point = part.sounding.point;
    // A whole step to zero or to a limit may have missed it by rounding.
    for (Index j = 0; j < length_of(from); ++j) {
      if (std::abs(from[j] - estimate.at[j]) <= 4 * kEpsilon * std::abs(from[j]))
        from[j] = estimate.at[j];
    }
    estimate.at = from;
    estimate.deviance = point.loss;
    const arma::vec expected = estimate.slope;
    track.scope.scatter(track.scope.to_coordinates(part.sounding.score), estimate.slope);
    const arma::vec surprise = estimate.slope - expected;

    const Tolerances tolerances = tolerances_at(point, track, from);
    part.sought.noise = tolerances.noise + kCancelledShare * point.cancelled;
    track.accuracy.least = track.accuracy.share * tolerances.remaining + tolerances.noise;
    const Progress progress = track.solver.minimise(
        track.curvature, track.scope, part.sought.strength(), track.accuracy, estimate);
    if (part.steps++ == 0 && progress.fall < kGoodGuess * std::abs(point.loss))
      part.sought.surprise = surprise;

    watch_contraction(part, progress.fall, tolerances);
    part.sought.runs_away = is_running_away(part, problem_.family);
    part.sought.found = progress.exact && is_last_step(part, progress.fall, tolerances);
    part.last_fall = progress.fall;
    part.was_newton = part.sounding.curvature != nullptr;
    if (part.sought.found) return;
    step_.change.subvec(part.first, arma::size(from)) = estimate.at - from;
    step_.decrement += progress.fall;
  }

  Tolerances tolerances_at(const Point& point, const Track& track, const arma::vec& at) const {
    const double noise =
        kRoundingShare * (point.size + track.curvature->weight() * arma::accu(arma::square(at)));
    const double last = problem_.control.epsilon * deviance_scale(model_, point) + noise;
    return {last, prober_.remaining_share * last + noise, noise};
  }

  // Compares a step's fall with the one before, and asks for a new curvature if they shrink slowly.
  void watch_contraction(Part& part, double fall, const Tolerances& tolerances) const {
    // Newton's steps towards an infinite estimate have a contraction of 1 / e.
    constexpr double kRunawayContraction = 0.3;
    Track& track = part.track();
    if (!(part.last_fall > 0)) {
      // Where weights were raised to zero, the first step of a fit says little of the rest.
      if (!problem_.family.convex) track.contraction = kMostContraction;
      return;
    }
    const double contraction = fall / part.last_fall;
    track.contraction = std::clamp(contraction, kLeastContraction, kMostContraction);
    const bool is_slow = part.was_newton && contraction > kRunawayContraction;
    part.slow_steps = is_slow ? part.slow_steps + 1 : 0;
    if (contraction > slow_ && fall > tolerances.remaining) track.wants_curvature = true;
  }

  const Problem& problem_;
  const Prober& prober_;
  const Model& model_;
  std::vector<Part>& parts_;
  // The contraction at which the curvature is taken again.
  double slow_;
  Step step_;
  arma::vec norms_;
};

}  // namespace

double tolerable_contraction(const Prober& prober) {
  constexpr double kMostTolerable = 0.01;
  return std::min(kLeastContraction * std::pow(prober.curvature_cost, 2), kMostTolerable);
}

void descend_together(const Problem& problem, Prober& prober, std::vector<Sought>& batch,
                      bool careful) {
  // The fits of a batch lie apart, so no curvature suits them all as well as it can suit one.
  constexpr double kWithinBatch = 20;
  const double slow = careful ? 0 : kWithinBatch * tolerable_contraction(prober);
  std::vector<Part> parts;
  std::vector<double> start;
  for (Sought& sought : batch) {
    if (slow == 0) sought.track->wants_curvature = true;
    parts.push_back({sought, static_cast<Index>(start.size())});
    start.insert(start.end(), sought.estimate.at.begin(), sought.estimate.at.end());
  }
  BatchModel model(problem, prober, parts);
  PenalisedSolver solver(problem, prober, model, parts, slow);
  const Irls irls{model, solver};
  Point point = irls.evaluate({arma::vec(start)});
  if (!point.valid) return;
  const auto all_found = [&](const Move& /*move*/) {
    return std::all_of(batch.begin(), batch.end(), [](const Sought& one) { return one.found; });
  };
  descend_until(irls, std::move(point), all_found, problem.control.max_iterations);
}

}  // namespace fastirls
