// The working correlation R of the rows in a cluster.
#pragma once

#include <cstdint>

#include "simd/row_kernels.h"

namespace fastirls {

// One cluster's Pearson residuals e and the roots s of its prior weights, which e includes. Its
// waves count from 1 and rise; they are null for a structure that needs none.
struct Cluster {
  const double* e;
  const double* s;
  const int* waves;
  Index count;
};

// Sums over pairs of rows, whose correlation is rho with the derivative E in some parameter. A
// pair counts by the product of its prior weights, which multiplies the following.
struct PairSums {
  double observed = 0;     // E times the product of the unweighted residuals
  double expected = 0;     // E rho
  double information = 0;  // E squared

  // The parameters make these zero: least squares of the products of residuals on rho.
  double equation(double scale) const { return observed / scale - expected; }
};

struct Correlation {
  enum class Structure : std::uint8_t { independence, exchangeable, ar1, unstructured };

  Correlation(Structure kind, Index wave_count);

  Structure structure;
  Index waves;
  // Those of an unstructured one are for the waves (1, 2), (1, 3), ..., (2, 3), ...
  std::vector<double> alpha;

  Index size() const { return static_cast<Index>(alpha.size()); }
  // Adds the cluster's pairs to the sums of each parameter.
  void add_pairs(const Cluster& cluster, PairSums* sums) const;
  // Adds the derivative of `observed`, for each parameter, given those of the residuals.
  void add_slopes(const Cluster& cluster, RowMatrix residual_slopes, RowMatrix sums) const;

  // Of two waves, the earlier first.
  Index place(Index first, Index second) const {
    return (first - 1) * (2 * waves - first) / 2 + second - first - 1;
  }
};

// Finds a T with R^-1 = T'T, for one cluster after another. Only an unstructured correlation needs
// a matrix for that.
class Decorrelation {
 public:
  explicit Decorrelation(const Correlation& correlation) : correlation_(correlation) {}

  // Whether the cluster's R is safely positive definite.
  bool is_valid(const Cluster& cluster);
  // Replaces x by T x. `scales` is room for a number for each row.
  void apply(const Cluster& cluster, RowMatrix x, double* scales);

 private:
  bool factorise(const Cluster& cluster);

  const Correlation& correlation_;
  // The last waves, and for them R = L P L', by rows and with the pivots P in place of L's ones.
  std::vector<int> waves_;
  std::vector<double> factor_;
  bool is_definite_ = false;
};

}  // namespace fastirls
