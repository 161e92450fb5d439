// Products of a design, and the inverse of a root.
#include "bindings/r_model.h"

#include "algebra/blocked.h"

#include "passes/products.h"

using namespace fastirls;

namespace {

// out = X B for `count` columns of B, with each tile read once.
void multiply_in_lanes(const Design& x, const double* b, Index count, const Executor& executor,
                       double* out) {
  const LaneTables tables{x, count};
  Buffer table(tables.size());
  for (Index lane = 0; lane < count; ++lane)
    tables.set(lane, 0, x.spread(b + lane * x.columns()), table);
  const auto write = [&](Tile& tile) {
    tile.expanded.resize(kWidestVector * kTileStride);
    for (Index lane = 0; lane < count; ++lane) {
      if (lane % kWidestVector == 0)
        tile.x->regressors().multiply_lanes(&table[tables.at(lane)], nullptr, tile.expanded.data());
      std::copy_n(&tile.expanded[lane % kWidestVector * kTileStride], tile.count,
                  out + lane * x.rows() + tile.first);
    }
  };
  bare_rows(x, executor)
      .reduce({}, LocalPass{write, static_cast<double>(count) * x.work_per_row(false)});
}

// V becomes TVT', where T is the map that unstandardise() applies.
void unstandardise_covariance(const Scaling& scaling, const arma::uvec& columns, arma::mat& v) {
  for (arma::uword j = 0; j < columns.n_elem; ++j) {
    const double scale = scaling.scale[columns[j]];
    if (scale == 1) continue;
    v.col(j) *= scale;
    v.row(j) *= scale;
  }
  const arma::vec centre = arma::vec(scaling.centre)(columns);
  const arma::uvec centred = arma::find(centre != 0);
  for (const arma::uword j : centred) v.col(0) -= centre[j] * v.col(j);
  for (const arma::uword j : centred) v.at(0, 0) -= centre[j] * v.at(j, 0);
  if (!centred.empty()) v.row(0) = arma::rowvec(v.col(0).t());
}

// For each row, a multiplier for each of a design's predictors. A row whose multipliers are all
// zero may hold anything.
class Multipliers {
 public:
  Multipliers(SEXP x, const Design& design)
      : rows_(design.rows()), values_(numbers(x, rows_ * design.predictors())) {
    if (design.predictors() > 1) any_.resize(rows_);
    for (Index k = 0; k < design.predictors() && !any_.empty(); ++k) {
      for (Index i = 0; i < rows_; ++i) any_[i] |= static_cast<int>(values_[k * rows_ + i] != 0);
    }
  }

  LocalRows rows(const Design& design, const Executor& executor) const {
    return bare_rows(design, executor, any_.empty() ? values_ : Numbers{nullptr, any_.data()});
  }
  // They become the tile's scores.
  const double* load(Tile& tile) const {
    for (Index k = 0; k < tile.predictors; ++k) {
      kernels().read(values_.from(k * rows_ + tile.first), tile.count, 0, 1, tile.score(k));
      pad(tile.score(k), tile.count, 0);
    }
    return tile.score();
  }

 private:
  Index rows_;
  Numbers values_;
  std::vector<int> any_;
};

// Calls visit(tile, column, x) for the columns x of the rows times their multipliers.
template <typename Visit>
LocalPass for_columns(const Design& design, const Multipliers& multipliers, Visit visit) {
  constexpr double kEntryWork = 32;
  const auto add = [&design, &multipliers, visit](Tile& tile) {
    tile.expanded.resize(design.columns() * kTileStride);
    tile.x->expand(multipliers.load(tile), tile.expanded.data());
    for (Index j = 0; j < design.columns(); ++j) visit(tile, j, &tile.expanded[j * kTileStride]);
  };
  return {add, kEntryWork * static_cast<double>(design.columns())};
}

}  // namespace

