// Where a model is evaluated, and the linear predictor and the means there.
#pragma once

#include "passes/rows.h"

namespace fastirls {

// Where eta comes from. With the last two, the coefficients are only the base of the next step.
// With `tile`, an earlier pass has multiplied by them already, for a native family.
enum class Origin : std::uint8_t { coefficients, tile, response, constant };

struct Position {
  arma::vec coefficients;
  Origin origin = Origin::coefficients;
  double constant = 0;

  bool operator==(const Position& other) const {
    return origin == other.origin && constant == other.constant &&
           arma::approx_equal(coefficients, other.coefficients, "absdiff", 0.0);
  }
};

inline void add_offset(const Tile& tile, TileVector& eta) {
  kernels().add_scaled(1, tile.rows.offset().data(), padded(tile.count), eta.data());
}

// The offset plus X b.
class LinearPredictor {
 public:
  LinearPredictor(const Data& data, const arma::vec& b)
      : spread_(data.spread(b)), zero_(!arma::any(b)) {}

  void operator()(Tile& tile, TileVector& eta) const {
    if (zero_) {
      eta.fill(0);
    } else {
      tile.x->multiply(spread_.data(), eta.data());
    }
    add_offset(tile, eta);
  }

 private:
  std::vector<double> spread_;
  bool zero_;
};

// The means at a position. A family that is not native is asked here for all the rows at once,
// since a user's link may hold a vector with a value for each.
struct MeanPredictor {
  MeanPredictor(const Data& data, const Position& position, bool derivatives)
      : at(position), linear(data, position.coefficients) {
    if (data.family.native()) return;
    const Response& response = data.response;
    std::vector<double> eta(response.rows, at.constant);
    if (at.origin == Origin::coefficients) {
      multiply_design(data.design, at.coefficients.memptr(), data.executor, eta.data());
      for (Index i = 0; response.offset && i < response.rows; ++i) eta[i] += response.offset[i];
    }
    for (Index i = 0; at.origin == Origin::response && i < response.rows; ++i)
      eta[i] = response.eta_start[i];
    external = data.family.external(eta, derivatives);
  }

  void operator()(Tile& tile, Means& means, const Domain& within = {}) const {
    if (at.origin == Origin::coefficients) linear(tile, means.eta);
    if (at.origin == Origin::tile) add_offset(tile, means.eta);
    if (at.origin == Origin::response) tile.rows.start_eta(means.eta);
    if (at.origin == Origin::constant) means.eta.fill(at.constant);
    if (within.bounded()) kernels().confine(within, padded(tile.count), means.eta.data());
    tile.rows.cover_zero_weight(means.eta.data());
    tile.rows.evaluate(means, external);
  }

  const Position& at;
  LinearPredictor linear;
  ExternalValues external;
};

}  // namespace fastirls
