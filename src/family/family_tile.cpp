#include "family/family_tile.h"

#include <cmath>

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

void FamilyTile::cover_idle(TileVector& x) const {
  Index used = 0;
  while (used < count_ && prior_[used] == 0) ++used;
  const double value = used < count_ ? x[used] : 0;
  for (const int i : idle_) x[i] = value;
  x.pad_with_last(count_);
}

void FamilyTile::load(Index first, Index count) {
  if (!response_.prior && count != count_) prior_.fill(1);
  first_ = first;
  count_ = count;
  read(response_.y, y_);
  if (response_.prior) {
    read(response_.prior, prior_);
    find_zeros(prior_, count, idle_);
    cover_idle(y_);
  }
  prior_.pad(count, 0);
  if (response_.offset) read(response_.offset, offset_);
  binary_ = family_.distribution == Distribution::binomial &&
            kernels_.all_binary(y_.data(), padded(count));
}

RowValues FamilyTile::rows(const Means& means) const {
  return {y_.data(),       prior_.data(),      means.eta.data(),
          means.mu.data(), means.slope.data(), means.variance.data()};
}

double FamilyTile::start_mean(double y, double trials) const {
  switch (family_.start_rule) {
    case StartRule::shifted:
      return y + family_.start_value;
    case StartRule::zeros_replaced:
      return y + static_cast<double>(y == 0) * family_.start_value;
    case StartRule::binomial:
      return (trials * y + 0.5) / (trials + 1);
    case StartRule::clamped:
      return std::clamp(y, family_.start_value, 1 - family_.start_value);
    default:
      return y;
  }
}

void FamilyTile::start_eta(TileVector& eta) {
  if (response_.eta_start) {
    read(response_.eta_start, eta);
    return;
  }
  const auto link = kernels_.of(family_.link).eta;
  if (binary_ && !response_.prior) {
    // Two distinct starting means need only two values of the link.
    std::fill_n(scratch_.data(), kWidestVector, start_mean(0, 1));
    scratch_[1] = start_mean(1, 1);
    link(scratch_.data(), kWidestVector, family_.link_parameter, spare_.data());
    const double gap = spare_[1] - spare_[0];
    eta.fill(spare_[0]);
    kernels_.add_scaled(gap, y_.data(), padded(count_), eta.data());
    return;
  }
  if (response_.trials) read(response_.trials, spare_);
  const TileVector& trials = response_.trials ? spare_ : prior_;
  for (Index i = 0; i < count_; ++i) scratch_[i] = start_mean(y_[i], trials[i]);
  scratch_.pad_with_last(count_);
  link(scratch_.data(), padded(count_), family_.link_parameter, eta.data());
}

void FamilyTile::evaluate(Means& means, const ExternalValues& external) const {
  if (!family_.native) {
    copy(external.mu, means.mu);
    copy(external.slope, means.slope);
    copy(external.variance, means.variance);
    return;
  }
  const Index rows = padded(count_);
  kernels_.of(family_.link)
      .mean(means.eta.data(), rows, family_.link_parameter, means.mu.data(), means.slope.data());
  kernels_.of(family_.distribution)
      .variance(means.mu.data(), rows, family_.parameter, means.variance.data());
}

void FamilyTile::unit_deviances(const TileVector& mu, TileVector& out) const {
  kernels_.of(binary_ ? Distribution::bernoulli : family_.distribution)
      .deviance(y_.data(), mu.data(), padded(count_), family_.parameter, out.data());
}

double FamilyTile::deviance(const Means& means, const ExternalValues& external) {
  if (family_.native) {
    unit_deviances(means.mu, scratch_);
    return weighted_total(scratch_);
  }
  copy(external.weighted_deviance, scratch_);
  double sum = 0;
  for (Index i = 0; i < count_; ++i) sum += scratch_[i];
  return sum;
}

double FamilyTile::deviance_at(double mu) {
  spare_.fill(mu);
  unit_deviances(spare_, scratch_);
  return weighted_total(scratch_);
}

void FamilyTile::derivatives(const Means& means, const ExternalValues& external,
                             TileVector& curvature, TileVector& growth) const {
  if (!family_.native) {
    copy(external.curvature, curvature);
    copy(external.growth, growth);
    return;
  }
  const Index rows = padded(count_);
  kernels_.of(family_.link)
      .curvature(means.eta.data(), means.mu.data(), rows, family_.link_parameter, curvature.data());
  kernels_.of(family_.distribution).growth(means.mu.data(), rows, family_.parameter, growth.data());
}

