// The effects are b = Lambda u, where u is standard normal and Lambda has a small square block for
// each factor. This is the matrix H = Lambda' C Lambda + I of their penalised least squares, for an
// information C = Z'WZ that is given by its cells.
#pragma once

#include "algebra/sparse_cholesky.h"
#include "design/random_design.h"

namespace fastirls {

// A square matrix for each grouping factor.
using FactorMatrices = std::vector<arma::mat>;
using Cells = std::vector<double>;

class EffectsSystem {
 public:
  // The factor with the most effects should come first. Throws TooDense.
  EffectsSystem(const RandomLayout& own, double most_bytes, const Executor& executor);

  const RandomLayout& layout;
  FactorMatrices lambda;

  Index dense_columns() const { return cholesky_.dense_columns(); }
  // Lambda u, and Lambda' g.
  arma::vec times(const double* u) const { return by_level(u, false); }
  arma::vec transposed_times(const double* g) const { return by_level(g, true); }
  // Lambda' C Lambda, and Lambda M Lambda'.
  Cells to_spherical(const double* cells) const { return by_cell(cells, true); }
  Cells from_spherical(const double* cells) const { return by_cell(cells, false); }

  // False unless H is positive definite.
  bool factorise(const double* information);
  double log_determinant() const { return cholesky_.log_determinant(); }
  arma::vec solve(arma::vec b) const { return cholesky_.solve(std::move(b)); }
  // The roots of H's diagonal.
  const arma::vec& norms() const { return norms_; }
  Cells inverse();

  // Two parts of a gradient in Lambda: that of tr(M H) / 2 at a fixed M, and `by` times that of
  // g' Lambda u.
  FactorMatrices trace_gradient(const double* information, const Cells& m) const;
  void add_outer(double by, const double* g, const double* u, FactorMatrices& gradient) const;

 private:
  arma::vec by_level(const double* x, bool transposed) const;
  Cells by_cell(const double* cells, bool transposed) const;
  Cells on_one_side(const double* cells, bool on_a, bool transposed) const;

  SparseCholesky cholesky_;
  // Of each entry of the cells.
  std::vector<Index> places_;
  arma::vec norms_;
};

}  // namespace fastirls
