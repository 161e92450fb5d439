// The sums for the columns U = X T - F G of steps/projection.h. U is formed row by row, so nothing
// cancels in its products.
#pragma once

#include "effects/level_tables.h"
#include "passes/products.h"

namespace fastirls {

class ProjectedSums {
 public:
  // U'WU; and F'WU, with F'v as one more column.
  arma::mat products;
  arma::mat by_level;

  // Takes each tile's scores v and weights W. The result has [X F]'v, and `weights` unless that is
  // null, which is filled with W. Column j of T is zero below row ends[j].
  Sweep<Quadratic> sweep(const Data& data, const arma::mat& mixtures, const arma::uvec& ends,
                         const arma::mat& projections, const std::shared_ptr<Buffer>& weights);

 private:
  // G. It is kept, since fresh memory costs page faults.
  Buffer tables_;
};

}  // namespace fastirls
