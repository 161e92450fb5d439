#include "passes/products.h"

#include "passes/hessian_products.h"

namespace fastirls {
namespace {

// One step of each row's W = L D L': column k of the weights becomes that of L, and the weights and
// scores of the later predictors become what is left of them.
void eliminate(Tile& tile, Index k, Index predictors) {
  for (Index l = predictors - 1; l > k; --l) {
    for (Index i = 0; i < tile.count; ++i) {
      const double pivot = tile.weight(k, k)[i];
      const double share = pivot == 0 ? 0 : tile.weight(l, k)[i] / pivot;
      for (Index j = k + 1; j <= l; ++j) tile.weight(l, j)[i] -= share * tile.weight(j, k)[i];
      tile.score(l)[i] -= share * tile.score(k)[i];
      tile.weight(l, k)[i] = share;
    }
  }
}

// Adds to a triangle the rows of predictor k whose weights have this sign.
void absorb(Tile& tile, Index p, Index k, Index predictors, double sign, QrTriangle& triangle) {
  const Index rows = padded(tile.count);
  const double* w = tile.weight(k, k);
  const double* v = tile.score(k);
  tile.expanded.resize((p * predictors + 1) * kTileStride);
  const auto column = [&](Index l, Index j) { return &tile.expanded[(l * p + j) * kTileStride]; };
  double* root = tile.scratch.data();
  double* z = column(predictors, 0);
  for (Index i = 0; i < rows; ++i) {
    root[i] = sign * w[i] < 0 ? 0 : std::sqrt(sign * w[i]);
    z[i] = root[i] > 0 ? v[i] / root[i] : 0;
  }
  std::fill(column(0, 0), column(k, 0), 0);
  tile.x->expand(column(k, 0));
  for (Index j = 0; j < p; ++j) {
    kernels().multiply_rows(column(k, j), root, rows, column(k, j));
    for (Index l = k + 1; l < predictors; ++l)
      kernels().multiply_rows(column(k, j), tile.weight(l, k), rows, column(l, j));
  }
  triangle.absorb({column(0, 0), kTileStride, p * predictors + 1, rows}, *tile.worker);
}

}  // namespace

bool is_finite(const Quadratic& quadratic) {
  const auto finite = [](const std::vector<double>& x) {
    return kernels().all_finite({x.data(), nullptr}, static_cast<Index>(x.size()));
  };
  return finite(quadratic.score) && finite(quadratic.gram.values) &&
         finite(quadratic.positive.values) && finite(quadratic.hessian_products);
}

// Each pair of predictors has a block of the running sums, laid out by the design. The Hessian
// products follow.
Sweep<Quadratic> ProductPass::on(const Data& data) const {
  const Design& design = data.design;
  const Index p = design.columns();
  const bool with_gram = products == Products::gram || products == Products::rough_gram;
  const auto accumulate =
      products == Products::rough_gram ? &DesignTile::accumulate_roughly : &DesignTile::accumulate;
  const Index block = design.sums_size(with_gram);
  const Index pairs = predictors * (predictors + 1) / 2;
  const auto hessian_products =
      std::make_shared<const HessianProducts>(data, directions, predictors);
  double* kept = products == Products::weights ? data.kept.renew(design.rows()) : nullptr;
  const double stamp = kept == nullptr ? 0 : data.kept.stamp();

  Sweep<Quadratic> sweep{[=](Tile& tile, Quadratic& result) {
    double* sums = tile.sums;
    for (Index k = 0; k < predictors; ++k) {
      pad(tile.score(k), tile.count, 0);
      for (Index l = 0; l <= k; ++l, sums += block) {
        pad(tile.weight(k, l), tile.count, 0);
        (*tile.x.*accumulate)(with_gram ? tile.weight(k, l) : nullptr, tile.score(k), sums,
                              *tile.worker);
      }
    }
    if (kept != nullptr) std::copy_n(tile.weight(), tile.count, kept + tile.first);
    hessian_products->add(tile, tile.sums + padded(pairs * block));
    for (Index k = 0; k < predictors && products == Products::triangles; ++k) {
      eliminate(tile, k, predictors);
      absorb(tile, p, k, predictors, 1, result.positive);
      const double* w = tile.weight(k, k);
      if (*std::min_element(w, w + tile.count) < 0)
        absorb(tile, p, k, predictors, -1, result.negative);
    }
  }};
  sweep.sums = padded(pairs * block) + hessian_products->sums_size();
  sweep.work = static_cast<double>(pairs) * design.work_per_row(with_gram) -
               design.work_per_row(false) + hessian_products->work_per_row();
  if (products == Products::triangles) {
    // In units of the triangle's size, a row costs four multiply-adds. A merge costs as much as p
    // rows, which for this many columns is what Segments allows for adding one number.
    constexpr Index kRowWork = 4;
    constexpr Index kColumnsPerSum = 100;
    const Index size = p * predictors * p * predictors;
    sweep.work += static_cast<double>(kRowWork * size * predictors);
    sweep.merging = size * (1 + p / kColumnsPerSum);
  }
  sweep.collect = [=, &design](const double* sums, Quadratic& result) {
    result.hessian_products = hessian_products->collect(sums + padded(pairs * block));
    result.stamp = stamp;
    result.score.resize(p * predictors);
    if (with_gram && predictors > 1) result.gram = zero_gram({p * predictors, 0, 0});
    for (Index k = 0; k < predictors; ++k) {
      for (Index l = 0; l <= k; ++l, sums += block) {
        Gram part = with_gram ? zero_gram(design.shape()) : Gram();
        std::fill_n(result.score.data() + k * p, p, 0);
        design.collect(sums, result.score.data() + k * p, with_gram ? &part : nullptr);
        if (predictors == 1) {
          result.gram = std::move(part);
        } else if (with_gram) {
          result.gram.add_block(l * p, k * p, unshifted(std::move(part)));
        }
      }
    }
  };
  return sweep;
}

}  // namespace fastirls
