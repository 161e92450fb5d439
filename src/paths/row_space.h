// Ridge with many more columns than rows, as a problem of the size of the rows.
//
// Let A be the penalised columns, scaled so that their penalty is |b|^2 / 2. The optimal b is in
// the span of A's rows. So with AA' = R'R, the columns of R' give the same fit under the same
// penalty, and their coefficients c give b = A' R^-1 c. Columns that have no penalty, or have
// limits, are kept as they are.
#pragma once

#include "paths/path.h"
#include "paths/path_state.h"

namespace fastirls {

class RowSpace {
 public:
  // For a path that is about to start. Null unless it is ridge, and this saves time and keeps its
  // digits down to the lowest lambda.
  static std::unique_ptr<RowSpace> of(const Problem& problem, const PathState& state,
                                      double lowest_lambda);
  RowSpace(Problem whole, const PathState& state, const WeightedColumns& x);

  // From solutions of the smaller problem to those of the whole.
  std::vector<Solution> restore(std::vector<Solution> solutions) const;

  // The smaller problem.
  Problem problem;
  PathSettings settings;
  std::unique_ptr<Evaluator> evaluator;

 private:
  arma::mat design_columns(const Indices& coordinates, Index from, Index to) const;
  bool factorise(double least_strength);
  void pose();

  std::vector<Solution> restore_one(std::vector<Solution> solutions) const;

  // Those of one class. With several, all have the same smaller problem.
  const Coordinates& coordinates_;
  Slice whole_;
  const WeightedColumns& x_;
  // One for a row that has weight, and otherwise zero.
  arma::vec used_;
  // Coordinates.
  Indices kept_;
  Indices reduced_;
  arma::mat triangle_;
  // The square of the penalised constant, which is in each entry of R'R.
  double constant_ = 0;
};

}  // namespace fastirls
