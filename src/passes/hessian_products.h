// The Hessian products X'W(Xv) of some directions v, as part of a ProductPass.
#pragma once

#include "passes/pass.h"

namespace fastirls {

// The running sums hold one lane for each direction and predictor, each as long as those for X'v.
// Looking up a level costs the same for a vector of lanes as for one, so there they are
// interleaved.
class HessianProducts {
 public:
  HessianProducts(const Data& data, const std::vector<arma::vec>& directions, Index predictors)
      : design_(data.design),
        predictors_(predictors),
        length_(design_.sums_size(false)),
        lanes_(static_cast<Index>(directions.size()) * predictors),
        width_(predictors == 1 && lanes_ > kFewestInterleaved && design_.is_scattered()
                   ? kWidestVector
                   : 1),
        spreads_(sums_size()) {
    const Index p = design_.columns();
    for (Index lane = 0; lane < lanes_; ++lane) {
      const Index first = lane % predictors * p;
      const std::vector<double> spread =
          data.spread(directions[lane / predictors].subvec(first, first + p - 1));
      for (Index j = 0; j < length_; ++j) spreads_[place(lane, j)] = spread[j];
    }
  }

  Index sums_size() const { return (lanes_ + width_ - 1) / width_ * width_ * length_; }
  double work_per_row() const {
    return static_cast<double>(lanes_ * predictors_) * design_.work_per_row(false);
  }

  // The tile's weights must be padded with zeros.
  void add(Tile& tile, double* sums) const {
    if (width_ > 1) {
      const std::vector<ScatteredColumn> columns = tile.x->scattered();
      for (Index at = 0; at < sums_size(); at += width_ * length_)
        kernels().add_hessian_products(columns.data(), static_cast<Index>(columns.size()),
                                       tile.weight(), tile.count, &spreads_[at], sums + at);
      return;
    }
    double* u = tile.spare.data();
    for (Index lane = 0; lane < lanes_; ++lane) {
      const Index l = lane % predictors_;
      tile.x->multiply(&spreads_[lane * length_], u);
      pad(u, tile.count, 0);
      for (Index k = 0; k < predictors_; ++k) {
        kernels().multiply_rows(tile.weight(std::max(k, l), std::min(k, l)), u, padded(tile.count),
                                tile.scratch.data());
        tile.x->accumulate(nullptr, tile.scratch.data(), sums + (lane - l + k) * length_,
                           *tile.worker);
      }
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
  Index predictors_;
  Index length_;
  Index lanes_;
  Index width_;
  Buffer spreads_;
};

}  // namespace fastirls
