// Several passes in one sweep, each on the rows that a fold leaves.
#pragma once

#include <numeric>

#include "passes/products.h"

namespace fastirls {

inline double weight_total(Tile& tile) {
  return std::accumulate(tile.weight(), tile.weight() + tile.count, 0.0);
}

inline const int* folds_of(const Data& data) {
  if (data.response.folds == nullptr) throw std::invalid_argument("the rows have no folds");
  return data.response.folds;
}

// Makes the prior weights both the scores and the weights, of the first predictor alone.
struct PriorPass {
  struct Result {
    double weight = 0;
    double weighted_y = 0;
    double weighted_offset = 0;
    Range y;
    Range offset;
  };
  static std::string name() { return "prior"; }
  Sweep<Result> on(const Data& /*data*/) const {
    return {[](Tile& tile, Result& result) {
      const TileVector& prior = tile.rows.prior();
      std::copy_n(prior.data(), tile.count, tile.score());
      std::copy_n(prior.data(), tile.count, tile.weight());
      for (Index k = 1; k < tile.predictors; ++k) {
        std::fill_n(tile.score(k), kTileRows, 0);
        std::fill_n(tile.weight(k, 0), (k + 1) * kTileRows, 0);
      }
      result.weight += weight_total(tile);
      for (Index i = 0; i < tile.count; ++i) {
        if (prior[i] == 0) continue;
        result.weighted_y += prior[i] * tile.rows.y()[i];
        result.weighted_offset += prior[i] * tile.rows.offset()[i];
        widen(result.y, tile.rows.y()[i]);
        widen(result.offset, tile.rows.offset()[i]);
      }
    }};
  }
};

// A pass on the rows that a fold leaves, and its products.
template <typename Pass>
struct FoldPass {
  int fold = 0;
  Pass pass = {};
  ProductPass products = {};
};

template <typename Own>
struct FoldResult {
  Own own;
  Quadratic quadratic;
};

// Several of those in one sweep, which then reads the data only once.
template <typename Pass>
struct BatchPass {
  std::vector<FoldPass<Pass>> parts;

  using Own = typename Pass::Result;
  struct Result {
    std::vector<FoldResult<Own>> parts;

    friend void merge(Result& to, Result& from, const Executor& executor) {
      if (to.parts.empty()) to.parts.swap(from.parts);
      for (std::size_t k = 0; k < from.parts.size(); ++k)
        merge(to.parts.at(k), from.parts[k], executor);
    }
  };

  static std::string name() { return "batch of " + Pass::name(); }
  // Unless it is null, `around` is called to do each part's own work on a tile.
  using Around = void (*)(Index part, const Sweep<Own>& own, Tile& tile, Own& result);
  Sweep<Result> on(const Data& data, Around around = nullptr) const {
    struct Ready {
      Sweep<Own> own;
      Sweep<Quadratic> products;
      Index first_sum;
    };
    const auto ready = std::make_shared<std::vector<Ready>>();
    Sweep<Result> sweep;
    for (const FoldPass<Pass>& part : parts) {
      if (part.fold != 0) folds_of(data);
      ready->push_back({part.pass.on(data), part.products.on(data), sweep.sums});
      sweep.sums += padded(ready->back().products.sums);
      sweep.work += kFamilyWork + data.design.work_per_row(false) + ready->back().products.work;
    }
    sweep.add = [this, ready, around](Tile& tile, Result& result) {
      double* sums = tile.sums;
      result.parts.resize(parts.size());
      for (std::size_t k = 0; k < parts.size(); ++k) {
        const Ready& part = (*ready)[k];
        tile.rows.leave_out(parts[k].fold);
        if (tile.rows.none_has_weight()) continue;
        tile.sums = sums + part.first_sum;
        Own& own = result.parts[k].own;
        around ? around(static_cast<Index>(k), part.own, tile, own) : part.own.add(tile, own);
        part.products.add(tile, result.parts[k].quadratic);
      }
      tile.sums = sums;
    };
    sweep.collect = [ready](const double* sums, Result& result) {
      result.parts.resize(ready->size());
      for (std::size_t k = 0; k < ready->size(); ++k) {
        const Ready& part = (*ready)[k];
        if (part.products.collect)
          part.products.collect(sums + part.first_sum, result.parts[k].quadratic);
      }
    };
    return sweep;
  }
};

}  // namespace fastirls
