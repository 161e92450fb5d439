#include "passes/projected.h"

namespace fastirls {
namespace {

// For four columns of a tile: takes the effects out of them, and adds what is left to the levels.
template <typename Factors>
void project_rows(const Factors& factors, const Tile& tile, const Lanes* table, double* u,
                  double* sums) {
  const double* w = tile.rows.prior().data();
  for (Index row = tile.first, end = row + tile.count; row < end; ++row, ++u, ++w) {
    Lanes x = lanes_of(u[0], u[kTileStride], u[2 * kTileStride], u[3 * kTileStride]);
#pragma GCC unroll 3
    for (const AbsorbedFactor& factor : factors) x -= table[factor.level(row)];
#pragma GCC unroll 4
    for (Index k = 0; k < Lanes::kCount; ++k) u[k * kTileStride] = x[k];
    x = *w * x;
#pragma GCC unroll 3
    for (const AbsorbedFactor& factor : factors)
      add_to(sums + factor.level(row) * Lanes::kCount, x);
  }
}

}  // namespace

// The running sums hold U'WU, a column that is not used, and a table of lanes for each four
// columns.
Sweep<ProjectedPass::Result> ProjectedPass::on(const Data& data) const {
  const auto q = static_cast<Index>(mixtures.n_cols);
  const Index levels = effects.levels();
  const Index batches = (q + Lanes::kCount - 1) / Lanes::kCount;
  const Index width = batches * Lanes::kCount;
  const Index first_table = padded(q * q + q);
  std::vector<std::vector<double>> spreads(q);
  for (Index j = 0; j < q; ++j) spreads[j] = data.spread(mixtures.col(j));
  tables.resize(batches);
  for (Index j = 0; j < q; j += Lanes::kCount)
    pack(projections.colptr(j), levels, q - j, levels, tables[j / Lanes::kCount]);

  Sweep<Result> sweep{[=](Tile& tile, Result& /*result*/) {
    // The last four columns are scratch for the products.
    tile.expanded.resize((width + 4) * kTileStride);
    double* u = tile.expanded.data();
    for (Index j = 0; j < q; ++j) tile.x->multiply(spreads[j].data(), u + j * kTileStride);
    std::fill(u + q * kTileStride, u + width * kTileStride, 0);
    effects.with_factors([&](const auto& factors) {
      for (Index j = 0; j < q; j += Lanes::kCount)
        project_rows(factors, tile, tables[j / Lanes::kCount].data(), u + j * kTileStride,
                     tile.sums + first_table + j * levels);
    });
    const double* w = tile.rows.prior().data();
    kernels().add_gram({{u, kTileStride, q},
                        padded(tile.count),
                        w,
                        w,
                        u + width * kTileStride,
                        tile.sums,
                        tile.sums + q * q,
                        nullptr,
                        0,
                        0},
                       0, q);
  }};
  sweep.sums = first_table + width * levels;
  sweep.work = static_cast<double>(q) * (data.design.work_per_row(false) + static_cast<double>(q)) +
               kLevelWork * static_cast<double>(2 * batches * effects.factors.size());
  sweep.collect = [=](const double* sums, Result& /*result*/) {
    products = arma::symmatu(arma::mat(sums, q, q));
    by_level.set_size(levels, q + 1);
    for (Index j = 0; j < q; ++j) {
      const double* lane =
          sums + first_table + (j - j % Lanes::kCount) * levels + j % Lanes::kCount;
      for (Index level = 0; level < levels; ++level)
        by_level.at(level, j) = lane[level * Lanes::kCount];
    }
  };
  return sweep;
}

}  // namespace fastirls
