// An approximate inverse of the second derivative on a face, for conjugate gradients.
//
// It is a Cholesky factor at earlier weights, which follows the face as groups enter and leave; or
// only the diagonal. A new factor is made once the iterations since the last have cost as much.
#pragma once

#include "penalty/face.h"

namespace fastirls {

class FaceInverse {
 public:
  FaceInverse(const Coordinates& coordinates, const Executor& executor)
      : coordinates_(coordinates), executor_(executor), place_(coordinates.size(), -1) {}

  void prepare(const Face& face, const std::shared_ptr<const Curvature>& curvature);
  arma::vec times(const arma::vec& x) const;
  // Notes the cost of an iteration that a new factor would have spared. True if one is now due.
  bool charge();

 private:
  void factorise(const Face& face);
  bool update(const Face& face);
  void append(const Face& face, const Indices& members);
  void remove(Index position);
  arma::mat second_derivative(const Face& face, const Indices& members, const Slice& own) const;

  const Coordinates& coordinates_;
  const Executor& executor_;
  // The factor's weights, or null; its triangle, with room to grow; and its coordinates.
  std::shared_ptr<const Curvature> factored_;
  arma::mat triangle_;
  Indices order_;
  // For each of all the coordinates, its place in the face, or -1; and those of the face.
  Indices place_;
  Indices placed_;
  arma::vec diagonal_;
  double product_work_ = 0;
  double cost_ = 0;
  double spent_ = 0;
};

}  // namespace fastirls
