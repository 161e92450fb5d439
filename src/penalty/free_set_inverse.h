// A preconditioner: an approximate inverse of the second derivative on the free set.
//
// It is a Cholesky factor at earlier weights, updated as groups enter and leave; or only the
// diagonal. A new factor is made once the iterations since the last have cost as much as one.
#pragma once

#include "penalty/free_set.h"

namespace fastirls {

// The factor of this many coordinates takes 72 MB.
constexpr Index kLargestFactor = 3000;

// The costs, in multiply-adds, of applying a factor and of making one. Too large a one has none.
inline double solve_work(Index size) { return 4 * static_cast<double>(size * size); }
inline double factor_work(const Curvature& curvature, Index size) {
  return size > kLargestFactor ? kInfinity : curvature.block_work(size) + std::pow(size, 3) / 3;
}

class FreeSetInverse {
 public:
  FreeSetInverse(const Coordinates& coordinates, const Executor& executor)
      : coordinates_(coordinates), executor_(executor), place_(coordinates.size(), -1) {}

  void prepare(const FreeSet& free_set, const std::shared_ptr<const Curvature>& curvature);
  arma::vec times(const arma::vec& x) const;
  // Notes the cost of an iteration that a new factor would have spared. True if one is now due.
  bool count_iteration();
  // From now on a factor is made however cheap the products are.
  void expect_slow_iterations() {
    slow_ = true;
    spent_ = kInfinity;
  }

 private:
  void factorise(const FreeSet& free_set);
  bool update(const FreeSet& free_set);
  void append(const FreeSet& free_set, const Indices& members);
  void remove(Index position);
  arma::mat second_derivative(const FreeSet& free_set, const Indices& members,
                              const Slice& own) const;

  const Coordinates& coordinates_;
  const Executor& executor_;
  // The curvature that was factorised, or null; the triangle, with room to grow; its coordinates.
  std::shared_ptr<const Curvature> factored_;
  arma::mat triangle_;
  Indices order_;
  // Each coordinate's place in the free set, or -1; and the coordinates of the free set.
  Indices place_;
  Indices placed_;
  // Without a factor, the inverse is that of this diagonal, plus a term for each group's radius.
  arma::vec diagonal_;
  std::vector<Stretch> radial_;
  double product_work_ = 0;
  double cost_ = 0;
  double spent_ = 0;
  bool slow_ = false;
};

}  // namespace fastirls
