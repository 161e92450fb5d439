#include "models/joint.h"

namespace fastirls {

// The running sums are the predictors' own, and then X'w for each constant and predictor.
struct JointModel::Pass {
  const JointModel& model;
  const arma::vec& parameters;
  bool summed;

  struct Result {
    double log_likelihood = 0;
    std::vector<double> score;
    std::vector<double> among;
    std::vector<double> across;
    Quadratic quadratic;
  };

  void find_predictor(const JointTile& rows, Index k, const std::vector<double>& spread) const {
    Tile& tile = rows.tile;
    tile.x->multiply(spread.data(), tile.scratch.data());
    if (const Numbers offset = model.offsets_.at(k)) {
      kernels().read(offset.from(tile.first), tile.count, 0, 1, tile.spare.data());
      kernels().add_scaled(1, tile.spare.data(), tile.count, tile.scratch.data());
    }
    tile.rows.cover_zero_weight(tile.scratch);
    std::copy_n(tile.scratch.data(), padded(tile.count), rows.eta(k));
  }

  Sweep<Result> on(const Data& data) const {
    const Index p = data.design.columns();
    const Index d = model.likelihood_.predictors;
    const Index c = model.likelihood_.constants;
    const Index length = padded(data.design.sums_size(false));
    std::vector<std::vector<double>> spreads;
    for (Index k = 0; k < d; ++k)
      spreads.push_back(data.spread(arma::vec(parameters.memptr() + k * p, p)));
    const TileLikelihood likelihood =
        model.likelihood_.at(arma::vec(parameters.memptr() + d * p, c));
    const Sweep<Quadratic> inner = products.on(data);
    const Index first = padded(inner.sums);

    Sweep<Result> sweep{[=](Tile& tile, Result& result) {
      result.score.resize(c);
      result.among.resize(c * c);
      const JointTile rows{tile, d, c, result.among.data()};
      for (Index k = 0; k < d; ++k) find_predictor(rows, k, spreads[k]);
      for (Index k = d; k < d + c; ++k) {
        std::fill_n(rows.score(k), padded(tile.count), 0);
        for (Index l = 0; l < d; ++l) std::fill_n(rows.weight(k, l), padded(tile.count), 0);
      }
      result.log_likelihood += likelihood(rows);
      if (!summed) return;
      inner.add(tile, result.quadratic);
      tile.scratch.fill(1);
      for (Index k = 0; k < c; ++k) {
        result.score[k] += kernels().dot(rows.score(d + k), tile.scratch.data(), tile.count);
        for (Index l = 0; l < d; ++l)
          tile.x->accumulate(nullptr, rows.weight(d + k, l),
                             tile.sums + first + (k * d + l) * length, *tile.worker);
      }
    }};
    sweep.sums = first + c * d * length;
    sweep.work =
        inner.work + static_cast<double>(d + c) * (kFamilyWork + data.design.work_per_row(false));
    sweep.collect = [=, &design = data.design](const double* sums, Result& result) {
      inner.collect(sums, result.quadratic);
      result.across.assign(c * d * p, 0);
      for (Index k = 0; k < c * d; ++k)
        design.collect(sums + first + k * length, &result.across[k * p], nullptr);
    };
    return sweep;
  }

  ProductPass products{summed ? Products::gram : Products::score, model.likelihood_.predictors};
};

Point JointModel::expand(const Position& at, const SumsRequest& /*request*/) {
  auto [sums] = problem_.rows.local->reduce({}, Pass{*this, at.coefficients, true});
  const Index c = likelihood_.constants;
  const Index first = size() - c;
  Point point{at, {Products::gram}, std::move(sums.quadratic), -2 * sums.log_likelihood};
  Gram& gram = point.quadratic.gram;
  gram = unshifted(std::move(gram));
  if (c > 0) {
    // The diagonal block keeps its place, and its speed.
    Gram whole = zero_gram({size(), gram.shape.first_diagonal, gram.shape.diagonal_count});
    for (Index j = 0; j < first; ++j) {
      if (gram.shape.is_diagonal(j)) whole.add(j, j, gram(j, j));
      for (Index i = 0; i < first && !gram.shape.is_diagonal(j); ++i) {
        if (i <= j || gram.shape.is_diagonal(i)) whole.add(i, j, gram(i, j));
      }
    }
    for (Index k = 0; k < c; ++k) {
      point.quadratic.score.push_back(sums.score.at(k));
      for (Index i = 0; i < first; ++i) whole.add(i, first + k, sums.across[k * first + i]);
      for (Index l = 0; l <= k; ++l) whole.add(first + l, first + k, sums.among[k * c + l]);
    }
    gram = std::move(whole);
  }
  // A count's terms are as large as y log(y).
  point.cancelled = 16 * problem_.weight * std::max(1.0, problem_.null_mean);
  point.valid = std::isfinite(point.loss) && is_finite(point.quadratic);
  return point;
}

void JointModel::write_scores(const arma::vec& parameters, double* out) const {
  const Index rows = problem_.rows.local->data.design.rows();
  const LocalPass write{[&](Tile& tile) {
    for (Index k = 0; k < likelihood_.predictors + likelihood_.constants; ++k)
      std::copy_n(tile.score(k), tile.count, out + k * rows + tile.first);
  }};
  problem_.rows.local->reduce({}, Pass{*this, parameters, false}, write);
}

}  // namespace fastirls