Rcpp::List design_scaling(SEXP design, SEXP weights) {
  const Scaling own = design_from(design, executor_with(1), weights)->scaling();
  return Rcpp::List::create(Rcpp::Named("centre") = own.centre, Rcpp::Named("scale") = own.scale);
}

// X times a matrix of coefficients. For one column of them, the result is a vector.
SEXP design_multiply(SEXP design, const Rcpp::NumericMatrix& coefficients, int threads) {
  const Executor executor = executor_with(threads);
  const auto x = design_from(design, executor);
  if (coefficients.nrow() != x->columns())
    Rcpp::stop("the coefficients do not match the columns of the design");
  const Rcpp::RObject out = coefficients.ncol() == 1
                                ? fresh_doubles(x->rows(), R_NilValue, threads)
                                : fresh_matrix(x->rows(), coefficients.ncol(), threads);
  if (coefficients.ncol() >= kWidestVector && x.get() == &x->regressors()) {
    multiply_in_lanes(*x, coefficients.begin(), coefficients.ncol(), executor, REAL(out));
    return out;
  }
  for (Index j = 0; j < coefficients.ncol(); ++j) {
    multiply_design(*x, coefficients.begin() + j * x->columns(), executor,
                    REAL(out) + j * x->rows());
  }
  return out;
}

// x'Vx for each row x of a design, given V as a matrix or as the root of its inverse.
SEXP design_row_variances(SEXP design, SEXP variance, int threads) {
  const Executor executor = executor_with(threads);
  const auto x = design_from(design, executor);
  const RowForm form(*x,
                     TYPEOF(variance) == VECSXP ? root_from(variance).covariance(executor)
                                                : Covariance{doubles(variance)},
                     executor);
  const Rcpp::RObject out = fresh_doubles(x->rows(), R_NilValue, threads);
  const auto write = [&form, to = REAL(out)](Tile& tile) {
    form.evaluate(*tile.x, tile.count, tile.spare, tile.scratch.data());
    std::copy_n(tile.scratch.data(), tile.count, to + tile.first);
  };
  bare_rows(*x, executor).reduce({}, LocalPass{write, form.work_per_row()});
  return out;
}

// X'WX for a vector of weights. Given a matrix of the rows' scores in each predictor, the sum of
// the outer products of their scores in the coefficients.
SEXP design_gram(SEXP design, SEXP weights, int threads) {
  const Executor executor = executor_with(threads);
  const bool are_scores = Rf_isMatrix(weights) == TRUE;
  const auto x = design_from(design, executor, are_scores ? R_NilValue : weights);
  const Multipliers given(weights, *x);
  const LocalPass weigh{[&](Tile& tile) {
    std::copy_n(given.load(tile), tile.count, tile.weight());
    for (Index k = 0; k < tile.predictors && are_scores; ++k) {
      for (Index l = 0; l <= k; ++l)
        kernels().multiply_rows(tile.score(k), tile.score(l), padded(tile.count),
                                tile.weight(k, l));
    }
  }};
  LocalRows rows = given.rows(*x, executor);
  const Gram gram =
      unshifted(std::get<1>(rows.reduce({}, weigh, ProductPass{Products::gram})).gram);
  const Index p = x->columns();
  const Rcpp::RObject out = fresh_matrix(p, p);
  double* values = REAL(out);
  for (Index j = 0; j < p; ++j) {
    for (Index i = 0; i < p; ++i) values[j * p + i] = gram(i, j);
  }
  return out;
}

