// The Hessian products X'W(Xv) of some directions v, as part of a ProductPass.
#pragma once

#include "passes/pass.h"

namespace fastirls {

// The running sums hold one lane for each direction, each as long as those for X'v.
// Looking up a level costs the same for a vector of lanes as for one, so there they are
// interleaved.
class HessianProducts {
 public:
  HessianProducts(const Data& data, const std::vector<arma::vec>& directions)
      : design_(data.design),
        length_(design_.sums_size(false)),
        lanes_(static_cast<Index>(directions.size())),
        width_(lanes_ > kFewestInterleaved && design_.is_scattered() ? kWidestVector : 1),
        spreads_(sums_size()) {
    for (Index lane = 0; lane < lanes_; ++lane) {
      const std::vector<double> spread = data.spread(directions[lane]);
      for (Index j = 0; j < length_; ++j) spreads_[place(lane, j)] = spread[j];
    }
  }

  Index sums_size() const { return (lanes_ + width_ - 1) / width_ * width_ * length_; }
  double work_per_row() const { return static_cast<double>(lanes_) * design_.work_per_row(false); }

  // The tile's weights must be padded with zeros.
  void add(Tile& tile, double* sums) const {
    if (width_ > 1) {
      const std::vector<ScatteredColumn>& columns = tile.x->regressors().scattered();
      for (Index at = 0; at < sums_size(); at += width_ * length_)
        kernels().add_hessian_products(columns.data(), static_cast<Index>(columns.size()),
                                       tile.weight(), tile.count, &spreads_[at], sums + at);
      return;
    }
    if (lanes_ == 0) return;
    const Index predictors = tile.predictors;
    const Index rows = padded(tile.count);
    tile.linear.resize(2 * predictors * kTileRows);
    const auto u = [&](Index k) { return &tile.linear[k * kTileRows]; };
    for (Index lane = 0; lane < lanes_; ++lane) {
      tile.x->multiply(&spreads_[lane * length_], u(0));
      for (Index k = 0; k < predictors; ++k) pad(u(k), tile.count, 0);
      for (Index k = 0; k < predictors; ++k) {
        double* weighted = u(predictors + k);
        kernels().multiply_rows(tile.weight(k, 0), u(0), rows, weighted);
        for (Index l = 1; l < predictors; ++l) {
          const double* w = tile.weight(std::max(k, l), std::min(k, l));
          for (Index i = 0; i < rows; ++i) weighted[i] += w[i] * u(l)[i];
        }
      }
      tile.x->accumulate(nullptr, u(predictors), sums + lane * length_, *tile.worker);
    }
  }

  std::vector<double> collect(const double* sums) const {
    std::vector<double> hessian_products(lanes_ * design_.columns());
    for (Index lane = 0; lane < lanes_; ++lane) {
      std::vector<double> own(length_);
      for (Index j = 0; j < length_; ++j) own[j] = sums[place(lane, j)];
      design_.collect(own.data(), &hessian_products[lane * design_.columns()], nullptr);
    }
    return hessian_products;
  }

 private:
  // A vector of lanes costs about as much as this many single ones.
  static constexpr Index kFewestInterleaved = 2;

  Index place(Index lane, Index j) const {
    return (lane / width_ * length_ + j) * width_ + lane % width_;
  }

  const Design& design_;
  Index length_;
  Index lanes_;
  Index width_;
  Buffer spreads_;
};

}  // namespace fastirls
