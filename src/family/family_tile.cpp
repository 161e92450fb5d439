#include "family/family_tile.h"

#include <cmath>
#include <numeric>

namespace fastirls {

void FamilyTile::read(Numbers from, TileVector& to) const {
  kernels_.read(from.from(first_), count_, 0, 1, to.data());
  to.pad_with_last(count_);
}

void FamilyTile::copy(const std::vector<double>& from, TileVector& to) const {
  if (from.empty()) {
    to.fill(kNaN);
  } else {
    read({from.data(), nullptr}, to);
  }
}

double FamilyTile::weighted_total(const TileVector& x) const {
  double sum = kernels_.dot(prior_.data(), x.data(), padded(count_));
  if (!std::isnan(sum)) return sum;
  // An infinite term must not meet the zero weight of a row that repeats it.
  sum = 0;
  for (Index i = 0; i < count_; ++i) sum += prior_[i] == 0 ? 0 : prior_[i] * x[i];
  return sum;
}

void FamilyTile::cover_zero_weight(double* x) const {
  Index used = 0;
  while (used < count_ && prior_[used] == 0) ++used;
  const double value = used < count_ ? x[used] : 0;
  for (const int i : zero_weight_) x[i] = value;
  pad(x, count_, x[count_ - 1]);
}

void FamilyTile::load_prior() {
  if (response_.prior) {
    read(response_.prior, prior_);
    const bool may_have_zeros = !(kernels_.range_of(prior_.data(), padded(count_)).low > 0);
    find_zeros(prior_, may_have_zeros ? count_ : 0, zero_weight_);
  } else if (count_ > unit_weights_) {
    std::fill(&prior_[unit_weights_], &prior_[kTileRows], 1);
    zero_weight_.clear();
  }
  unit_weights_ = response_.prior ? 0 : count_;
  left_out_ = 0;
  pad(prior_.data(), count_, 0);
}

void FamilyTile::load(Index first, Index count) {
  first_ = first;
  count_ = count;
  load_prior();
  if (response_.y) read(response_.y, y_);
  if (response_.prior) cover_zero_weight(y_.data());
  if (response_.offset) read(response_.offset, offset_);
  binary_ = family_.proportions && family_kernels().all_binary(y_.data(), padded(count));
}

void FamilyTile::leave_out(int fold) {
  if (fold == left_out_) return;
  load_prior();
  if (fold == 0) return;
  const int* folds = response_.folds + first_;
  zero_weight_.resize(count_);
  Index found = 0;
  for (int i = 0; i < count_; ++i) {
    zero_weight_[found] = i;
    found += int{(folds[i] == std::abs(fold)) == (fold > 0)} | int{prior_[i] == 0};
  }
  zero_weight_.resize(found);
  for (const int i : zero_weight_) prior_[i] = 0;
  unit_weights_ = 0;
  left_out_ = fold;
}

void FamilyTile::remove_weight(Index i) {
  prior_[i] = 0;
  unit_weights_ = 0;
}

RowValues FamilyTile::rows(const Means& means) const {
  return {y_.data(),       prior_.data(),      means.eta.data(),
          means.mu.data(), means.slope.data(), means.variance.data()};
}

// As in stats::binomial, the prior weights stand for the trials unless the response gave them.
const TileVector& FamilyTile::trials() {
  if (!response_.trials) return prior_;
  read(response_.trials, spare_);
  cover_zero_weight(spare_.data());
  return spare_;
}

void FamilyTile::start_eta(TileVector& eta) {
  const auto start_from = [this](const double* y, const double* trials, Index rows, double* out) {
    family_.distribution->start(y, trials, rows, out);
    family_.link->eta(out, rows, family_.link_parameter, out);
  };
  if (response_.eta_start) {
    read(response_.eta_start, eta);
  } else if (binary_ && !response_.prior) {
    // Two distinct starting means need only two values of the link.
    double ends[kWidestVector] = {0, 1};
    const double one_trial[kWidestVector] = {1, 1};
    start_from(ends, one_trial, kWidestVector, ends);
    eta.fill(ends[0]);
    kernels_.add_scaled(ends[1] - ends[0], y_.data(), padded(count_), eta.data());
  } else {
    start_from(y_.data(), trials().data(), padded(count_), eta.data());
  }
}

void FamilyTile::evaluate(Means& means, const ExternalValues& external) const {
  if (!family_.native()) {
    copy(external.mu, means.mu);
    copy(external.slope, means.slope);
    copy(external.variance, means.variance);
    return;
  }
  const Index rows = padded(count_);
  family_.link->mean(means.eta.data(), rows, family_.link_parameter, means.mu.data(),
                     means.slope.data());
  family_.distribution->variance(means.mu.data(), rows, family_.parameter, means.variance.data());
}

void FamilyTile::differentiate(Means& means, const ExternalValues& external) const {
  if (!family_.native()) {
    copy(external.curvature, means.curvature);
    copy(external.growth, means.growth);
    return;
  }
  const Index rows = padded(count_);
  family_.link->curvature(means.eta.data(), means.mu.data(), rows, family_.link_parameter,
                          means.curvature.data());
  family_.distribution->growth(means.mu.data(), rows, family_.parameter, means.growth.data());
}

void FamilyTile::unit_deviances(const TileVector& mu, TileVector& out) const {
  const Distribution& distribution = *family_.distribution;
  (binary_ ? distribution.binary_deviance : distribution.deviance)(
      y_.data(), mu.data(), padded(count_), family_.parameter, out.data());
}

double FamilyTile::total_deviance(const TileVector& mu) {
  if (binary_ && !response_.prior) {
    const double total =
        family_kernels().binary_deviance(y_.data(), prior_.data(), mu.data(), padded(count_));
    if (!std::isnan(total)) return total;
  }
  unit_deviances(mu, scratch_);
  return weighted_total(scratch_);
}

double FamilyTile::deviance(const Means& means, const ExternalValues& external) {
  if (family_.native()) return total_deviance(means.mu);
  copy(external.weighted_deviance, scratch_);
  for (const int i : zero_weight_) scratch_[i] = 0;
  return std::accumulate(scratch_.data(), scratch_.data() + count_, 0.0);
}

double FamilyTile::deviance_at(double mu) {
  spare_.fill(mu);
  return total_deviance(spare_);
}

double FamilyTile::likelihood_terms(const Means& means) {
  return family_.distribution->likelihood_terms(
      {y_.data(), prior_.data(), trials().data(), means.mu.data(), padded(count_),
       static_cast<bool>(response_.prior), binary_, memo_},
      family_.parameter);
}

ResponseSummary summarise(const Response& response) {
  const Family unused;
  FamilyTile tile(unused, response);
  return summarise(tile, response.rows);
}

ResponseSummary summarise(FamilyTile& tile, Index rows) {
  static const TileVector ones(1);
  const auto dot = kernels().dot;
  ResponseSummary summary;
  for (Index first = 0; first < rows; first += kTileRows) {
    const Index count = std::min(kTileRows, rows - first);
    tile.load(first, count);
    const double* prior = tile.prior().data();
    summary.weight += dot(prior, ones.data(), count);
    summary.weighted_y += dot(prior, tile.y().data(), count);
    summary.rows_with_weight +=
        static_cast<double>(count - static_cast<Index>(tile.zero_weight().size()));
  }
  return summary;
}

}  // namespace fastirls
