// The pass that turns the rows' scores v and weights W into X'v and X'WX.
#pragma once

#include "algebra/householder.h"
#include "passes/rows.h"

namespace fastirls {

// X'v alone; with X'WX as a matrix, as one of single precision or as QR triangles; or with W
// itself, in Data::kept.
enum class Products : std::uint8_t { score, gram, rough_gram, triangles, weights };

// A loss near a point. The coefficients of several linear predictors stand one after another.
struct Quadratic {
  std::vector<double> score;
  Gram gram;
  // Of sqrt(|w|) [X, v / w], for the rows with positive and with negative weights.
  QrTriangle positive;
  QrTriangle negative;
  // X'W(Xv) for each of the pass's directions v.
  std::vector<double> hessian_products;
  // Of the weights, if they were kept.
  double stamp = 0;
};

bool is_finite(const Quadratic& quadratic);

inline void merge(Gram& to, Gram& from, const Executor& executor) {
  if (to.values.empty()) std::swap(to, from);
  for (std::size_t k = 0; k < from.shifts.size(); ++k)
    from.reshift(from.shifts[k], to.shifts.at(k).amount);
  merge(to.values, from.values, executor);
}

struct ProductPass {
  Products products = Products::score;
  Index predictors = 1;
  std::vector<arma::vec> directions = {};

  using Result = Quadratic;
  Sweep<Result> on(const Data& data) const;
};

}  // namespace fastirls
