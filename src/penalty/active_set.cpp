#include "penalty/active_set.h"

#include <optional>

namespace fastirls {
namespace {

// A slope must pass the lasso's by this share, so that a copy of a free column stays out.
constexpr double kEntryMargin = 1e-10;
// Shares of the curvature of a standardised column: what every direction is given, so that rounding
// cannot send a step along one that has none; and the most that a group near zero may bend.
constexpr double kLeastCurvature = 1e-14;
constexpr double kMostBend = 1e10;
constexpr int kMostIterations = 200;

// A Newton step, with twice the fall that it promises.
struct Direction {
  arma::vec change;
  double promise = 0;
  bool finished = false;
};

// One minimisation.
struct Search {
  const Coordinates& coordinates;
  const Curvature& curvature;
  const Slice& scope;
  double strength;
  Estimate& estimate;

  std::optional<Member> member_for(Index g, bool admit) const;
  Face face_of(std::vector<Member> members) const;
  Direction newton(const Face& face, FaceInverse& inverse, const StepAccuracy& accuracy) const;
  double move(const Face& face, const arma::vec& change, double length);
};

// A single coordinate has u = 1, and a range of one sign if it has a lasso.
std::optional<Member> Search::member_for(Index g, bool admit) const {
  const Group& group = coordinates.groups()[g];
  const double lasso = strength * group.lasso;
  const double norm = group.norm(estimate.at);
  const bool at_kink = lasso > 0 && norm == 0;
  if (at_kink && !(admit && would_enter(group, estimate.slope, strength))) return std::nullopt;
  Member member{g, 0, group.size, 0, {}, strength * group.ridge};
  if (group.size > 1) {
    if (lasso == 0) return member;
    member.radius = norm;
    member.range.low = 0;
    const double reach =
        at_kink ? (group.norm(estimate.slope) - lasso) / (curvature.weight() + member.ridge) : norm;
    member.bend = std::min(lasso / reach, kMostBend * curvature.weight());
    return member;
  }
  member.radius = estimate.at[group.first];
  member.range = group.limits;
  const double sign = std::copysign(1.0, at_kink ? estimate.slope[group.first] : member.radius);
  if (lasso > 0) (sign > 0 ? member.range.low : member.range.high) = 0;
  if (!member.is_entering()) return member;
  const double slope = estimate.slope[group.first] - member.ridge * member.radius - lasso * sign;
  const bool inward =
      slope > 0 ? member.radius < member.range.high : member.radius > member.range.low;
  return admit && inward ? std::optional(member) : std::nullopt;
}

Face Search::face_of(std::vector<Member> members) const {
  Indices groups;
  groups.reserve(members.size());
  for (const Member& member : members) groups.push_back(member.group);
  Face face{std::move(members), coordinates.slice(std::move(groups)), {}, {}};
  face.slope = face.slice.gather(estimate.slope);
  face.unit.ones(face.slope.n_elem);
  Index at = 0;
  for (Member& member : face.members) {
    const Group& group = coordinates.groups()[member.group];
    const arma::vec& along = group.norm(estimate.at) > 0 ? estimate.at : estimate.slope;
    const double norm = group.norm(along);
    member.at = at;
    for (Index j = group.first; j < group.first + group.size; ++j, ++at) {
      const double unit = norm > 0 ? along[j] / norm : 0;
      face.slope[at] -= member.ridge * estimate.at[j] + strength * group.lasso * unit;
      if (group.size > 1) face.unit[at] = unit;
    }
  }
  return face;
}

Direction Search::newton(const Face& face, FaceInverse& inverse,
                         const StepAccuracy& accuracy) const {
  const auto dot = [](const arma::vec& a, const arma::vec& b) {
    return kernels().dot(a.memptr(), b.memptr(), length_of(a));
  };
  Direction result{arma::vec(face.slope.n_elem)};
  arma::vec residual = face.slope;
  arma::vec way = inverse.times(residual);
  double energy = dot(residual, way);
  // The inverse may be out of scale. The last step's length shows by how much.
  double length = 1;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    result.finished = energy * length <= std::max(accuracy.least, accuracy.share * result.promise);
    if (result.finished || (iteration > 1 && inverse.charge())) break;
    arma::vec image = face.slice.times(curvature, way, face.slice);
    face.add_penalty(way, image);
    const double least = kLeastCurvature * curvature.weight();
    length = energy / (std::max(dot(way, image), 0.0) + least * dot(way, way));
    if (!std::isfinite(length)) break;
    result.change += length * way;
    result.promise += length * energy;
    residual -= length * (image + least * way);
    const arma::vec scaled = inverse.times(residual);
    const double before = std::exchange(energy, dot(residual, scaled));
    way = scaled + energy / before * way;
  }
  return result;
}

// How far along the change a member's radius stays in its range.
double room(const Face& face, const Member& member, const arma::vec& change) {
  const double rate = member.along(face.unit, change);
  if (rate == 0) return kInfinity;
  return ((rate > 0 ? member.range.high : member.range.low) - member.radius) / rate;
}

// Takes a step, with each member stopped at the end of its range, if that lowers the objective.
// Returns twice the fall.
double Search::move(const Face& face, const arma::vec& change, double length) {
  const arma::vec from = face.slice.gather(estimate.at);
  arma::vec to = from + length * change;
  double rise = 0;
  for (const Member& member : face.members) {
    const double rate = member.along(face.unit, change);
    const bool stopped = room(face, member, change) <= length;
    const double end = rate > 0 ? member.range.high : member.range.low;
    double before = 0;
    double after = 0;
    double growth = 0;
    for (Index j = member.at; j < member.at + member.size; ++j) {
      if (member.is_entering()) to[j] = from[j] + length * rate * face.unit[j];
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
  arma::vec slope = estimate.slope;
  scope.scatter(scope.gather(slope) - face.slice.times(curvature, step, scope), slope);
  const double drop =
      arma::accu(step % (face.slice.gather(estimate.slope) + face.slice.gather(slope)));
  if (!(drop > rise)) return 0;
  face.slice.scatter(to, estimate.at);
  estimate.slope = std::move(slope);
  estimate.deviance -= drop;
  return drop - rise;
}

}  // namespace

// A step that crosses the ends of several ranges is usually good all the same. If it is not, those
// that it would push straight back out are sent away; then it is shortened, down to the first end.
// At first, and after a poor step, no group enters until the face is solved, as in Lawson and
// Hanson's method.
Progress ActiveSet::minimise(const std::shared_ptr<const Curvature>& curvature, const Slice& scope,
                             double strength, const StepAccuracy& accuracy, Estimate& estimate) {
  constexpr double kShortening = 4;
  constexpr int kMostShortenings = 30;
  Search search{coordinates_, *curvature, scope, strength, estimate};
  Progress progress;
  std::vector<Member> members;
  bool admit = false;
  // The size of the face, if the last step solved it.
  Index solved = -1;
  for (Index round = 0; round < 100 + 4 * count_of(scope.groups); ++round) {
    if (executor_.poll) executor_.poll();
    const bool fresh = members.empty();
    for (Index k = 0; fresh && k < count_of(scope.groups); ++k) {
      if (const auto member = search.member_for(scope.groups[k], admit)) members.push_back(*member);
    }
    if (std::exchange(solved, -1) == static_cast<Index>(members.size()))
      return {progress.fall, true};
    const Face face = search.face_of(std::exchange(members, {}));
    Direction direction{{}, 0, true};
    const double enough = std::max(accuracy.least, accuracy.share * progress.fall);
    if (!face.members.empty()) {
      inverse_.prepare(face, curvature);
      direction = search.newton(face, inverse_, {accuracy.share, enough});
    }
    if (direction.promise == 0) {
      progress.exact = direction.finished;
      if (!direction.finished || admit) return progress;
      admit = true;
      continue;
    }
    double gain = search.move(face, direction.change, 1);
    double first_end = 1;
    bool whole = fresh;
    for (const Member& member : face.members) {
      const double own = room(face, member, direction.change);
      whole = whole && own > 1;
      if (own > 0) first_end = std::min(first_end, own);
      if (own > 0 && gain == 0) members.push_back(member);
    }
    if (!members.empty() && members.size() < face.members.size()) continue;
    members.clear();
    double length = 1;
    for (int cuts = 0; gain == 0 && cuts < kMostShortenings; ++cuts) {
      const double shorter = length / kShortening;
      length = length > first_end && (cuts > 1 || shorter < first_end) ? first_end : shorter;
      gain = search.move(face, direction.change, length);
    }
    progress.fall += gain;
    if (direction.finished && whole && length == 1 &&
        std::abs(gain - direction.promise) <= accuracy.share * gain)
      solved = static_cast<Index>(face.members.size());
    // Only rounding keeps so short a step from gaining.
    if (gain == 0 && admit)
      return {progress.fall,
              direction.promise <= std::max(enough, accuracy.least / accuracy.share)};
    admit = gain == 0 || gain > direction.promise / 2;
  }
  progress.exact = false;
  return progress;
}

bool would_enter(const Group& group, const arma::vec& slope, double strength) {
  return group.norm(slope) > strength * group.lasso * (1 + kEntryMargin) &&
         (slope[group.first] > 0 ? group.limits.high : group.limits.low) != 0;
}

double penalty_at(const Coordinates& coordinates, const Slice& scope, const arma::vec& at) {
  double sum = 0;
  for (const Index g : scope.groups) {
    const Group& group = coordinates.groups()[g];
    const double norm = group.norm(at);
    sum += norm * (group.lasso + group.ridge * norm / 2);
  }
  return sum;
}

arma::vec penalty_slope(const Coordinates& coordinates, const arma::vec& at) {
  arma::vec slope(at.n_elem);
  for (const Group& group : coordinates.groups()) {
    const double norm = group.norm(at);
    for (Index j = group.first; norm > 0 && j < group.first + group.size; ++j)
      slope[j] = at[j] * (group.lasso / norm + group.ridge);
  }
  return slope;
}

}  // namespace fastirls
