#include "penalty/active_set.h"

#include <limits>
#include <optional>

namespace fastirls {
namespace {

// A cap on the transverse curvature of a group near zero, as a share of the curvature of a
// standardised column.
constexpr double kMostTransverse = 1e10;
constexpr int kMostIterations = 200;

// A Newton step, with twice the fall that it predicts.
struct Direction {
  arma::vec change;
  double predicted_fall = 0;
  bool finished = false;
};

// What one call of ActiveSet::minimise() works on.
struct Minimisation {
  const Coordinates& coordinates;
  const Curvature& curvature;
  const Slice& working_set;
  double strength;
  Estimate& estimate;

  std::optional<FreeGroup> member_for(Index g, bool admit) const;
  FreeSet free_set_of(std::vector<FreeGroup> members) const;
  Direction newton(const FreeSet& free_set, FreeSetInverse& inverse,
                   const StepAccuracy& accuracy) const;
  double move(const FreeSet& free_set, const arma::vec& change, double length, double slack = 0);
};

// A single coordinate has u = 1, and a range of one sign if it has a lasso.
std::optional<FreeGroup> Minimisation::member_for(Index g, bool admit) const {
  const Group& group = coordinates.groups()[g];
  const double lasso = strength * group.lasso;
  const double norm = group.norm(estimate.at);
  const bool at_kink = lasso > 0 && norm == 0;
  if (at_kink && !(admit && would_enter(group, estimate.score, strength))) return std::nullopt;
  FreeGroup member{g, 0, group.size, 0, {}, strength * group.ridge};
  if (group.size > 1) {
    if (lasso == 0) return member;
    member.radius = norm;
    member.range.low = 0;
    const double reach =
        at_kink ? (group.norm(estimate.score) - lasso) / (curvature.weight() + member.ridge) : norm;
    member.transverse = std::min(lasso / reach, kMostTransverse * curvature.weight());
    return member;
  }
  member.radius = estimate.at[group.first];
  member.range = group.limits;
  const double sign = std::copysign(1.0, at_kink ? estimate.score[group.first] : member.radius);
  if (lasso > 0) (sign > 0 ? member.range.low : member.range.high) = 0;
  if (!member.is_entering()) return member;
  const double score = estimate.score[group.first] - member.ridge * member.radius - lasso * sign;
  const bool inward =
      score > 0 ? member.radius < member.range.high : member.radius > member.range.low;
  return admit && inward ? std::optional(member) : std::nullopt;
}

FreeSet Minimisation::free_set_of(std::vector<FreeGroup> members) const {
  Indices groups;
  groups.reserve(members.size());
  for (const FreeGroup& member : members) groups.push_back(member.group);
  FreeSet free_set{std::move(members), coordinates.slice(std::move(groups)), {}, {}};
  free_set.score = free_set.slice.gather(estimate.score);
  free_set.unit.ones(free_set.score.n_elem);
  Index at = 0;
  for (FreeGroup& member : free_set.members) {
    const Group& group = coordinates.groups()[member.group];
    const arma::vec& along = group.norm(estimate.at) > 0 ? estimate.at : estimate.score;
    const double norm = group.norm(along);
    member.at = at;
    for (Index j = group.first; j < group.first + group.size; ++j, ++at) {
      const double unit = norm > 0 ? along[j] / norm : 0;
      free_set.score[at] -= member.ridge * estimate.at[j] + strength * group.lasso * unit;
      if (group.size > 1) free_set.unit[at] = unit;
    }
  }
  return free_set;
}

Direction Minimisation::newton(const FreeSet& free_set, FreeSetInverse& inverse,
                               const StepAccuracy& accuracy) const {
  const auto dot = [](const arma::vec& a, const arma::vec& b) {
    return kernels().dot(a.memptr(), b.memptr(), length_of(a));
  };
  Direction result{arma::vec(free_set.score.n_elem)};
  arma::vec residual = free_set.score;
  arma::vec direction = inverse.times(residual);
  double residual_size = dot(residual, direction);
  // The inverse may be out of scale. The last step's length shows by how much.
  double length = 1;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    result.finished =
        residual_size * length <= std::max(accuracy.least, accuracy.share * result.predicted_fall);
    if (result.finished || (iteration > 1 && inverse.count_iteration())) break;
    arma::vec product = free_set.slice.times(curvature, direction, free_set.slice);
    free_set.add_penalty(direction, product);
    const double least = kLeastCurvature * curvature.weight();
    length = residual_size /
             (std::max(dot(direction, product), 0.0) + least * dot(direction, direction));
    if (!std::isfinite(length)) break;
    result.change += length * direction;
    result.predicted_fall += length * residual_size;
    residual -= length * (product + least * direction);
    const arma::vec scaled = inverse.times(residual);
    const double before = std::exchange(residual_size, dot(residual, scaled));
    direction = scaled + residual_size / before * direction;
  }
  return result;
}

// How far along the change a member's radius stays in its range.
double longest_step(const FreeSet& free_set, const FreeGroup& member, const arma::vec& change) {
  const double rate = member.along(free_set.unit, change);
  if (rate == 0) return kInfinity;
  return ((rate > 0 ? member.range.high : member.range.low) - member.radius) / rate;
}

// Takes a step, with each member stopped at the end of its range, if that lowers the objective.
// Returns twice the fall. A rise below `slack` counts as the least of falls.
double Minimisation::move(const FreeSet& free_set, const arma::vec& change, double length,
                          double slack) {
  const arma::vec from = free_set.slice.gather(estimate.at);
  arma::vec to = from + length * change;
  double rise = 0;
  for (const FreeGroup& member : free_set.members) {
    const double rate = member.along(free_set.unit, change);
    const bool stopped = longest_step(free_set, member, change) <= length;
    const double end = rate > 0 ? member.range.high : member.range.low;
    double before = 0;
    double after = 0;
    double growth = 0;
    for (Index j = member.at; j < member.at + member.size; ++j) {
      if (member.is_entering()) to[j] = from[j] + length * rate * free_set.unit[j];
      if (stopped) to[j] = end;
      before += from[j] * from[j];
      after += to[j] * to[j];
      growth += (to[j] - from[j]) * (to[j] + from[j]);
    }
    if (growth == 0) continue;
    const double lasso = strength * coordinates.groups()[member.group].lasso;
    rise += growth * (member.ridge + 2 * lasso / (std::sqrt(before) + std::sqrt(after)));
  }
  const arma::vec step = to - from;
  const arma::vec score = working_set.gather(estimate.score);
  const arma::vec own_score = free_set.slice.gather(estimate.score);
  working_set.scatter(score - free_set.slice.times(curvature, step, working_set), estimate.score);
  const double drop = arma::accu(step % (own_score + free_set.slice.gather(estimate.score)));
  if (!(drop + slack > rise)) {
    working_set.scatter(score, estimate.score);
    return 0;
  }
  free_set.slice.scatter(to, estimate.at);
  estimate.deviance -= drop;
  return std::max(drop - rise, std::numeric_limits<double>::min());
}

}  // namespace