// The design as a matrix, with each row times its multiplier.
SEXP design_expand(SEXP design, SEXP multipliers, SEXP dimnames, int threads) {
  const Executor executor = executor_with(threads);
  const auto x = design_from(design, executor);
  Rcpp::RObject out = fresh_matrix(x->rows(), x->columns(), threads);
  out.attr("dimnames") = dimnames;
  const auto place = [&, to = REAL(out)](const Tile& tile, Index j) {
    return to + j * x->rows() + tile.first;
  };
  const Multipliers given(multipliers, *x);
  LocalPass write = for_columns(*x, given, [&](const Tile& tile, Index j, const double* column) {
    std::copy_n(column, tile.count, place(tile, j));
  });
  write.write_zero_weight = [&](const Tile& tile) {
    for (Index j = 0; j < x->columns() && tile.rows.none_has_weight(); ++j)
      std::fill_n(place(tile, j), tile.count, 0);
  };
  given.rows(*x, executor).reduce({}, write);
  return out;
}

// Those rows' sums by group.
SEXP design_group_sums(SEXP design, SEXP multipliers, SEXP groups) {
  const auto x = design_from(design, executor_with(1));
  const int* group = integers(groups, x->rows());
  const auto [lowest, highest] = std::minmax_element(group, group + x->rows());
  if (x->rows() == 0 || *lowest < 1) Rcpp::stop("groups must be numbered from 1");
  const Rcpp::RObject out = fresh_matrix(*highest, x->columns());
  arma::mat sums(REAL(out), *highest, x->columns(), false, true);
  sums.zeros();
  const Multipliers given(multipliers, *x);
  const LocalPass add =
      for_columns(*x, given, [&](const Tile& tile, Index j, const double* column) {
        for (Index i = 0; i < tile.count; ++i) sums.at(group[tile.first + i] - 1, j) += column[i];
      });
  // One thread, since the sums may be nearly as large as the design.
  given.rows(*x, executor_with(1)).reduce({}, add);
  return out;
}

// crossprod(x, y), by the engine's kernel. Unlike that of the BLAS, it can be interrupted.
Rcpp::NumericMatrix cross_product(const Rcpp::NumericMatrix& x, const Rcpp::NumericMatrix& y,
                                  int threads) {
  if (x.nrow() != y.nrow()) Rcpp::stop("the matrices have different numbers of rows");
  const Index rows = x.nrow();
  Rcpp::NumericMatrix out(x.ncol(), y.ncol());
  add_cross_in_panels({x.begin(), rows, x.ncol()}, {y.begin(), rows, y.ncol()}, rows, 1, false, 0,
                      executor_with(threads), out.begin());
  return out;
}

// The inverse of X'WX for some columns, counted from 1: in the user's units if given a scaling.
SEXP root_covariance(SEXP root, const std::vector<int>& columns, SEXP scaling, SEXP names,
                     int threads) {
  const CholeskyFactor r = root_from(root);
  arma::uvec chosen(columns.size());
  for (std::size_t j = 0; j < columns.size(); ++j) {
    if (columns[j] < 1 || columns[j] > r.shape.columns)
      Rcpp::stop("the fit has no column %d", columns[j]);
    chosen[j] = columns[j] - 1;
  }
  const auto size = static_cast<Index>(columns.size());
  Rcpp::RObject out = fresh_matrix(size, size, threads);
  if (size == 0) return out;
  r.invert(chosen, executor_with(threads), REAL(out));
  if (Rf_isNull(scaling) == FALSE) {
    arma::mat v(REAL(out), size, size, false, true);
    unstandardise_covariance(scaling_from(scaling), chosen, v);
  }
  if (Rf_isNull(names) == FALSE) out.attr("dimnames") = Rcpp::List::create(names, names);
  return out;
}

// Each column of standardised coefficients, in the user's units.
Rcpp::NumericMatrix unstandardise_columns(const Rcpp::NumericMatrix& coefficients, SEXP scaling) {
  Rcpp::NumericMatrix out(coefficients.nrow(), coefficients.ncol());
  const Scaling own = scaling_from(scaling);
  for (Index first = 0; first < coefficients.size(); first += coefficients.nrow()) {
    const arma::vec values =
        unstandardise(own, arma::vec(coefficients.begin() + first, coefficients.nrow()));
    std::copy(values.begin(), values.end(), out.begin() + first);
  }
  return out;
}
