#include "irls/tile_sweep.h"

#include "algebra/householder.h"

namespace fastirls {

TileSweep::TileSweep(const Design& design, const Family& family, const Response& response,
                     const Outputs& outputs)
    : family_(family),
      outputs_(outputs),
      columns_(design.columns()),
      x_(design.make_tile()),
      rows_(family, response) {}

void TileSweep::add(const PreparedRequest& prepared, Index first, Index count, Sums& sums,
                    double* products, Worker& worker) {
  first_ = first;
  count_ = count;
  rows_.load(first, count);
  if (!rows_.all_idle()) add_used_rows(prepared, sums, products, worker);
  if (prepared.request.finish && outputs_.eta != nullptr && !rows_.idle().empty())
    write_idle_rows(prepared.at);
}

void TileSweep::add_used_rows(const PreparedRequest& prepared, Sums& sums, double* products,
                              Worker& worker) {
  const Request& request = prepared.request;
  x_->load(first_, count_);
  if (!rows_.idle().empty()) x_->silence(rows_.idle());
  switch (request.objective) {
    case Objective::likelihood:
      weigh_likelihood(prepared, sums);
      break;
    case Objective::feasibility:
      weigh_feasibility(prepared, sums);
      break;
    case Objective::overlap:
      weigh_overlap(prepared, sums);
      break;
    case Objective::balance:
      weigh_balance(prepared, sums);
      break;
    case Objective::influence:
      weigh_influence(prepared, sums);
      break;
  }
  w_.pad(count_, 0);
  v_.pad(count_, 0);

  if (request.products == Products::none) return;
  x_->accumulate(request.products == Products::gram ? w_.data() : nullptr, v_.data(), products,
                 worker);
  if (request.products != Products::triangle) return;
  absorb(1, sums.triangle, worker);
  if (std::any_of(w_.data(), w_.data() + count_, [](double w) { return w < 0; })) {
    absorb(-1, sums.negative_triangle, worker);
  }
}

void TileSweep::predict(const PreparedPosition& prepared, TileVector& eta) {
  if (prepared.zero) {
    eta.fill(0);
  } else {
    x_->multiply(prepared.spread.data(), eta.data());
  }
  kernels_.add_scaled(1, rows_.offset().data(), padded(count_), eta.data());
}

void TileSweep::locate(const Position& position, const PreparedPosition& prepared,
                       TileVector& eta) {
  TileVector& linear = position.origin == Origin::coefficients ? eta : base_;
  predict(prepared, linear);
  rows_.cover_idle(linear);
  if (position.origin == Origin::response) {
    rows_.start_eta(eta);
    rows_.cover_idle(eta);
  }
  if (position.origin == Origin::constant) eta.fill(position.constant);
}

// A row of zero weight gets what the fit predicts for it, whether or not that is a valid mean.
void TileSweep::write_idle_rows(const PreparedPosition& prepared) {
  x_->load(first_, count_);
  predict(prepared, now_.eta);
  rows_.evaluate(now_, prepared.external);
  for (const int i : rows_.idle()) {
    const double mu = std::isnan(now_.eta[i]) ? kNaN : now_.mu[i];
    outputs_.eta[first_ + i] = now_.eta[i];
    outputs_.mu[first_ + i] = mu;
    outputs_.residuals[first_ + i] = (rows_.own_y(i) - mu) / now_.slope[i];
    outputs_.weights[first_ + i] = 0;
  }
}

void TileSweep::weigh_likelihood(const PreparedRequest& prepared, Sums& sums) {
  const Request& request = prepared.request;
  const Index rows = padded(count_);
  locate(request.at, prepared.at, now_.eta);
  rows_.evaluate(now_, prepared.at.external);
  const double deviance = rows_.deviance(now_, prepared.at.external);
  WorkingTotals totals;
  family_kernels().working(rows_.rows(now_), rows, w_.data(), v_.data(), totals);
  sums.totals[kDeviance] += deviance;
  sums.totals[kPearson] += totals.pearson;
  sums.totals[kSize] += totals.size;
  widen(sums.ranges[kEtaRange], totals.eta);
  widen(sums.ranges[kMuRange], totals.mu);
  if (totals.eta.low < family_.unclamped.low || totals.eta.high > family_.unclamped.high)
    penalise_clamped_rows(sums);

  if (request.at.origin != Origin::coefficients) {
    // The step must also cover the gap between eta and what the coefficients give.
    kernels_.add_scaled(-1, now_.eta.data(), rows, base_.data());
    kernels_.multiply_rows(w_.data(), base_.data(), rows, base_.data());
    kernels_.add_scaled(-1, base_.data(), rows, v_.data());
  }
  if (request.observed || prepared.leverage) {
    rows_.differentiate(now_, prepared.at.external);
  }
  if (request.observed) {
    // Minus the derivative of v = prior (y - mu) slope / V(mu).
    for (Index i = 0; i < count_; ++i)
      w_[i] -= v_[i] * (now_.curvature[i] - now_.slope[i] * now_.growth[i]);
  }
  if (prepared.leverage) adjust_for_bias(*prepared.leverage);
  if (request.barrier.weight > 0) add_barrier(request.barrier, sums);
  if (request.theta_terms) {
    sums.totals[kThetaScore] += rows_.count_sum(digamma_step);
    sums.totals[kThetaInformation] -= rows_.count_sum(trigamma_step);
    family_kernels().add_theta_terms(rows_.rows(now_), rows, family_.parameter,
                                     sums.totals[kThetaScore], sums.totals[kThetaInformation]);
  }
  if (request.compare || request.finish) compare(prepared, sums);
  if (request.finish) finish(request, sums);
}

// Firth's adjustment adds half the leverage times the link's curvature to a row's score. For a
// proportion it acts like that many extra trials, and a step that counts them does not overshoot.
void TileSweep::adjust_for_bias(const RowForm& form) {
  form.evaluate(*x_, count_, expanded_, scratch_.data());
  for (Index i = 0; i < count_; ++i) {
    const double leverage = w_[i] * scratch_[i];
    v_[i] += leverage * now_.curvature[i] / 2;
    if (family_.proportions) w_[i] += leverage * now_.slope[i] * now_.slope[i] / now_.variance[i];
  }
}

// Where the link holds the mean at the wrong limit, the objective must go on rising as the score
// says, or a step could sacrifice the row at no further cost.
void TileSweep::penalise_clamped_rows(Sums& sums) {
  for (Index i = 0; i < count_; ++i) {
    const double eta = now_.eta[i];
    if (eta < family_.unclamped.low)
      sums.totals[kPenalty] += 2 * rows_.prior()[i] * rows_.y()[i] * (family_.unclamped.low - eta);
    if (eta > family_.unclamped.high)
      sums.totals[kPenalty] +=
          2 * rows_.prior()[i] * (1 - rows_.y()[i]) * (eta - family_.unclamped.high);
  }
}

void TileSweep::add_barrier(const Barrier& barrier, Sums& sums) {
  for (const double sign : {1.0, -1.0}) {
    const double end = sign > 0 ? family_.eta.low : family_.eta.high;
    if (std::isinf(end)) continue;
    for (Index i = 0; i < count_; ++i) {
      const double near = 1 / (sign * (now_.eta[i] - end));
      const double far = 1 / (sign * (now_.eta[i] - end) + barrier.reach);
      scratch_[i] = 1;
      if (rows_.prior()[i] == 0) continue;
      scratch_[i] = near / far;
      v_[i] += sign * barrier.weight * (near - far);
      w_[i] += barrier.curvature * (near - far) * (near + far);
    }
    kernels_.logarithms(scratch_.data(), padded(count_), scratch_.data());
    for (Index i = 0; i < count_; ++i) sums.totals[kPenalty] += 2 * barrier.weight * scratch_[i];
  }
}

void TileSweep::compare(const PreparedRequest& prepared, Sums& sums) {
  locate(prepared.request.previous, prepared.previous, before_.eta);
  rows_.evaluate(before_, prepared.previous.external);
  if (!family_.can_separate()) return;
  const double share =
      family_kernels().largest_share(rows_.rows(before_), now_.eta.data(), padded(count_),
                                     family_.zero_side != 0, family_.one_side != 0);
  widen(sums.ranges[kShare], {share, share});
}

void TileSweep::finish(const Request& request, Sums& sums) {
  const Index rows = padded(count_);
  TileVector& weights = curvature_;
  TileVector& residuals = scratch_;
  WorkingTotals unused;
  family_kernels().working(rows_.rows(before_), rows, weights.data(), spare_.data(), unused);
  family_kernels().working_residuals(rows_.rows(now_), rows, residuals.data());
  kernels_.multiply_rows(weights.data(), residuals.data(), rows, spare_.data());
  sums.totals[kLaggedPearson] += kernels_.dot(spare_.data(), residuals.data(), count_);
  if (outputs_.eta != nullptr) {
    std::copy_n(now_.eta.data(), count_, outputs_.eta + first_);
    std::copy_n(now_.mu.data(), count_, outputs_.mu + first_);
    std::copy_n(residuals.data(), count_, outputs_.residuals + first_);
    std::copy_n(weights.data(), count_, outputs_.weights + first_);
  }
  if (!family_.native()) return;
  sums.totals[kNullDeviance] += rows_.deviance_at(request.null_mean);
  if (family_.has_likelihood) sums.totals[kLikelihood] += rows_.likelihood_terms(now_);
}

// Adds the rows whose weights have this sign to a QR triangle of sqrt(|w|) [X, v / w].
void TileSweep::absorb(double sign, std::vector<double>& triangle, Worker& worker) {
  const Index size = columns_ + 1;
  const Index rows = padded(count_);
  triangle.resize(size * size);
  expanded_.resize(size * kTileStride);
  x_->expand(expanded_.data());
  double* z = expanded_.data() + columns_ * kTileStride;
  for (Index i = 0; i < rows; ++i) {
    scratch_[i] = sign * w_[i] < 0 ? 0 : std::sqrt(sign * w_[i]);
    z[i] = scratch_[i] > 0 ? v_[i] / scratch_[i] : 0;
  }
  for (Index j = 0; j < columns_; ++j) {
    double* column = expanded_.data() + j * kTileStride;
    kernels_.multiply_rows(column, scratch_.data(), rows, column);
  }
  absorb_rows(triangle.data(), size, expanded_.data(), kTileStride, rows, worker);
}

}  // namespace fastirls
