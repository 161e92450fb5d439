// The step solvers that a likelihood fit can use: they decide the rank, and end with a root.
#pragma once

#include "irls/step_solver.h"
#include "steps/aliasing.h"

namespace fastirls {

// What a fit keeps of its last information.
struct Conclusion {
  CholeskyFactor root;
  // An estimate of the relative error that Cholesky's method left in the root.
  double root_error = 0;
  // With absorbed factors, the root is for the regressors less their projections on those. This
  // has each regressor's projection, as a column of effects.
  arma::mat projections = {};
  // False if an iterative method fell short.
  bool solved = true;
};

// The rank is decided once, under the prior weights: working weights that vanish or explode on the
// way to the optimum do not make a column aliased.
class RankedSolver : public InvertingSolver {
 public:
  explicit RankedSolver(const Problem& problem) : problem_(problem) {}

  // Empty if no column could have been aliased.
  const std::optional<Aliasing>& aliasing() const { return aliasing_; }
  // Of the information, scaled to a unit diagonal.
  virtual double smallest_eigenvalue() const = 0;
  // One of many changes of the coefficients, each of unit length in the information.
  virtual arma::vec scattered_change(int number) const = 0;
  // information^-1 score
  virtual arma::vec divide(const std::vector<double>& score) const = 0;
  // The same for other sums, of the kind `singular_needs()`, whose information may leave
  // coefficients free. Empty if it is known to leave none.
  virtual std::optional<arma::vec> divide_singular(const Quadratic& sums) const = 0;
  virtual Products singular_needs() const = 0;
  virtual Conclusion conclude() = 0;

 protected:
  const arma::uvec& fixed_or_aliased() const {
    return aliasing_ ? aliasing_->left_out : problem_.fixed;
  }

  const Problem& problem_;
  std::optional<Aliasing> aliasing_;
};

// The one that the design and the settings call for.
std::unique_ptr<RankedSolver> make_solver(const Problem& problem);
// It keeps a weight for each row, so only rows in memory can have it.
std::unique_ptr<RankedSolver> make_absorbed_solver(const Problem& problem);

}  // namespace fastirls
