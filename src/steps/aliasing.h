// The rank of a design: which columns are combinations of the columns before them.
#pragma once

#include <optional>

#include "algebra/root.h"
#include "irls/problem.h"

namespace fastirls {

// Beyond this many multiply-adds a QR sweep takes too long to be chosen automatically.
constexpr double kMostQrWork = 3e12;

// It is decided once, under the prior weights: working weights that vanish or explode on the way to
// the optimum do not make a column aliased.
class Rank {
 public:
  explicit Rank(const Problem& problem) : problem_(problem), left_out_(problem.held) {}

  // Marks the held and the aliased ones among these coefficients, of one or more linear predictors.
  arma::uvec left_out(const arma::vec& coefficients) const {
    return arma::repmat(left_out_, coefficients.n_elem / left_out_.n_elem, 1);
  }
  // Looks into the first root that it is shown, and returns true if that must be made again. Values
  // on aliased columns then move to the columns that make them up.
  bool settle(const Root& root, double smallest_eigenvalue, arma::vec& coefficients);

  // The root that decided the rank, if any column could have been aliased.
  const std::optional<Root>& root() const { return root_; }
  // A change of the coefficients that involves every aliased column, and moves no row of the data.
  // It moves a new row exactly when that row's prediction is not estimable.
  arma::vec null_direction() const;

 private:
  const Problem& problem_;
  bool settled_ = false;
  arma::uvec left_out_;
  std::optional<Root> root_;
};

}  // namespace fastirls
