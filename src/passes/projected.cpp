#include "passes/projected.h"

#include <array>

namespace fastirls {
namespace {

// For four columns of a tile: takes the effects out of them, and adds what is left to the levels.
void project_rows(const Effects& effects, const Tile& tile, const LaneTable& table, double* u,
                  double* sums) {
  std::array<Lanes, kTileRows> rows;
  const auto at = [u](Index k, Index i) -> double& { return u[k * kTileStride + i]; };
  for (Index i = 0; i < tile.count; ++i) rows[i] = lanes_of(at(0, i), at(1, i), at(2, i), at(3, i));
  for (const AbsorbedFactor factor : effects.factors) {
    for (Index i = 0; i < tile.count; ++i) rows[i] -= table[factor.level(tile.first + i)];
  }
  const double* w = tile.rows.prior().data();
  for (Index i = 0; i < tile.count; ++i) {
    at(0, i) = rows[i].low[0];
    at(1, i) = rows[i].low[1];
    at(2, i) = rows[i].high[0];
    at(3, i) = rows[i].high[1];
    rows[i] = w[i] * rows[i];
  }
  for (const AbsorbedFactor factor : effects.factors) {
    for (Index i = 0; i < tile.count; ++i)
      add_to(sums + factor.level(tile.first + i) * Lanes::kCount, rows[i]);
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
    for (Index j = 0; j < q; j += Lanes::kCount)
      project_rows(effects, tile, tables[j / Lanes::kCount], u + j * kTileStride,
                   tile.sums + first_table + j * levels);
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
