// The curvature of a multinomial model, from the whole columns that its classes share. Each class
// has a copy of them, end to end, and each row has the weights w (diag(p) - pp').
#pragma once

#include "penalty/column_products.h"

namespace fastirls {

// Some columns of the copies, sorted by class.
struct ByClass {
  ByClass(const Indices& all, Index classes, Index width);

  // For each class: which of the shared columns, and their places in `all`.
  std::vector<Indices> columns;
  std::vector<arma::uvec> places;
};

// X[, columns] b, with a column for each class; and X[, columns]' v, for such a v.
arma::mat combine_by_class(const ColumnProducts& x, const ByClass& columns, const arma::vec& b);
arma::vec project_by_class(const ColumnProducts& x, const ByClass& columns, const arma::mat& v);

class ClassCurvature final : public Curvature {
 public:
  // It refers to `x`. `p` has a column for each class.
  ClassCurvature(const ColumnProducts& x, arma::vec w, arma::mat p);

  arma::vec times(const Indices& from, const arma::vec& x, const Indices& to) const override;
  arma::mat block(const Indices& rows, const Indices& columns) const override;
  arma::vec diagonal(const Indices& columns) const override;
  // Those of the first class.
  const WeightedColumns* columns() const override { return own[0]->columns(); }
  double product_work(Index columns) const override;
  double block_work(Index columns) const override { return own[0]->block_work(columns); }

  const arma::mat& probabilities() const { return p_; }
  // 1 - p, kept above zero.
  static arma::mat complements(const arma::mat& p);

  // The block of each class with itself.
  std::vector<std::shared_ptr<const Curvature>> own;

 private:
  ByClass by_class(const Indices& columns) const {
    return {columns, static_cast<Index>(p_.n_cols), x_.count()};
  }

  const ColumnProducts& x_;
  arma::vec w_;
  arma::mat p_;
};

}  // namespace fastirls
