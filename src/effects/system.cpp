#include "effects/system.h"

namespace fastirls {
namespace {

// A factorisation costs about as much as this many iterations, over the rest of a fit.
constexpr Index kPatience = 60;
// After this many, the diagonal of S usually saves more than it costs.
constexpr Index kPatienceWithWeights = 12;
// A solve that is accurate enough goes on only while it gains within this many iterations.
constexpr Index kStalled = 20;
// A dense factorisation gains in every iteration until it meets the rounding errors, which it then
// magnifies. This share of the sum of squares is above those.
constexpr Index kStalledIfDense = 1;
constexpr double kEnoughIfDense = 1e-14;

}  // namespace

// The scalars of the conjugate gradients for one right-hand side.
struct EffectSystem::LaneState {
  Accuracy accuracy;
  // The sum of squares of F a, so far.
  double squares = 0;
  // The most that an error may exceed its size, by the earlier solves.
  double inflation = 1;
  // The least size so far, and when.
  double best = kInfinity;
  Index best_at = 0;
  double size = 0;  // r'z, for the residual r and its preconditioned form z
  bool active = true;
  // The trace of the inverse of Lanczos's matrix bounds the inverse of the least eigenvalue that
  // the iterations have met. `length` is the squared length of the direction, over r'z.
  double trace = 0;
  double length = 1;

