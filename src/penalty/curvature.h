// X'WX for some weights, as far as a penalised step needs it: on the columns that are in play.
#pragma once

#include <numeric>

#include "base/armadillo.h"
#include "design/design.h"

namespace fastirls {

using Indices = std::vector<Index>;

inline Index count_of(const Indices& x) { return static_cast<Index>(x.size()); }

inline arma::uvec as_uvec(const Indices& x) { return arma::conv_to<arma::uvec>::from(x); }

inline Indices run_of(Index first, Index count) {
  Indices run(count);
  std::iota(run.begin(), run.end(), first);
  return run;
}

struct WeightedColumns;

class Curvature {
 public:
  explicit Curvature(double weight) : weight_(weight) {}
  virtual ~Curvature() = default;

  // X[, to]' W X[, from] x
  virtual arma::vec times(const Indices& from, const arma::vec& x, const Indices& to) const = 0;
  virtual arma::mat block(const Indices& rows, const Indices& columns) const = 0;
  virtual arma::vec diagonal(const Indices& columns) const = 0;
  // True only if the block of these columns is diagonal.
  virtual bool are_orthogonal(const Indices& /*columns*/) const { return false; }
  // X and W themselves, if the products are made from them.
  virtual const WeightedColumns* columns() const { return nullptr; }
  // The costs, in multiply-adds, of a product and of a square block on this many columns.
  virtual double product_work(Index columns) const = 0;
  virtual double block_work(Index columns) const = 0;

  // The sum of the weights, which is about the curvature along a standardised column.
  double weight() const { return weight_; }

 private:
  double weight_;
};

// From a sweep's sums for all the columns.
std::shared_ptr<const Curvature> curvature_of(Gram gram, double weight);

}  // namespace fastirls
