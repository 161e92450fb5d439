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

struct ProductPass {
  Products products = Products::score;
  std::vector<arma::vec> directions = {};

  using Result = Quadratic;
  static std::string name() { return "products"; }
  Sweep<Result> on(const Data& data) const;
};

}  // namespace fastirls
