// The pass that turns the rows' scores v and weights W into X'v and X'WX.
#pragma once

#include "algebra/householder.h"
#include "passes/rows.h"

namespace fastirls {

// Nothing; X'v alone; or with X'WX as a matrix, as one of single precision or as QR triangles; or
// with W itself.
enum class Products : std::uint8_t { none, score, gram, rough_gram, triangles, weights };

// A loss near a point.
struct Quadratic {
  std::vector<double> score;
  Gram gram;
  // Of sqrt(|w|) [X, v / w], for the rows with positive and with negative weights.
  QrTriangle positive;
  QrTriangle negative;
  // X'W(Xv) for each of the pass's directions v.
  std::vector<double> hessian_products;
  LocalArray weights;
};

bool is_finite(const Quadratic& quadratic);

inline void merge(Gram& to, Gram& from, const Executor& executor) {
  if (to.values.empty()) std::swap(to, from);
  for (std::size_t k = 0; k < from.shifts.size(); ++k)
    from.reshift(from.shifts[k], to.shifts.at(k).amount);
  merge(to.values, from.values, executor);
}

// A sweep that a solver puts in the place of a ProductPass's, so as to sum more on the same tiles.
using SolverSweep = std::shared_ptr<const std::function<Sweep<Quadratic>(const Data&)>>;

struct ProductPass {
  Products products = Products::score;
  std::vector<arma::vec> directions = {};
  SolverSweep solver_sweep = nullptr;

  using Result = Quadratic;
  static std::string name() { return "products"; }
  Sweep<Result> on(const Data& data) const;
};

// The layout of ColumnTile::multiply_lanes(), for any number of lanes: a table for each group of
// `width`, and within it one for each of some `owners`.
struct LaneTables {
  const Design& design;
  Index lanes;
  Index owners = 1;
  Index width = kWidestVector;
  Index places = design.sums_size(false);

  Index size() const { return (lanes + width - 1) / width * width * owners * places; }
  Index at(Index lane, Index place = 0) const {
    return (lane / width * owners * places + place) * width + lane % width;
  }
  void set(Index lane, Index owner, const std::vector<double>& spread, Buffer& table) const {
    for (Index j = 0; j < places; ++j) table[at(lane, owner * places + j)] = spread[j];
  }
  // As Design::collect(), for the sums of one lane.
  void collect(Index lane, const double* sums, double* score) const {
    std::vector<double> own(places);
    for (Index j = 0; j < places; ++j) own[j] = sums[at(lane, j)];
    design.collect(own.data(), score, nullptr);
  }
};

}  // namespace fastirls
