#include "penalty/coordinate_descent.h"

namespace fastirls {

void CoordinateDescent::Iterate::add(double multiplier, const Iterate& other) {
  kernels().add_scaled(multiplier, other.at.data(), static_cast<Index>(at.size()), at.data());
  kernels().add_scaled(multiplier, other.eta.data(), static_cast<Index>(eta.size()), eta.data());
  mean += multiplier * other.mean;
}

double CoordinateDescent::times(const Iterate& a, const Iterate& b) const {
  return kernels_.dot(a.eta.data(), b.eta.data(), static_cast<Index>(a.eta.size())) -
         a.mean * b.mean;
}

CoordinateDescent::Coordinate CoordinateDescent::member(double score, double lasso, double ridge,
                                                        Domain limits, const PackedColumn& column) {
  const double own = column.squares + kLeastCurvature;
  return {score, score, lasso, ridge, limits, own, 1 / (own + ridge)};
}

void CoordinateDescent::start(const std::shared_ptr<const Curvature>& curvature,
                              const Slice& working_set, double strength, const Estimate& estimate) {
  x_.pack(curvature, working_set, executor_);
  const auto first = Index{coordinates_.has_intercept()};
  const Index size = count_of(working_set.groups) - first;
  const double unit = 1 / curvature->weight();
  intercept_step_ = first > 0 ? unit * estimate.score[0] : 0;
  now_.at.assign(size, 0);
  now_.eta.assign(padded(length_of(curvature->columns()->weights)), 0);
  now_.mean = 0;
  members_.resize(size);
  for (Index j = 0; j < size; ++j) {
    const Group& group = coordinates_.groups()[working_set.groups[first + j]];
    const double score = unit * estimate.score[group.first] - x_.centres[j] * intercept_step_;
    members_[j] = member(score, unit * strength * group.lasso, unit * strength * group.ridge,
                         group.limits, x_.columns[j]);
    now_.at[j] = estimate.at[group.first];
  }
}

double CoordinateDescent::score(Index j, const Iterate& point) const {
  const PackedColumn& column = x_.columns[j];
  return members_[j].start_score - column.dot(kernels_, point.eta.data()) +
         point.mean * column.mean;
}

void CoordinateDescent::set(Index j, double value, Iterate& point) const {
  const double step = value - std::exchange(point.at[j], value);
  x_.columns[j].add_to(kernels_, step, point.eta.data());
  point.mean += step * x_.columns[j].mean;
}

// Soft thresholding of each coordinate in turn. Returns twice the fall. One at zero is passed over
// if a change of eta whose squared length is `reach` cannot bring its score to the lasso's.
double CoordinateDescent::cycle_over(Index first, Index end, double* eta, bool forwards,
                                     double reach) {
  constexpr Index kPerPoll = 1024;
  double mean = now_.mean;
  double fall = 0;
  for (Index k = 0; k < end - first; ++k) {
    executor_.poll_at(k, kPerPoll);
    const Index j = forwards ? first + k : end - 1 - k;
    Coordinate& own = members_[j];
    const double from = now_.at[j];
    if (from == 0) {
      const double gap = own.lasso - std::abs(own.score);
      if (gap > 0 && gap * gap > own.curvature * reach) continue;
    }
    const PackedColumn& column = x_.columns[j];
    const double slope = own.score =
        own.start_score - column.dot(kernels_, eta) + mean * column.mean;
    if (from == 0 && std::abs(slope) <= own.lasso * (1 + kEntryMargin)) continue;
    const double pull = slope + own.curvature * from;
    const double free = (pull - std::min(std::max(pull, -own.lasso), own.lasso)) * own.inverse;
    const double to = std::min(std::max(free, own.limits.low), own.limits.high);
    const double step = to - from;
    now_.at[j] = to;
    mean += step * column.mean;
    column.add_to(kernels_, step, eta);
    own.score -= own.curvature * step;
    fall += step * (slope + own.score - own.ridge * (to + from)) -
            2 * own.lasso * (std::abs(to) - std::abs(from));
  }
  now_.mean = mean;
  return fall;
}

// Takes back to zero, or to a limit, the coordinates that have passed it since `now_`. Returns
// twice the fall in the quadratic that has the signs of `now_`.
double CoordinateDescent::confine(Iterate& trial) const {
  double fall = 0;
  for (Index j = 0; j < static_cast<Index>(members_.size()); ++j) {
    const Coordinate& own = members_[j];
    const double from = trial.at[j];
    const bool crossed = own.lasso > 0 && from * now_.at[j] < 0;
    const double to = crossed ? 0 : std::min(std::max(from, own.limits.low), own.limits.high);
    if (to == from) continue;
    const double slope = score(j, trial) - std::copysign(own.lasso, now_.at[j]) - own.ridge * from;
    fall += (to - from) * (2 * slope - (to - from) / own.inverse);
    set(j, to, trial);
  }
  return fall;
}

// Newton's step in the plane of the two moves, d and p, without the coordinates that are at zero or
// at a limit. Returns twice the fall.
double CoordinateDescent::accelerate() {
  // Directions are parallel if one has only this share of its curvature across the other.
  constexpr double kParallel = 1e-8;
  constexpr int kMostTrials = 4;
  Iterate& d = move_ = now_;
  Iterate& p = last_move_;
  d.add(-1, before_);
  double d_slope = 0;
  double p_slope = 0;
  double dd = 0;
  double dp = 0;
  double pp = 0;
  for (Index j = 0; j < static_cast<Index>(members_.size()); ++j) {
    const Coordinate& own = members_[j];
    const double b = now_.at[j];
    if ((b == 0 && own.lasso > 0) || b == own.limits.low || b == own.limits.high) {
      if (d.at[j] != 0) set(j, 0, d);
      if (p.at[j] != 0) set(j, 0, p);
      continue;
    }
    const double slope = own.start_score - std::copysign(own.lasso, b) - own.ridge * b;
    const double ridge = own.ridge + kLeastCurvature;
    d_slope += d.at[j] * slope;
    p_slope += p.at[j] * slope;
    dd += ridge * d.at[j] * d.at[j];
    dp += ridge * d.at[j] * p.at[j];
    pp += ridge * p.at[j] * p.at[j];
  }
  d_slope -= times(d, now_);
  p_slope -= times(p, now_);
  dd += times(d, d);
  dp += times(d, p);
  pp += times(p, p);
  const double across = pp - dp * dp / dd;
  const bool spans = pp > 0 && across > kParallel * pp;
  const double along_p = spans ? (p_slope - d_slope * dp / dd) / across : 0;
  const double along_d = (d_slope - along_p * dp) / dd;
  const double whole = along_d * d_slope + along_p * p_slope;
  double fall = 0;
  double length = 1;
  for (int trials = 0; dd > 0 && whole > 0 && !(fall > 0) && trials < kMostTrials; ++trials) {
    trial_ = now_;
    trial_.add(length * along_d, d);
    trial_.add(length * along_p, p);
    fall = whole * length * (2 - length) + confine(trial_);
    length /= 3;
  }
  if (fall > 0) std::swap(now_, trial_);
  p = now_;
  p.add(-1, before_);
  return fall > 0 ? fall : 0;
}

void CoordinateDescent::finish(double weight, const Slice& working_set, Estimate& estimate) const {
  const auto first = Index{coordinates_.has_intercept()};
  double intercept_change = intercept_step_;
  double fall = intercept_step_ * intercept_step_ - times(now_, now_);
  for (Index j = 0; j < static_cast<Index>(members_.size()); ++j) {
    const Index place = working_set.coordinates[first + j];
    const double change = now_.at[j] - std::exchange(estimate.at[place], now_.at[j]);
    estimate.score[place] = weight * members_[j].score;
    fall += 2 * change * members_[j].start_score;
    intercept_change -= change * x_.centres[j];
  }
  estimate.deviance -= weight * fall;
  if (first == 0) return;
  estimate.at[0] += intercept_change;
  estimate.score[0] = 0;
}

Progress CoordinateDescent::minimise(const std::shared_ptr<const Curvature>& curvature,
                                     const Slice& working_set, double strength,
                                     const StepAccuracy& accuracy, Index most_cycles,
                                     Estimate& estimate) {
  constexpr double kFewCycles = 20;
  constexpr double kMemory = 0.8;
  const double weight = curvature->weight();
  start(curvature, working_set, strength, estimate);
  last_move_.at.assign(now_.at.size(), 0);
  last_move_.eta = now_.eta;
  last_move_.mean = 0;
  double fall = intercept_step_ * intercept_step_;
  bool exact = false;
  for (cycles_ = 0; cycles_ < most_cycles && std::isfinite(fall);) {
    if (executor_.poll) executor_.poll();
    before_ = now_;
    // No iterate is further from the minimum, in eta, than the root of the whole fall.
    const double gain = cycle(true, 2 * (fall + accuracy.least / weight));
    fall += gain;
    ++cycles_;
    // What a cycle leaves, over what it gains, is at most the condition number, and a step takes
    // about ten times the root of that many cycles.
    const double count = std::max(static_cast<double>(cycles_), usual_cycles_);
    exact = weight * gain * (0.2 + count * count / 100) <= accuracy.enough(weight * fall);
    if (exact) break;
    if (count > kFewCycles) {
      fall += cycle(false, 0);
      ++cycles_;
    }
    fall += accelerate();
  }
  usual_cycles_ = std::max(static_cast<double>(cycles_), kMemory * usual_cycles_);
  if (!std::isfinite(fall)) return {};
  for (Index j = 0; !exact && j < static_cast<Index>(members_.size()); ++j)
    members_[j].score = score(j, now_);
  finish(weight, working_set, estimate);
  return {std::max(weight * fall, 0.0), exact};
}

}  // namespace fastirls