// A step that takes several groups to the ends of their ranges is usually good all the same. If it
// is not, the entering groups that it would push straight back out are dropped; failing that it is
// shortened, as far as the first end. At first, and after a poor step, no group enters until the
// free set is solved, as in Lawson and Hanson's method.
Progress ActiveSet::minimise(const std::shared_ptr<const Curvature>& curvature,
                             const Slice& working_set, double strength,
                             const StepAccuracy& accuracy, Estimate& estimate) {
  constexpr double kShortening = 4;
  constexpr int kMostShortenings = 30;
  Minimisation minimisation{coordinates_, *curvature, working_set, strength, estimate};
  Progress progress;
  std::vector<FreeGroup> members;
  bool admit = false;
  // The size of the free set, if the last step solved it.
  Index solved = -1;
  for (Index round = 0; round < 100 + 4 * count_of(working_set.groups); ++round) {
    if (executor_.poll) executor_.poll();
    const bool fresh = members.empty();
    members.reserve(working_set.groups.size());
    for (Index k = 0; fresh && k < count_of(working_set.groups); ++k) {
      if (const auto member = minimisation.member_for(working_set.groups[k], admit))
        members.push_back(*member);
    }
    if (std::exchange(solved, -1) == static_cast<Index>(members.size()))
      return {progress.fall, true};
    const FreeSet free_set = minimisation.free_set_of(std::exchange(members, {}));
    Direction direction{{}, 0, true};
    const double enough = accuracy.enough(progress.fall);
    if (!free_set.members.empty()) {
      inverse_.prepare(free_set, curvature);
      direction = minimisation.newton(free_set, inverse_, {accuracy.share, enough});
    }
    if (direction.predicted_fall == 0) {
      progress.exact = direction.finished;
      if (!direction.finished || admit) return progress;
      admit = true;
      continue;
    }
    double gain = minimisation.move(free_set, direction.change, 1);
    double first_end = 1;
    bool whole = fresh;
    for (const FreeGroup& member : free_set.members) {
      const double own = longest_step(free_set, member, direction.change);
      whole = whole && own > 1;
      if (own > 0) first_end = std::min(first_end, own);
      if (own > 0 && gain == 0) members.push_back(member);
    }
    if (!members.empty() && members.size() < free_set.members.size()) continue;
    members.clear();
    const bool negligible = direction.predicted_fall <= std::max(enough, accuracy.negligible);
    double length = 1;
    for (int cuts = 0; gain == 0 && cuts < kMostShortenings; ++cuts) {
      const double shorter = length / kShortening;
      length = length > first_end && (cuts > 1 || shorter < first_end) ? first_end : shorter;
      // A member so near its end that rounding hides the gain would otherwise block every step.
      const bool unblocks = length == first_end && !negligible;
      gain = minimisation.move(free_set, direction.change, length, unblocks ? accuracy.least : 0);
    }
    progress.fall += gain;
    if (direction.finished && whole && length == 1 &&
        accuracy.share * gain <= accuracy.enough(progress.fall) &&
        std::abs(gain - direction.predicted_fall) <= accuracy.share * gain)
      solved = static_cast<Index>(free_set.members.size());
    // Only rounding keeps so short a step from gaining.
    if (gain == 0 && admit) return {progress.fall, negligible};
    admit = gain == 0 || gain > direction.predicted_fall / 2;
  }
  progress.exact = false;
  return progress;
}

}  // namespace fastirls
