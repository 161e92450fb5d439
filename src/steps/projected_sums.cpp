#include "steps/projected_sums.h"

namespace fastirls {

// The running sums hold X'v, the products of [U v] and a column that is not used, and the tables
// for F'[WU v].
Sweep<Quadratic> ProjectedSums::sweep(const Data& data, const arma::mat& mixtures,
                                      const arma::uvec& ends, const arma::mat& projections,
                                      const std::shared_ptr<Buffer>& weights) {
  // The kernel of U'WU is fastest on panels of this many columns.
  constexpr Index kPanelColumns = 4;
  const Effects& effects = data.design.effects();
  const Index p = data.design.regressors().columns();
  const auto q = static_cast<Index>(ends.n_elem);
  const Index side = (q + kPanelColumns - 1) / kPanelColumns * kPanelColumns;
  const LevelTables tables(effects, q + 1);
  const Index first_product = padded(p);
  const Index first_table = first_product + padded(side * side + side);
  const bool is_start = q == p && mixtures.is_diagmat() && projections.is_zero();
  if (!is_start) tables.pack(projections.memptr(), q, tables_);
  const FactorList all = effects.list();

  Sweep<Quadratic> sweep{[=, &effects, &mixtures, &ends, ones = TileVector(1)](Tile& tile,
                                                                               Quadratic&) {
    const Index rows = padded(tile.count);
    double* v = tile.score();
    double* w = tile.weight();
    pad(v, tile.count, 0);
    pad(w, tile.count, 0);
    if (weights) std::copy_n(w, tile.count, weights->data() + tile.first);

    tile.expanded.resize((tables.width() + kPanelColumns + p) * kTileStride);
    double* u = tile.expanded.data();
    double* panel = u + tables.width() * kTileStride;
    double* x = is_start ? u : panel + kPanelColumns * kTileStride;
    tile.x->regressors().expand(ones.data(), x);
    for (Index j = 0; j < p; ++j) tile.sums[j] += kernels().dot(x + j * kTileStride, v, rows);
    for (Index j = 0; j < q && !is_start; ++j)
      kernels().multiply({x, kTileStride, static_cast<Index>(ends[j]) + 1}, rows,
                         mixtures.colptr(j), u + j * kTileStride);
    std::copy_n(v, rows, u + q * kTileStride);
    std::fill(u + (q + 1) * kTileStride, panel, 0);
    tables.project({tile.first, tile.count, u, is_start ? FactorList{} : all, tables_.data(), all,
                    w, q, tile.sums + first_table},
                   tables);
    double* gram = tile.sums + first_product;
    // The next tile's weights are written sooner if their memory is fetched meanwhile.
    const Index next = tile.first + kTileRows;
    const double* kept = weights ? weights->data() : nullptr;
    const Index ahead = weights && next + kTileRows <= effects.rows ? 1 : 0;
    kernels().add_gram(
        {{u, kTileStride, side}, rows, w, v, panel, gram, gram + side * side, &kept, ahead, next},
        0, side);
  }};
  sweep.sums = first_table + tables.size();
  sweep.work =
      static_cast<double>(p * (q + 2)) + static_cast<double>(2 * all.count) * tables.work();
  sweep.collect = [=, levels = effects.levels()](const double* sums, Quadratic& result) {
    products = arma::symmatu(arma::mat(sums + first_product, side, side));
    products.resize(q, q);
    by_level.set_size(levels, q + 1);
    tables.unpack(sums + first_table, by_level.memptr());
    result.weights = weights;
    result.score.reserve(p + levels);
    result.score.assign(sums, sums + p);
    result.score.insert(result.score.end(), by_level.begin_col(q), by_level.end_col(q));
  };
  return sweep;
}

}  // namespace fastirls
