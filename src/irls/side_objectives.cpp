// The weights and scores of a tile for the objectives other than the likelihood.
#include "irls/tile_sweep.h"

namespace fastirls {
namespace {

// The loss sqrt(1 + t^2) - t on a row's margin t. It falls for ever, but only as 1 / 2t, so
// Newton's method multiplies a separated row's margin where on a likelihood it would add to it.
struct MarginLoss {
  explicit MarginLoss(double t) {
    const double root = std::sqrt(1 + t * t);
    value = t > 0 ? 1 / (root + t) : root - t;
    fall = value / root;
    curvature = 1 / (root * root * root);
  }

  double value;
  double fall;  // minus the derivative
  double curvature;
};

}  // namespace

// From a constant origin this is least squares towards that constant. Otherwise rows outside the
// target are pulled in, and the rest have a small weight that keeps the system regular.
void TileSweep::weigh_feasibility(const PreparedRequest& prepared, Sums& sums) {
  constexpr double kInsideWeight = 1e-6;
  const Request& request = prepared.request;
  const bool from_constant = request.at.origin == Origin::constant;
  locate(request.at, prepared.at, now_.eta);
  for (Index i = 0; i < count_; ++i) {
    v_[i] = w_[i] = 0;
    if (rows_.prior()[i] == 0) continue;
    const double eta = from_constant ? base_[i] : now_.eta[i];
    v_[i] = std::clamp(now_.eta[i], request.target.low, request.target.high) - eta;
    w_[i] = from_constant || v_[i] != 0 ? 1 : kInsideWeight;
    sums.totals[kDeviance] += v_[i] * v_[i];
    widen(sums.ranges[kEtaRange], {eta, eta});
  }
}

// Sets w to the prior weights, or to zero for the rows that are set aside.
void TileSweep::weigh_remaining_rows(const PreparedRequest& prepared) {
  std::copy_n(rows_.prior().data(), count_, w_.data());
  if (prepared.set_aside.empty()) return;
  x_->multiply(prepared.set_aside.data(), scratch_.data());
  for (Index i = 0; i < count_; ++i) {
    if (family_.side(rows_.y()[i]) * scratch_[i] > 1) w_[i] = 0;
  }
}

void TileSweep::weigh_overlap(const PreparedRequest& prepared, Sums& sums) {
  weigh_remaining_rows(prepared);
  TileVector& separated = spare_;
  separated.fill(prepared.directions.empty() ? 0 : 1);
  for (const std::vector<double>& direction : prepared.directions) {
    x_->multiply(direction.data(), scratch_.data());
    for (Index i = 0; i < count_; ++i) {
      if (!(family_.side(rows_.y()[i]) * scratch_[i] > 1)) separated[i] = 0;
    }
  }
  TileVector& eta = now_.eta;
  x_->multiply(prepared.at.spread.data(), eta.data());
  for (Index i = 0; i < count_; ++i) {
    v_[i] = 0;
    if (w_[i] == 0) continue;
    w_[i] *= 1 - separated[i];
    v_[i] = -w_[i] * eta[i];
    sums.totals[kDeviance] -= v_[i] * eta[i];
    sums.totals[kChosenRows] += separated[i];
    widen(sums.ranges[kEtaRange], {eta[i], eta[i]});
    if (separated[i] == 0) widen(sums.ranges[kMuRange], {eta[i], eta[i]});
  }
}

// Separation depends only on X and on each row's side, so the offset and the size of the weights
// are left out. A row with no side is held near zero by a square.
void TileSweep::weigh_balance(const PreparedRequest& prepared, Sums& sums) {
  weigh_remaining_rows(prepared);
  const bool compare = prepared.request.compare;
  TileVector& eta = now_.eta;
  x_->multiply(prepared.at.spread.data(), eta.data());
  if (compare) x_->multiply(prepared.previous.spread.data(), before_.eta.data());
  for (Index i = 0; i < count_; ++i) {
    v_[i] = 0;
    if (w_[i] == 0) continue;
    widen(sums.ranges[kEtaRange], {eta[i], eta[i]});
    const int side = family_.side(rows_.y()[i]);
    if (side == 0) {
      sums.totals[kDeviance] += eta[i] * eta[i];
      v_[i] = -eta[i];
      w_[i] = 1;
      continue;
    }
    const MarginLoss loss(side * (compare ? before_.eta[i] : eta[i]));
    sums.totals[kDeviance] += 2 * loss.value;
    v_[i] = side * loss.fall;
    w_[i] = loss.curvature;
    if (!compare) continue;
    const double share = w_[i] * (eta[i] - before_.eta[i]) / v_[i];
    widen(sums.ranges[kShare], {share, share});
  }
}

// Let q be the variance of a row's eta. Moving that eta by d costs about d^2 / q in deviance, and
// giving the row a weight near 1 gains about log q in log det X'WX; a row's rank is the difference.
// A row that is fitted almost perfectly is moved to where it has weight, and any other far out.
void TileSweep::weigh_influence(const PreparedRequest& prepared, Sums& sums) {
  constexpr double kFarthest = 36;
  const Request& request = prepared.request;
  locate(request.at, prepared.at, now_.eta);
  prepared.leverage->evaluate(*x_, count_, expanded_, scratch_.data());
  const double centre = request.at.constant;
  for (Index i = 0; i < count_; ++i) {
    v_[i] = w_[i] = 0;
    const int side = family_.side(rows_.y()[i]);
    const double q = scratch_[i];
    if (side == 0 || !(q * rows_.prior()[i] > 1)) continue;
    const double far =
        std::min(kFarthest, side > 0 ? family_.unclamped.high : -family_.unclamped.low);
    const double out = side * (now_.eta[i] - centre);
    const bool fitted = out > far / 9;
    const double rank = std::log(q * rows_.prior()[i]) - (fitted ? out * out / q : 0);
    if (rank < request.rank) widen(sums.ranges[kNextRank], {rank, rank});
    if (rank != request.rank) continue;
    v_[i] = side * (fitted ? -out : far / 2 - out) / q;
    ++sums.totals[kChosenRows];
  }
}

}  // namespace fastirls
