// Cholesky's method for a sparse symmetric matrix, in the given order of its columns. The first
// columns are kept sparse, as L D L'. From where they fill in, the rest is one dense block.
#pragma once

#include "algebra/cholesky_factor.h"

namespace fastirls {

// The dense block would have this many columns, and need this much memory.
struct TooDense : std::exception {
  TooDense(Index count, double needed) : columns(count), bytes(needed) {}
  Index columns;
  double bytes;
};

class SparseCholesky {
 public:
  using Visit = std::function<void(Index i, Index j)>;

  // `pattern` visits each entry that may be other than zero. The first `leading` columns stay
  // sparse however they fill. Throws TooDense.
  SparseCholesky(Index size, Index leading, const std::function<void(const Visit&)>& pattern,
                 double most_bytes, Executor executor);

  Index dense_columns() const { return dense_; }
  // Where an entry of the pattern or of the diagonal is, in the matrix and in its inverse.
  Index place(Index i, Index j) const;
  // The identity matrix, to which the caller adds before factorise().
  double* start_from_identity();
  // False unless the matrix is positive definite.
  bool factorise();

  double log_determinant() const;
  arma::vec solve(arma::vec b) const;
  // The entries of the inverse that have a place (Takahashi, Fagan and Chen, 1973).
  const std::vector<double>& inverse();

 private:
  void analyse(Index leading, const std::function<void(const Visit&)>& pattern);
  // Where a sparse column's rows of the dense block begin, and whether it has many of them.
  Index first_dense(Index column) const;
  bool is_wide(Index column) const;
  template <typename Use>
  void for_wide(Use use) const;
  template <typename Use>
  void for_pairs(Index column, double* values, Use use) const;
  Index diagonal_at() const { return dense_ * dense_; }
  Index below_at() const { return diagonal_at() + sparse_; }

  Index size_;
  Index sparse_ = 0;
  Index dense_ = 0;
  Executor executor_;
  // The rows below the diagonal of each sparse column, in order.
  std::vector<Index> starts_;
  std::vector<int> rows_;
  std::vector<Index> wide_;
  // Its values are the dense block's upper triangle, and after that square D and then L.
  Gram matrix_;
  CholeskyFactor root_;
  std::vector<double> inverse_;
};

}  // namespace fastirls