// As in stats::binomial, trials and successes are rounded, and the prior weights stand for the
// trials unless the response gave them.
double FamilyTile::binomial_likelihood(const Means& means, double deviance) {
  if (binary_ && !response_.prior) return -deviance / 2;
  TileVector weight;
  TileVector proportion;
  double saturated = 0;
  for (Index i = 0; i < count_; ++i) {
    const double trials = response_.trials ? response_.trials[first_ + i] : prior_[i];
    const double whole = std::nearbyint(trials);
    if (whole == 0 || prior_[i] == 0) continue;
    const double successes = std::nearbyint(trials * y_[i]);
    const double times = prior_[i] / trials;
    weight[i] = times * whole;
    proportion[i] = successes / whole;
    if (binary_) continue;
    saturated += times * (saturated_poisson(successes) + saturated_poisson(whole - successes) -
                          saturated_poisson(whole));
  }
  kernels_.of(Distribution::binomial)
      .deviance(proportion.data(), means.mu.data(), padded(count_), 0, scratch_.data());
  return saturated - kernels_.dot(weight.data(), scratch_.data(), count_) / 2;
}

FamilyTile::CountTerms FamilyTile::count_terms(double y) {
  constexpr Index kRemembered = 1024;
  small_counts_.resize(kRemembered);
  const Index slot = y < kRemembered ? static_cast<Index>(y) : 0;
  CountTerms fresh;
  CountTerms& terms = static_cast<double>(slot) == y ? small_counts_[slot] : fresh;
  if (std::isnan(terms.saturated)) {
    const double theta = family_.parameter;
    terms.saturated = saturated_poisson(y) + saturated_poisson(theta) -
                      saturated_poisson(y + theta) - std::log1p(y / theta);
    // The deviance leaves this term out.
    if (y > 0 && y < 1) terms.saturated -= y * std::log(y);
    terms.steps = polygamma_steps(theta, y);
  }
  return terms;
}

double FamilyTile::likelihood_term(const Means& means, double deviance) {
  double sum = 0;
  switch (family_.distribution) {
    case Distribution::binomial:
      return binomial_likelihood(means, deviance);
    case Distribution::poisson:
      for (Index i = 0; i < count_; ++i) sum += prior_[i] * saturated_poisson(y_[i]);
      return sum - deviance / 2;
    case Distribution::negative_binomial:
      for (Index i = 0; i < count_; ++i) sum += prior_[i] * count_terms(y_[i]).saturated;
      return sum - deviance / 2;
    case Distribution::gaussian:
      if (!response_.prior) return 0;
      kernels_.logarithms(prior_.data(), padded(count_), scratch_.data());
      for (Index i = 0; i < count_; ++i) sum += scratch_[i];
      return sum;
    default:
      kernels_.logarithms(y_.data(), padded(count_), scratch_.data());
      return weighted_total(scratch_);
  }
}

void FamilyTile::add_theta_terms(const Means& means, double& score, double& information) {
  double tile_score = 0;
  double tile_information = 0;
  for (Index i = 0; i < count_; ++i) {
    const PolygammaSteps steps = count_terms(y_[i]).steps;
    tile_score += prior_[i] * steps.digamma;
    tile_information -= prior_[i] * steps.trigamma;
  }
  kernels_.add_theta_terms(rows(means), padded(count_), family_.parameter, tile_score,
                           tile_information);
  score += tile_score;
  information += tile_information;
}

ResponseSummary summarise(const Response& response) {
  const Family unused;
  FamilyTile tile(unused, response);
  const TileVector ones(1);
  const auto dot = kernels().dot;
  ResponseSummary summary;
  for (Index first = 0; first < response.rows; first += kTileRows) {
    const Index count = std::min(kTileRows, response.rows - first);
    tile.load(first, count);
    const double* prior = tile.prior().data();
    summary.weight += dot(prior, ones.data(), count);
    summary.weighted_y += dot(prior, tile.y().data(), count);
    summary.rows_with_weight += static_cast<double>(count - static_cast<Index>(tile.idle().size()));
  }
  return summary;
}

}  // namespace fastirls
