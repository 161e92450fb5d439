// The regressors, made orthogonal to the absorbed effects and to each other under some weights.
//
// Those columns are U = X T - F G, with T a unit upper triangle. A round forms U row by row, solves
// for what the effects still explain of it, and corrects T and G. So a round's errors are relative
// to U rather than to X, and the last weights' U is the start for the next.
#pragma once

#include "effects/system.h"
#include "steps/aliasing.h"
#include "steps/projected_sums.h"

namespace fastirls {

class Projection {
 public:
  explicit Projection(const Problem& problem);

  // For a model's own sweep: it keeps the weights, and also makes the first round's sums for them.
  Sweep<Quadratic> sweep(const Data& data);
  // Takes the weights that a sweep has left.
  void weigh(LocalArray weights);
  bool has_weights(const Buffer& weights) const { return weights_ && *weights_ == weights; }
  // Makes U the regressors themselves, but for those that are left out.
  void restart(const arma::uvec& left_out);
  // Rounds until U is orthogonal, to about the tolerance. The first also solves for the effects'
  // part of a score, unless that is empty, and returns that solution. With `found`, aliased columns
  // are dropped and noted there.
  arma::vec orthogonalise(double tolerance, const arma::vec& score, Accuracy accuracy,
                          Aliasing* found = nullptr);
  // Whether another round with this tolerance would be of no use.
  bool is_within(double tolerance) const;
  // Solves F'WF a = score.
  arma::vec divide_effects(const arma::vec& score, double tolerance, Accuracy accuracy);

  // The change of all the coefficients that moves eta by U times the multiples.
  arma::vec change(const arma::vec& multiples) const;
  // U'v from [X F]'v.
  arma::vec reduce(const double* score) const;
  // The diagonal of U'WU.
  const arma::vec& squares() const { return squares_; }
  // The least share of a regressor's sum of squares that is left in U.
  double least_share() const;
  // Whether each level's weight is positive, or zero with its score.
  bool has_weight_for(const arma::vec& score) const;
  // Of the weighted regressors, as they were at the first round, and of the levels.
  arma::vec norms() const;
  CholeskyFactor root() const;
  arma::mat projections() const;
  // For all the solves since the last weights. The columns must have converged too.
  const EffectOutcome& outcome() const { return outcome_; }

 private:
  bool is_sound_start();
  void take_regressors();
  void sum_round();
  bool drop_aliased(const arma::mat& products, Aliasing& found);
  bool correct(const arma::mat& products);
  arma::mat inverse_mixtures() const;

  const Problem& problem_;
  const Design& design_;
  EffectSystem system_;
  EffectOutcome outcome_;
  LocalArray weights_;
  // The regressor that each column of U stands for.
  arma::uvec columns_;
  arma::mat mixtures_;
  arma::mat projections_;
  arma::vec squares_;
  // Empty until the first round.
  arma::vec norms_;
  // The largest entry of T and G under the first weights, or zero until the second.
  double first_size_ = 0;
  // As shares of the columns of U: the most error that the last round left, and the most that it
  // took out.
  double error_ = kInfinity;
  double taken_ = kInfinity;
  // A round's sums, the weights that they are for if no round has used them yet, and the solutions
  // for F'WU.
  ProjectedSums sums_;
  LocalArray summed_;
  arma::mat solutions_;
};

}  // namespace fastirls
