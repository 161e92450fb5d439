// The curvature of a deviance in which absorbed effects are at their optimum: U'WU, where
// U = X - F G is what is left of the columns after their weighted regression on the levels F.
#pragma once

#include "algebra/blocked.h"
#include "effects/system.h"
#include "penalty/column_products.h"

namespace fastirls {

// Regresses columns on the absorbed levels.
class LevelRegression {
 public:
  LevelRegression(const ColumnProducts& columns, const Data& data, Index most_iterations)
      : x(columns),
        effects(data.design.effects()),
        executor(data.executor),
        explained(data.design.regressors().columns()),
        system_(effects, executor, most_iterations) {}

  // F'v
  arma::vec level_sums(const arma::vec& v) const {
    arma::vec sums(effects.levels());
    for (const AbsorbedFactor factor : effects.factors) {
      for (Index i = 0; i < effects.rows; ++i) sums[factor.level(i)] += v[i];
    }
    return sums;
  }

  // G, by level and column.
  arma::mat coefficients(const Indices& columns, const arma::vec& weights) {
    constexpr double kTolerance = 1e-8;
    if (!arma::approx_equal(weights, weights_, "absdiff", 0.0)) {
      weights_ = weights;
      system_.weigh(weights_.memptr());
    }
    arma::mat sums(effects.levels(), columns.size());
    for (Index j = 0; j < count_of(columns); ++j) {
      if (executor.poll) executor.poll();
      sums.col(j) = level_sums(weights % x.combine({columns[j]}, {1.0}));
    }
    arma::mat g;
    system_.solve(sums, kTolerance, std::vector<Accuracy>(columns.size()), g);
    return g;
  }

  // Calls visit(band) on bands of the rows of sqrt(W) U. Forming U itself keeps the digits that
  // X'WX - G'F'WX would lose.
  template <typename Visit>
  void for_bands(const Indices& columns, const arma::mat& g, const arma::vec& weights,
                 Visit visit) const {
    const arma::vec root = arma::sqrt(weights);
    for (Index first = 0; first < effects.rows; first += kBandRows) {
      if (executor.poll) executor.poll();
      const Index count = std::min(kBandRows, effects.rows - first);
      arma::mat band = x.expand(columns, first, count, root);
      for (Index j = 0; j < count_of(columns); ++j) {
        for (const AbsorbedFactor factor : effects.factors) {
          for (Index i = 0; i < count; ++i)
            band.at(i, j) -= root[first + i] * g.at(factor.level(first + i), j);
        }
        if (explained[columns[j]] != 0) band.col(j).zeros();
      }
      visit(band);
    }
  }

  const ColumnProducts& x;
  const Effects& effects;
  const Executor& executor;
  // Marks the columns of which only rounding error would be left. Their U is exactly zero.
  arma::uvec explained;

 private:
  EffectSystem system_;
  arma::vec weights_;
};

// A column is projected when it is first asked about, so those that stay out of a path cost
// nothing.
class ProjectedCurvature final : public Curvature {
 public:
  ProjectedCurvature(LevelRegression& regression, arma::vec weights)
      : Curvature(arma::accu(weights)),
        regression_(regression),
        weights_(std::move(weights)),
        place_(regression.explained.n_elem, -1) {}

  arma::vec times(const Indices& from, const arma::vec& x, const Indices& to) const override {
    const arma::uvec rows = places(to);
    const arma::uvec columns = places(from);
    arma::vec product(known_.size());
    for (Index j = 0; j < length_of(x); ++j)
      kernels().add_scaled(x[j], gram_.colptr(columns[j]), count_of(known_), product.memptr());
    return product(rows);
  }
  arma::mat block(const Indices& rows, const Indices& columns) const override {
    const arma::uvec left = places(rows);
    const arma::uvec right = places(columns);
    return gram_(left, right);
  }
  arma::vec diagonal(const Indices& columns) const override {
    const arma::uvec own = places(columns);
    return gram_.elem(own * (gram_.n_rows + 1));
  }
  double product_work(Index columns) const override {
    return 4 * static_cast<double>(columns * (count_of(known_) + kEntryWork));
  }
  double block_work(Index columns) const override {
    return 4 * static_cast<double>(kEntryWork * columns * columns);
  }

  // To the first order, a change of the coefficients moves the optimal effects by -G times it.
  void follow(const arma::vec& change, arma::vec& effects) const {
    for (Index j = 0; j < count_of(known_); ++j)
      kernels().add_scaled(-change[known_[j]], g_.colptr(j), length_of(effects), effects.memptr());
  }
  // Turns X'v into U'v, for the columns that have been projected. The two are equal at the optimal
  // effects, but U'v is far less sensitive to an error in them.
  void project_score(const Indices& columns, const arma::vec& v, arma::vec& score) const {
    const arma::vec sums = regression_.level_sums(v);
    for (Index j = 0; j < count_of(columns); ++j) {
      const Index place = place_[columns[j]];
      if (place >= 0) score[j] -= kernels().dot(g_.colptr(place), sums.memptr(), length_of(sums));
    }
  }

  // The places of some columns in the matrices, which grow to hold them.
  arma::uvec places(const Indices& columns) const {
    const Index before = count_of(known_);
    arma::uvec own(columns.size());
    for (Index j = 0; j < count_of(columns); ++j) {
      Index& place = place_[columns[j]];
      if (place < 0) {
        place = count_of(known_);
        known_.push_back(columns[j]);
      }
      own[j] = place;
    }
    const Index size = count_of(known_);
    if (size == before) return own;
    g_.insert_cols(before,
                   regression_.coefficients({known_.begin() + before, known_.end()}, weights_));
    gram_.resize(size, size);
    regression_.for_bands(known_, g_, weights_, [&](const arma::mat& band) {
      add_upper_cross(band, 1, regression_.executor, gram_.memptr(), before);
    });
    gram_ = arma::symmatu(gram_);
    return own;
  }

 private:
  LevelRegression& regression_;
  arma::vec weights_;
  // The columns that have been projected, each column's place among them or -1, G and U'WU.
  mutable Indices known_;
  mutable Indices place_;
  mutable arma::mat g_;
  mutable arma::mat gram_;
};

}  // namespace fastirls
