// The coordinates in which a penalty is simple: every column has mean 0 and variance 1, and the
// columns of a group are orthonormal. A matrix T turns them into the design's coefficients.
#pragma once

#include "design/design.h"
#include "penalty/curvature.h"

namespace fastirls {

// Adjacent columns that enter or leave together.
struct PenalisedTerm {
  Index first = 0;
  Index size = 1;
  // Infinite for a term that never enters.
  double factor = 1;
  // For a single column, in the user's units.
  Domain limits = {};
  // The columns that it is made orthogonal to, besides the intercept.
  Indices margins = {};
};

// In a multinomial model every class has a copy of the columns, end to end, and of their penalty.
struct Classes {
  Index count = 1;
  // Whether a term's copies are one group.
  bool joined = false;
  // The log-likelihood of a perfect fit to all the rows.
  double saturated = 0;
};

struct Penalty {
  std::vector<PenalisedTerm> terms;
  // Whether the first column is an intercept, which is in no term.
  bool intercept = true;
  bool standardise = true;
  // The lasso's share.
  double alpha = 1;
  Classes classes = {};
};

// Adjacent coordinates b, whose penalty is lambda (lasso |b| + ridge |b|^2 / 2) in Euclid's norm.
struct Group {
  Index first = 0;
  Index size = 1;
  // The lasso's weight, were alpha 1.
  double factor = 0;
  double lasso = 0;
  double ridge = 0;
  // Closed, and only for a single coordinate.
  Domain limits = {};

  bool is_penalised() const { return factor > 0; }
  double norm(const double* own) const {
    return size == 1 ? std::abs(*own) : std::sqrt(kernels().dot(own, own, size));
  }
  double norm(const arma::vec& all) const { return norm(&all[first]); }
};

// A matrix in compressed columns.
struct SparseMap {
  Indices starts{0};
  Indices places;
  std::vector<double> values;
};

// I + gain uu', on adjacent coordinates.
struct Stretch {
  Index first = 0;
  arma::vec u;
  double gain = 0;

  // Adds gain uu'x.
  void add_to(const double* x, double* out) const {
    const double along = kernels().dot(u.memptr(), x + first, length_of(u));
    kernels().add_scaled(gain * along, u.memptr(), length_of(u), out + first);
  }
  void apply(double* x) const { add_to(x, x); }
};

// T for some groups, and the columns of the design that it reaches. It is a sparse matrix times
// some stretches. The intercept, if there is one, is the first column.
struct Slice {
  Indices groups;
  Indices coordinates;
  Indices columns;
  SparseMap map;
  // What each coordinate adds to the intercept, besides the map; or empty.
  std::vector<double> centres;
  std::vector<Stretch> stretches;

  // Whether the k-th group is the k-th coordinate, which the map takes to the k-th column.
  bool has_single_columns() const {
    return groups.size() == columns.size() && groups.size() == map.values.size() &&
           stretches.empty();
  }

  // These take and give only the slice's own coordinates and columns.
  arma::vec to_columns(arma::vec x) const;
  arma::vec to_coordinates(const arma::vec& score) const;
  arma::vec times(const Curvature& curvature, const arma::vec& x, const Slice& to) const {
    return to.to_coordinates(curvature.times(columns, to_columns(x), to.columns));
  }
  // T_rows' X'WX T
  arma::mat block(const Curvature& curvature, const Slice& rows, const Executor& executor) const;
  // The diagonal of that, but for the products of different columns.
  arma::vec rough_diagonal(const Curvature& curvature) const;

  // From and to all the coordinates.
  arma::vec gather(const arma::vec& all) const;
  void scatter(const arma::vec& own, arma::vec& all) const;
};

// A variance below this share of the mean square is rounding error.
constexpr double kLeastVariance = 1e-13;

// Sums with the prior weights: X'w, and X'WX.
struct ColumnMoments {
  arma::vec sums;
  std::shared_ptr<const Curvature> squares;
  // With absorbed factors, marks the columns that their effects explain.
  arma::uvec explained = {};
};

class Coordinates {
 public:
  // `own` is for the rows that are fitted. If those are part of the data, `whole` is for all.
  Coordinates(const Penalty& penalty, const Scaling& scaling, const ColumnMoments& own,
              const ColumnMoments* whole, const Executor& executor);

  Index size() const { return count_of(map_.starts) - 1; }
  bool has_intercept() const { return single().intercept_; }
  // The groups of the intercepts, whose coordinates are in the order of the classes.
  Indices intercepts() const;

  // Unless they are joined, the classes have the groups of single() in turn.
  const Classes& classes() const { return classes_; }
  const Coordinates& single() const { return single_ ? *single_ : *this; }
  // Adding a number to a coordinate in every class changes no probability. These subtract the mean
  // from the groups that have no penalty; and the median, if that is all that the lasso tells
  // apart.
  void centre_unpenalised(arma::vec& at) const;
  void centre_penalised(arma::vec& at, bool has_penalty) const;

  const std::vector<Group>& groups() const { return groups_; }
  void scale_ridge(double factor);
  // The first columns of the terms that do not vary, or only as absorbed effects can.
  const Indices& constant() const { return constant_; }

  // Columns that vary so little about their mean that their variance has lost digits.
  const Indices& nearly_constant() const { return nearly_constant_; }

  // The penalty for a strength of 1, and its derivative in the groups that are not zero. `at` has
  // only the slice's coordinates.
  double penalty(const Slice& slice, const arma::vec& at) const;
  arma::vec penalty_gradient(const Slice& slice, const arma::vec& at) const;

  Slice slice(Indices groups) const;
  template <typename Test>
  Indices groups_where(Test test) const {
    Indices chosen;
    Index g = 0;
    for (const Group& group : groups_) {
      if (test(group)) chosen.push_back(Index{g});
      ++g;
    }
    return chosen;
  }
  template <typename Test>
  Slice slice_where(Test test) const {
    return slice(groups_where(test));
  }

 private:
  void repeat(const Classes& classes);
  // Where a class has a coordinate of one of single()'s groups.
  Index copy_of(const Group& group, Index j, Index k) const;
  void add_entry(Index column, double value);
  void end_coordinate();
  void add_group(const PenalisedTerm& term, const ColumnMoments& own, const ColumnMoments* whole,
                 const Executor& executor);
  void add_orthonormal(const Indices& columns, Index own, const arma::mat& products,
                       const Executor& executor);
  bool add_orthogonal(const Indices& margins, const Indices& columns, const arma::mat& products,
                      const arma::vec& squares, const Executor& executor);

  Index columns_;
  // False with classes, whose centres are in the map.
  bool intercept_;
  Classes classes_;
  std::shared_ptr<const Coordinates> single_;
  SparseMap map_;
  // With a place for the coordinate that is being added.
  std::vector<double> centres_{0};
  std::vector<Stretch> stretches_;
  std::vector<Group> groups_;
  Indices constant_;
  Indices nearly_constant_;
};

}  // namespace fastirls
