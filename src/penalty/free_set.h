// The groups that are free to move, on which the penalised objective is smooth.
#pragma once

#include "penalty/coordinates.h"

namespace fastirls {

// A free group b. Its `radius` is its component along a unit vector u: along b, or for one that is
// entering, along its score. It stays free while the radius is inside its range.
struct FreeGroup {
  Index group = 0;
  Index at = 0;
  Index size = 1;
  double radius = 0;
  Domain range = {};
  // The penalty's second derivative is ridge I + transverse (I - uu').
  double ridge = 0;
  double transverse = 0;

  bool is_entering() const { return radius == range.low || radius == range.high; }
  double along(const arma::vec& unit, const arma::vec& x) const {
    return size == 1 ? unit[at] * x[at] : kernels().dot(&unit[at], &x[at], size);
  }
};

// Its vectors have only the slice's coordinates.
struct FreeSet {
  std::vector<FreeGroup> members;
  Slice slice;
  arma::vec unit;
  // Minus the derivative of the objective, with the penalty.
  arma::vec score;

  // Adds the penalty's second derivative times x.
  void add_penalty(const arma::vec& x, arma::vec& out) const {
    for (const FreeGroup& member : members) {
      const double along = member.transverse == 0 ? 0 : member.along(unit, x);
      for (Index j = member.at; j < member.at + member.size; ++j)
        out[j] += member.ridge * x[j] + member.transverse * (x[j] - along * unit[j]);
    }
  }
};

}  // namespace fastirls
