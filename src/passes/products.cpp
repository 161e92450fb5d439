#include "passes/products.h"

namespace fastirls {
namespace {

// Adds to a triangle the rows whose weights have this sign.
void add_to_triangle(Tile& tile, Index p, double sign, QrTriangle& triangle) {
  const Index rows = padded(tile.count);
  const double* w = tile.weight();
  const double* v = tile.score();
  tile.expanded.resize((p + 1) * kTileStride);
  double* root = tile.scratch.data();
  double* z = &tile.expanded[p * kTileStride];
  for (Index i = 0; i < rows; ++i) {
    root[i] = sign * w[i] < 0 ? 0 : std::sqrt(sign * w[i]);
    z[i] = root[i] > 0 ? v[i] / root[i] : 0;
  }
  tile.x->expand(root, tile.expanded.data());
  triangle.add_rows(tile.expanded.data(), kTileStride, p + 1, rows, *tile.worker);
}

// Adds X'W(Xv) for the direction v in each lane. The tile's weights must be padded with zeros.
void add_hessian_products(Tile& tile, const LaneTables& tables, const Buffer& spreads,
                          double* sums) {
  if (tables.width > 1) {
    const std::vector<ScatteredColumn>& columns = tile.x->regressors().scattered();
    for (Index lane = 0; lane < tables.lanes; lane += tables.width)
      kernels().add_hessian_products(columns.data(), static_cast<Index>(columns.size()),
                                     tile.weight(), tile.count, &spreads[tables.at(lane)],
                                     sums + tables.at(lane));
    return;
  }
  const Index predictors = tile.predictors;
  const Index rows = padded(tile.count);
  tile.linear.resize(2 * predictors * kTileRows);
  const auto u = [&](Index k) { return &tile.linear[k * kTileRows]; };
  for (Index lane = 0; lane < tables.lanes; ++lane) {
    tile.x->multiply(&spreads[tables.at(lane)], u(0));
    for (Index k = 0; k < predictors; ++k) pad(u(k), tile.count, 0);
    for (Index k = 0; k < predictors; ++k) {
      double* weighted = u(predictors + k);
      kernels().multiply_rows(tile.weight(k, 0), u(0), rows, weighted);
      for (Index l = 1; l < predictors; ++l) {
        const double* w = tile.weight(std::max(k, l), std::min(k, l));
        for (Index i = 0; i < rows; ++i) weighted[i] += w[i] * u(l)[i];
      }
    }
    tile.x->accumulate(nullptr, u(predictors), sums + tables.at(lane), *tile.worker);
  }
}

}  // namespace

bool is_finite(const Quadratic& quadratic) {
  const auto finite = [](const std::vector<double>& x) {
    return kernels().all_finite({x.data(), nullptr}, static_cast<Index>(x.size()));
  };
  return finite(quadratic.score) && finite(quadratic.gram.values) &&
         finite(quadratic.positive.values) && finite(quadratic.hessian_products);
}

// The running sums are laid out by the design. The Hessian products follow.
Sweep<Quadratic> ProductPass::on(const Data& data) const {
  if (products == Products::none) return {[](Tile&, Quadratic&) {}};
  if (solver_sweep) return (*solver_sweep)(data);
  const Design& design = data.design;
  const Index p = design.columns();
  if (products == Products::triangles && design.predictors() > 1)
    throw std::logic_error("QR is for one linear predictor");
  const bool with_gram = products == Products::gram || products == Products::rough_gram;
  const bool rough = products == Products::rough_gram && design.has_rough_gram();
  const auto accumulate = rough ? &DesignTile::accumulate_roughly : &DesignTile::accumulate;
  const Index own_sums = padded(design.sums_size(with_gram));
  // Looking up a level costs the same for a vector of lanes as for one, so there the directions are
  // interleaved. A vector of lanes costs about as much as this many single ones.
  constexpr Index kFewestInterleaved = 2;
  const auto lanes = static_cast<Index>(directions.size());
  const LaneTables tables{design, lanes, 1,
                          lanes > kFewestInterleaved && design.is_scattered() ? kWidestVector : 1};
  const auto spreads = std::make_shared<Buffer>(tables.size());
  for (Index lane = 0; lane < lanes; ++lane)
    tables.set(lane, 0, data.spread(directions[lane]), *spreads);
  const std::shared_ptr<Buffer> weights =
      products == Products::weights ? data.row_array() : nullptr;

  Sweep<Quadratic> sweep{[=](Tile& tile, Quadratic& result) {
    for (Index k = 0; k < tile.predictors; ++k) {
      pad(tile.score(k), tile.count, 0);
      for (Index l = 0; l <= k; ++l) pad(tile.weight(k, l), tile.count, 0);
    }
    const double* w = tile.weight();
    (*tile.x.*accumulate)(with_gram ? w : nullptr, tile.score(), tile.sums, *tile.worker);
    if (weights) std::copy_n(w, tile.count, weights->data() + tile.first);
    if (lanes > 0) add_hessian_products(tile, tables, *spreads, tile.sums + own_sums);
    if (products != Products::triangles) return;
    add_to_triangle(tile, p, 1, result.positive);
    if (*std::min_element(w, w + tile.count) < 0) add_to_triangle(tile, p, -1, result.negative);
  }};
  sweep.sums = own_sums + tables.size();
  sweep.work =
      design.work_per_row(with_gram) + static_cast<double>(lanes - 1) * design.work_per_row(false);
  if (products == Products::triangles) {
    // In units of the triangle's size, a row costs four multiply-adds. A merge costs as much as p
    // rows, which for this many columns is what Segments allows for adding one number.
    constexpr Index kRowWork = 4;
    constexpr Index kColumnsPerSum = 100;
    sweep.work += static_cast<double>(kRowWork * p * p);
    sweep.merging = p * p * (1 + p / kColumnsPerSum);
  }
  sweep.collect = [=, &design](const double* sums, Quadratic& result) {
    result.hessian_products.assign(lanes * p, 0);
    for (Index lane = 0; lane < lanes; ++lane)
      tables.collect(lane, sums + own_sums, &result.hessian_products[lane * p]);
    result.weights = weights;
    result.score.assign(p, 0);
    if (with_gram) result.gram = zero_gram(design.shape());
    design.collect(sums, result.score.data(), with_gram ? &result.gram : nullptr);
  };
  return sweep;
}

}  // namespace fastirls
