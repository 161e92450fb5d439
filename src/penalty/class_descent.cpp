#include "penalty/class_descent.h"

namespace fastirls {

// The intercept is a member like the others. Dense columns are centred, but sparse ones are not,
// since that would reach every row of `m`.
void ClassDescent::pack(const ClassCurvature& curvature, Index k, const Slice& working_set) {
  const Coordinates& single = coordinates_.single();
  const auto count = static_cast<Index>(single.groups().size());
  Class& own = classes_[k];
  Indices groups;
  own.first = own.end = static_cast<Index>(x_.columns.size());
  for (; own.end < count_of(working_set.groups) && working_set.groups[own.end] < (k + 1) * count;
       ++own.end)
    groups.push_back(working_set.groups[own.end] - k * count);
  const Slice slice = single.slice(std::move(groups));
  own.x.pack(curvature.own[k], slice, executor_);
  own.unit = std::sqrt(curvature.own[k]->weight() / curvature.weight());
  const arma::vec p = curvature.probabilities().col(k);
  own.across = arma::resize(-arma::sqrt(p), rows_, 1);
  own.gain = arma::resize(1 / arma::sqrt(ClassCurvature::complements(p)), rows_, 1);
  const auto first = Index{single.has_intercept()};
  if (first > 0) {
    const arma::vec roots =
        arma::sqrt(curvature.own[k]->columns()->weights / curvature.own[k]->weight());
    own.constant.assign(roots.begin(), roots.end());
    own.constant.resize(rows_);
    x_.columns.push_back({own.constant.data(), nullptr, nullptr, rows_, 0, 1});
    x_.centres.push_back(0);
  }
  for (Index j = 0; j < own.end - own.first - first; ++j) {
    PackedColumn column = own.x.columns[j];
    x_.centres.push_back(own.x.centres[j] - column.mean);
    column.squares += std::pow(std::exchange(column.mean, 0), 2);
    x_.columns.push_back(column);
  }
}

void ClassDescent::start(const std::shared_ptr<const Curvature>& curvature,
                         const Slice& working_set, double strength, const Estimate& estimate) {
  const auto& whole = dynamic_cast<const ClassCurvature&>(*curvature);
  rows_ = padded(static_cast<Index>(whole.probabilities().n_rows));
  seen_.resize(rows_);
  x_.columns.clear();
  x_.centres.clear();
  now_.at.resize(working_set.groups.size());
  members_.resize(working_set.groups.size());
  for (Index k = 0; k < static_cast<Index>(classes_.size()); ++k) {
    pack(whole, k, working_set);
    const Class& own = classes_[k];
    const double share = 1 / (curvature->weight() * own.unit);
    for (Index j = own.first; j < own.end; ++j) {
      const Group& group = coordinates_.groups()[working_set.groups[j]];
      const double score = estimate.score[group.first] -
                           x_.centres[j] * estimate.score[working_set.coordinates[own.first]];
      members_[j] = member(share * score, share * strength * group.lasso,
                           share * strength * group.ridge / own.unit, {}, x_.columns[j]);
      now_.at[j] = own.unit * estimate.at[group.first];
    }
  }
  now_.eta.assign(last_block() + rows_, 0);
}

double ClassDescent::times(const Iterate& a, const Iterate& b) const {
  return kernels_.dot(a.eta.data(), b.eta.data(), last_block()) -
         kernels_.dot(&a.eta[last_block()], &b.eta[last_block()], rows_);
}

Index ClassDescent::class_of(Index j) const {
  Index k = 0;
  while (classes_[k].end <= j) ++k;
  return k;
}

void ClassDescent::look(Index k, const Iterate& point) const {
  kernels_.multiply_rows(classes_[k].across.memptr(), &point.eta[last_block()], rows_,
                         seen_.data());
  kernels_.add_scaled(1, &point.eta[k * rows_], rows_, seen_.data());
  kernels_.multiply_rows(classes_[k].gain.memptr(), seen_.data(), rows_, seen_.data());
}

void ClassDescent::add_seen(Index k, Iterate& point) const {
  kernels_.multiply_rows(classes_[k].gain.memptr(), seen_.data(), rows_, seen_.data());
  kernels_.add_scaled(1, seen_.data(), rows_, &point.eta[k * rows_]);
  kernels_.multiply_rows(classes_[k].across.memptr(), seen_.data(), rows_, seen_.data());
  kernels_.add_scaled(-1, seen_.data(), rows_, &point.eta[last_block()]);
}

// These two read only the rows of a sparse column.
double ClassDescent::score(Index j, const Iterate& point) const {
  const Index k = class_of(j);
  const Class& own = classes_[k];
  const PackedColumn& column = x_.columns[j];
  if (column.dense != nullptr) look(k, point);
  for (Index e = 0; column.dense == nullptr && e < column.count; ++e) {
    const Index i = column.rows[e];
    seen_[i] =
        own.gain[i] * (point.eta[k * rows_ + i] + own.across[i] * point.eta[last_block() + i]);
  }
  return members_[j].start_score - column.dot(kernels_, seen_.data());
}

void ClassDescent::set(Index j, double value, Iterate& point) const {
  const double step = value - std::exchange(point.at[j], value);
  const Index k = class_of(j);
  const Class& own = classes_[k];
  const PackedColumn& column = x_.columns[j];
  if (column.dense != nullptr) {
    std::fill(seen_.begin(), seen_.end(), 0);
    column.add_to(kernels_, step, seen_.data());
    add_seen(k, point);
  }
  for (Index e = 0; column.dense == nullptr && e < column.count; ++e) {
    const Index i = column.rows[e];
    const double change = step * column.values[e] * own.gain[i];
    point.eta[k * rows_ + i] += change;
    point.eta[last_block() + i] -= own.across[i] * change;
  }
}

double ClassDescent::cycle(bool forwards, double reach) {
  const auto count = static_cast<Index>(classes_.size());
  double fall = 0;
  for (Index turn = 0; turn < count; ++turn) {
    const Index k = forwards ? turn : count - 1 - turn;
    look(k, now_);
    seen_before_ = seen_;
    fall += cycle_over(classes_[k].first, classes_[k].end, seen_.data(), forwards, reach);
    kernels_.add_scaled(-1, seen_before_.data(), rows_, seen_.data());
    add_seen(k, now_);
  }
  return fall;
}

void ClassDescent::finish(double weight, const Slice& working_set, Estimate& estimate) const {
  double fall = -times(now_, now_);
  for (const Class& own : classes_) {
    // Without an intercept the centres are zero.
    for (Index j = own.first; j < own.end; ++j) {
      const Index place = working_set.coordinates[j];
      const double to = now_.at[j] / own.unit;
      const double change = to - std::exchange(estimate.at[place], to);
      estimate.at[working_set.coordinates[own.first]] -= change * x_.centres[j];
      estimate.score[place] =
          weight * own.unit * (members_[j].score + x_.centres[j] * members_[own.first].score);
      fall += 2 * change * own.unit * members_[j].start_score;
    }
  }
  estimate.deviance -= weight * fall;
}

}  // namespace fastirls
