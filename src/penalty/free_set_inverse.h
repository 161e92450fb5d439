// A preconditioner: an approximate inverse of the second derivative on the free set.
//
// It is a Cholesky factor at earlier weights, updated as groups enter and leave; or only the
// diagonal. A new factor is made once the iterations since the last have cost as much as one.
#pragma once

#include "penalty/free_set.h"

namespace fastirls {

class FreeSetInverse {
 public:
  FreeSetInverse(const Coordinates& coordinates, const Executor& executor)
      : coordinates_(coordinates), executor_(executor), place_(coordinates.size(), -1) {}

  void prepare(const FreeSet& free_set, const std::shared_ptr<const Curvature>& curvature);
  arma::vec times(const arma::vec& x) const;
  // Notes the cost of an iteration that a new factor would have spared. True if one is now due.
  bool count_iteration();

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
  arma::vec diagonal_;
  double product_work_ = 0;
  double cost_ = 0;
  double spent_ = 0;
};

}  // namespace fastirls
