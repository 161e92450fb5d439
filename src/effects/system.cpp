#include "effects/system.h"

namespace fastirls {
namespace {

// A factorisation costs about as much as this many iterations, over the rest of a fit.
constexpr Index kPatience = 60;
// A solve that is accurate enough goes on only while it gains within this many iterations.
constexpr Index kStalled = 20;

// The scalars of the conjugate gradients for one right-hand side.
struct LaneState {
  Accuracy accuracy;
  // The least size so far, and when.
  double best = kInfinity;
  Index best_at = 0;
  double size = 0;  // r'z, for the residual r and its preconditioned form z
  bool active = true;
  // The trace of the inverse of Lanczos's matrix bounds the inverse of the least eigenvalue that
  // the iterations have met. `length` is the squared length of the direction, over r'z.
  double trace = 0;
  double length = 1;
  // The most that an error may exceed its size, by the earlier solves.
  double inflation = 1;

  double error() const { return best * std::max(trace, inflation); }
  bool is_exact() const { return error() <= accuracy.wanted; }
  bool is_enough() const { return is_exact() || error() <= accuracy.enough; }
};

}  // namespace

void EffectSystem::weigh(const double* weights) {
  rows_.weigh(weights);
  factorised_.reset();
}

arma::vec EffectSystem::level_weights() const {
  return arma::join_cols(arma::vec(rows_.group_weights()), arma::vec(rows_.other_weights()));
}

void EffectSystem::precondition(const LaneTable& residual, LaneTable& out) {
  if (weakly_connected_) {
    if (!factorised_) factorised_.emplace(effects_, rows_, executor_);
    factorised_->apply(residual, out);
    return;
  }
  out.resize(residual.size());
  for (std::size_t j = 0; j < out.size(); ++j)
    out[j] = inverse_weight(std::abs(rows_.other_weights()[j])) * residual[j];
}

void EffectSystem::iterate(LaneTable& residual, double tolerance,
                           std::array<Accuracy, Lanes::kCount> accuracies, EffectOutcome& outcome) {
  LaneTable x(residual.size());
  // Rounding can undo later iterations, so the result is the best that was accurate enough.
  LaneTable result(residual.size());
  LaneTable direction(residual.size());
  LaneTable z;
  LaneTable image;
  std::array<LaneState, Lanes::kCount> lanes;
  for (Index k = 0; k < Lanes::kCount; ++k) {
    lanes[k].accuracy = accuracies[k];
    lanes[k].inflation = inflation_;
  }
  for (Index iteration = 0;; ++iteration) {
    const bool switched = !weakly_connected_ && iteration == kPatience;
    if (switched) {
      weakly_connected_ = true;
      inflation_ = 1;
      for (LaneState& lane : lanes) lane = {lane.accuracy};
    }
    precondition(residual, z);
    const Lanes sizes = dot(residual, z);
    Lanes kept;
    Lanes taken;
    Lanes renewed;
    for (Index k = 0; k < Lanes::kCount; ++k) {
      LaneState& lane = lanes[k];
      if (!lane.active) continue;
      const double share = iteration == 0 || switched ? 0 : sizes[k] / lane.size;
      lane.size = sizes[k];
      lane.length = 1 + share * lane.length;
      if (lane.size < lane.best || !lane.is_enough()) renewed.set(k, 1);
      if (lane.size < lane.best)
        std::tie(lane.best, lane.best_at) = std::pair(lane.size, iteration);
      lane.active = !lane.is_exact() && !(lane.is_enough() && iteration > lane.best_at + kStalled);
      kept.set(k, lane.active ? share : 0);
      taken.set(k, lane.active ? 1 : 0);
    }
    const Lanes unchanged = lanes_of(1, 1, 1, 1) - renewed;
    for (std::size_t j = 0; j < z.size(); ++j) result[j] = renewed * x[j] + unchanged * result[j];
    const auto is_active = [](const LaneState& lane) { return lane.active; };
    if (iteration == most_iterations_ || std::none_of(lanes.begin(), lanes.end(), is_active)) break;

    for (std::size_t j = 0; j < z.size(); ++j) direction[j] = taken * z[j] + kept * direction[j];
    rows_.multiply(direction, image);
    const Lanes curvatures = dot(direction, image);
    Lanes steps;
    for (Index k = 0; k < Lanes::kCount; ++k) {
      LaneState& lane = lanes[k];
      if (!lane.active) continue;
      // Below this, the direction is in the null space to within rounding.
      lane.active = curvatures[k] > kEpsilon * lane.size * lane.length;
      outcome.definite = outcome.definite && (lane.active || lane.is_enough());
      if (!lane.active) continue;
      steps.set(k, lane.size / curvatures[k]);
      lane.trace += steps[k] * lane.length;
      lane.accuracy.wanted += tolerance * tolerance * steps[k] * lane.size;
    }
    for (std::size_t j = 0; j < z.size(); ++j) {
      x[j] += steps * direction[j];
      residual[j] -= steps * image[j];
    }
  }
  // One bad solve must not hold back all the later ones.
  inflation_ = std::sqrt(inflation_);
  for (const LaneState& lane : lanes) {
    outcome.converged = outcome.converged && lane.is_enough();
    outcome.exact = outcome.exact && lane.is_exact();
    if (lane.is_exact()) inflation_ = std::max(inflation_, lane.trace);
  }
  residual.swap(result);
}

EffectOutcome EffectSystem::solve(const arma::mat& sides, double tolerance,
                                  const std::vector<Accuracy>& accuracies, arma::mat& solutions) {
  const Index groups = rows_.groups();
  const Index levels = effects_.levels();
  const auto columns = static_cast<Index>(accuracies.size());
  solutions.set_size(arma::size(sides));
  EffectOutcome outcome;
  LaneTable others;
  LaneTable spread;
  for (Index first = 0; first < columns; first += Lanes::kCount) {
    pack(sides.colptr(first), levels, columns - first, groups, by_group_);
    Lanes squares;
    for (Index group = 0; group < groups; ++group) {
      const Lanes side = by_group_[group];
      by_group_[group] = inverse_weight(rows_.group_weights()[group]) * side;
      squares += side * by_group_[group];
    }
    if (rows_.width() > 0) {
      std::array<Accuracy, Lanes::kCount> own;
      for (Index k = 0; k < std::min(Lanes::kCount, columns - first); ++k) {
        own[k] = accuracies[first + k];
        own[k].wanted += tolerance * tolerance * std::abs(squares[k]);
      }
      pack(sides.colptr(first) + groups, levels, columns - first, levels - groups, others);
      rows_.spread_groups(by_group_, spread);
      for (std::size_t j = 0; j < others.size(); ++j) others[j] -= spread[j];
      iterate(others, tolerance, own, outcome);
      rows_.subtract_means(others, by_group_);
      unpack(others, levels, columns - first, solutions.colptr(first) + groups);
    }
    unpack(by_group_, levels, columns - first, solutions.colptr(first));
  }
  return outcome;
}

}  // namespace fastirls