  double error() const { return best * std::max(trace, inflation); }
  bool is_exact() const { return error() <= accuracy.wanted; }
  bool is_enough() const {
    return is_exact() || error() <= std::max(accuracy.enough, accuracy.enough_share * squares);
  }
  void explain(double more, double tolerance) {
    squares += more;
    accuracy.wanted += tolerance * tolerance * more;
  }
};

EffectSystem::EffectSystem(const Effects& effects, Executor executor, Index most_iterations)
    : effects_(effects), executor_(std::move(executor)), most_iterations_(most_iterations) {
  if (effects.factors.size() > 1) rows_.emplace(effects, executor_);
}

void EffectSystem::weigh(const double* weights) {
  inverse_diagonal_.clear();
  factorised_.reset();
  dense_.reset();
  if (rows_) return rows_->weigh(weights);
  only_weights_.assign(effects_.levels(), 0);
  const AbsorbedFactor factor = effects_.factors[0];
  for (Index i = 0; i < effects_.rows; ++i) only_weights_[factor.level(i)] += weights[i];
}

bool EffectSystem::advance_stage(Index iteration) {
  const Index patience = stage_ == Stage::weights ? kPatienceWithWeights : kPatience;
  if (stage_ == Stage::factorised || iteration != patience) return false;
  stage_ = stage_ == Stage::weights ? Stage::diagonal : Stage::factorised;
  inverse_diagonal_.clear();
  if (stage_ == Stage::factorised) inflation_ = 1;
  return true;
}

// With slopes S is no Laplacian, so it is factorised whole if it is small enough.
template <Index N>
void EffectSystem::apply_factorisation(const LaneTable<N>& residual, LaneTable<N>& out) {
  constexpr Index kMostDense = 3000;
  // Without it, rounding errors along the null space would grow until they seemed to be a residual.
  constexpr double kRidge = 1e-8;
  if (!factorised_ && !dense_) {
    if (effects_.has_slopes() && has_small_information(*rows_, kMostDense)) {
      dense_ = other_root(*rows_, kRidge, executor_);
    } else {
      factorised_.emplace(effects_, *rows_, executor_);
    }
  }
  if (factorised_) return factorised_->apply(residual, out);
  arma::vec lane(residual.size());
  for (Index k = 0; k < N && dense_; ++k) {
    for (std::size_t j = 0; j < out.size(); ++j) lane[j] = residual[j][k];
    if (!lane.is_zero()) lane = dense_->solve(lane);
    for (std::size_t j = 0; j < out.size(); ++j) out[j].set(k, lane[j]);
  }
}

template <Index N>
void EffectSystem::precondition(const LaneTable<N>& residual, LaneTable<N>& out) {
  // The diagonal is zero for a level that is nested in the groups, whose residual is rounding
  // error.
  constexpr double kFloor = 1e-3;
  if (stage_ == Stage::factorised) {
    apply_factorisation(residual, out);
    if (!effects_.has_slopes()) return;
  }
  if (inverse_diagonal_.empty()) {
    const std::vector<double> diagonal =
        stage_ != Stage::weights ? rows_->diagonal() : std::vector<double>();
    for (Index j = 0; j < rows_->other_levels(); ++j) {
      const double whole = std::abs(level_weights()[rows_->eliminated() + j]);
      inverse_diagonal_.push_back(
          inverse_weight(diagonal.empty() ? whole : std::max(diagonal[j], kFloor * whole)));
    }
  }
  if (stage_ != Stage::factorised) {
    for (std::size_t j = 0; j < out.size(); ++j) out[j] = residual[j].times(inverse_diagonal_[j]);
    return;
  }
  // The diagonal makes up for the slopes or the pivots that the factorisation lacks.
  for (std::size_t j = 0; j < out.size(); ++j) out[j].add(inverse_diagonal_[j], residual[j]);
}

template <Index N>
EffectOutcome EffectSystem::iterate(const LevelKernels& kernels, LaneTable<N>& residual,
                                    double tolerance, std::array<LaneState, N> lanes) {
  const std::size_t levels = residual.size();
  LaneTable<N> x(levels);
  // Rounding can undo later iterations, so the result is the best that was accurate enough.
  LaneTable<N> result(levels);
  LaneTable<N> direction(levels);
  LaneTable<N> z(levels);
  LaneTable<N> image(levels);
  EffectOutcome outcome;
  for (Index iteration = 0;; ++iteration) {
    const bool switched = advance_stage(iteration);
    for (LaneState& lane : lanes) {
      // The diagonal is below the weights, so its sizes are larger and their bound still holds.
      const double inflation = stage_ == Stage::diagonal ? std::max(lane.trace, lane.inflation) : 1;
      if (switched) lane = {lane.accuracy, lane.squares, inflation};
    }
    precondition(residual, z);
    const Lanes<N> sizes = dot(residual, z);
    Lanes<N> kept;
    Lanes<N> taken;
    Lanes<N> renewed;
    Lanes<N> unchanged;
    for (Index k = 0; k < N; ++k) {
      LaneState& lane = lanes[k];
      (lane.active && (sizes[k] < lane.best || !lane.is_enough()) ? renewed : unchanged).set(k, 1);
      if (!lane.active) continue;
      const double share = iteration == 0 || switched ? 0 : sizes[k] / lane.size;
      lane.size = sizes[k];
      lane.length = 1 + share * lane.length;
      if (lane.size < lane.best)
        std::tie(lane.best, lane.best_at) = std::pair(lane.size, iteration);
      if (dense_) lane.accuracy.enough_share = std::max(lane.accuracy.enough_share, kEnoughIfDense);
      const bool stalled = iteration > lane.best_at + (dense_ ? kStalledIfDense : kStalled);
      lane.active = !lane.is_exact() && !(lane.is_enough() && stalled);
      kept.set(k, lane.active ? share : 0);
      taken.set(k, lane.active ? 1 : 0);
    }
    for (std::size_t j = 0; j < levels; ++j) {
      result[j] = result[j].times(unchanged);
      result[j].add(renewed, x[j]);
      direction[j] = direction[j].times(kept);
      direction[j].add(taken, z[j]);
    }
    const auto is_active = [](const LaneState& lane) { return lane.active; };
    if (iteration == most_iterations_ || std::none_of(lanes.begin(), lanes.end(), is_active)) break;

    rows_->multiply(kernels, direction.values(), image.values());
    const Lanes<N> curvatures = dot(direction, image);
    Lanes<N> steps;
    for (Index k = 0; k < N; ++k) {
      LaneState& lane = lanes[k];
      if (!lane.active) continue;
      // Below this, the direction is in the null space to within rounding.
      lane.active = curvatures[k] > kEpsilon * lane.size * lane.length;
      outcome.definite = outcome.definite && (lane.active || lane.is_enough());
      if (!lane.active) continue;
      steps.set(k, lane.size / curvatures[k]);
      lane.trace += steps[k] * lane.length;
      lane.explain(steps[k] * lane.size, tolerance);
    }
    const Lanes<N> backwards = steps.times(-1.0);
    for (std::size_t j = 0; j < levels; ++j) {
      x[j].add(steps, direction[j]);
      residual[j].add(backwards, image[j]);
    }
  }
  // One bad solve must not hold back all the later ones.
  inflation_ = std::sqrt(inflation_);
  for (const LaneState& lane : lanes) {
    outcome.include({lane.is_enough(), lane.is_exact()});
    if (lane.is_exact()) inflation_ = std::max(inflation_, lane.trace);
    errors_.push_back(lane.error());
  }
  residual.swap(result);
  return outcome;
}

void EffectSystem::divide_groups(Columns sides, double* solutions) const {
  const double* weights = level_weights().data();
  for (Index group = 0; group < effects_.factors[0].levels; ++group) {
    const double inverse = inverse_weight(weights[group]);
    for (Index at = group; at < sides.count * sides.stride; at += sides.stride)
      solutions[at] = inverse * sides.values[at];
  }
}

template <Index N>
EffectOutcome EffectSystem::solve_batch(const LevelKernels& kernels, Columns sides,
                                        double tolerance, const Accuracy* accuracies,
                                        double* solutions) {
  const Index groups = rows_->eliminated();
  const Index levels = rows_->other_levels();
  if (levels == 0) {
    rows_->solve(kernels, sides, nullptr, solutions);
    return {};
  }
  LaneTable<N> others(levels);
  LaneTable<N> spread(levels + 1);
  kernels.pack({sides.values + groups, sides.stride, sides.count}, levels, others.values());
  rows_->spread(kernels, sides, spread.values());
  for (Index j = 0; j < levels; ++j) others[j].add(-1.0, spread[j]);
  std::array<LaneState, N> lanes;
  for (Index k = 0; k < sides.count; ++k) {
    lanes[k] = {accuracies[k], 0, inflation_};
    lanes[k].explain(std::abs(spread[levels][k]), tolerance);
  }
  const EffectOutcome outcome = iterate<N>(kernels, others, tolerance, lanes);
  kernels.unpack(others.values(), levels, sides.count, sides.stride, solutions + groups);
  if (rows_->depth() == 1 &&
      std::all_of(others.values(), others.values() + levels * N, std::logical_not<>())) {
    divide_groups(sides, solutions);
  } else {
    rows_->solve(kernels, sides, others.values(), solutions);
  }
  return outcome;
}

EffectOutcome EffectSystem::solve(const arma::mat& sides, double tolerance,
                                  const std::vector<Accuracy>& accuracies, arma::mat& solutions) {
  const Index levels = effects_.levels();
  const auto columns = static_cast<Index>(accuracies.size());
  solutions.set_size(arma::size(sides));
  errors_.clear();
  EffectOutcome outcome;
  for (Index first = 0; first < columns;) {
    const LevelKernels& kernels = level_kernels(columns - first);
    const Columns batch{sides.colptr(first), levels, std::min(kernels.lanes, columns - first)};
    const auto solve_lanes = kernels.lanes == kFewestLanes
                                 ? &EffectSystem::solve_batch<kFewestLanes>
                                 : &EffectSystem::solve_batch<kWidestVector>;
    if (rows_) {
      outcome.include((this->*solve_lanes)(kernels, batch, tolerance, &accuracies[first],
                                           solutions.colptr(first)));
    } else {
      divide_groups(batch, solutions.colptr(first));
    }
    first += batch.count;
  }
  errors_.resize(columns);
  return outcome;
}

}  // namespace fastirls
