#include "steps/pivoting.h"

namespace fastirls {

// Modified Gram-Schmidt, which keeps each column's combination beside what is left of it.
Pivoting pivot_columns(const CholeskyFactor& root, const arma::uvec& fixed,
                       const std::function<double(Index, const arma::vec&)>& tolerance,
                       const Executor& executor) {
  // An earlier column goes first unless this much less is left of it.
  constexpr double kPreference = 0.5;
  constexpr double kGap = 1e3;
  const auto p = static_cast<Index>(fixed.n_elem);
  arma::mat triangle = root.triangle;
  const auto dot = [&](Index a, Index b) {
    return kernels().dot(triangle.colptr(a), triangle.colptr(b), p);
  };
  Aliasing found{fixed, root.norms};
  arma::mat combinations(p, p, arma::fill::eye);
  // Of each column's norm, the share that is left; zero once it is decided.
  arma::vec shares(p);
  for (Index j = 0; j < p; ++j) {
    if (!(found.norms[j] > 0)) found.left_out[j] = 1;
    shares[j] = found.left_out[j] == 0 ? 1 : 0;
  }
  double least_kept = 1;
  double most_aliased = 0;
  for (double most = shares.max(); most > 0; most = shares.max()) {
    if (executor.poll) executor.poll();
    Index k = 0;
    while (shares[k] < kPreference * most) ++k;
    const double share = std::exchange(shares[k], 0);
    if (share * found.norms[k] <= tolerance(k, combinations.col(k))) {
      found.left_out[k] = 1;
      found.combinations[k] = combinations.col(k);
      most_aliased = std::max(most_aliased, share);
      continue;
    }
    least_kept = std::min(least_kept, share);
    const double squares = dot(k, k);
    for (Index j = 0; j < p; ++j) {
      if (shares[j] == 0) continue;
      const double multiple = -dot(j, k) / squares;
      for (arma::mat* x : {&triangle, &combinations})
        kernels().add_scaled(multiple, x->colptr(k), p, x->colptr(j));
      shares[j] = std::max(std::sqrt(dot(j, j)) / found.norms[j], kEpsilon);
    }
  }
  return {std::move(found), least_kept > kGap * most_aliased};
}

}  // namespace fastirls
