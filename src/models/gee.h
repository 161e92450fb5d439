// Generalized estimating equations: the sum over the clusters of Z'R^-1 e is zero, for the Pearson
// residuals e and the weighted design Z = sqrt(W) X. The scale and the correlation are those that
// solve their own equations at each position, so the score depends only on the coefficients.
#pragma once

#include "models/correlation.h"
#include "models/glm.h"
#include "passes/groups.h"

namespace fastirls {

// What the sandwich needs. The last equation, after the correlation's, is the scale's.
struct GeeInfluence {
  // With a row for each cluster: its score, and its terms of the equations.
  arma::mat scores;
  arma::mat equations;
  // For each equation: its derivatives in the coefficients, as a column; that in the scale, of a
  // correlation's; and minus the expected one in its own parameter.
  arma::mat slopes;
  arma::vec scale_slopes;
  arma::vec information;
  // If they are asked for, each row's residual and then its Z, both times a root of R^-1.
  arma::mat whitened;
};

class GeeModel final : public Model {
 public:
  // `waves` has one for each row, or is null. The scale is estimated if `fixed_scale` is NaN.
  GeeModel(const Problem& problem, WholeGroups& clusters, Correlation::Structure structure,
           const int* waves, double fixed_scale);

  bool has_objective() const override { return false; }
  bool has_unit_scale() const override { return glm_.has_unit_scale(); }
  // It always sums the information.
  Point expand(const Position& at, const SumsRequest& request) override;
  GeeInfluence influence(const Position& at, bool with_rows);

  // The rest are for the last valid position.
  const Correlation& correlation() const { return correlation_; }
  double scale() const { return scale_; }
  double pearson() const { return pearson_; }
  // Whether the solution was no correlation matrix, and was shrunk to one.
  bool is_shrunk() const { return is_shrunk_; }
  // From now on the correlation stays at the last that was shrunk. False if none was.
  bool hold_shrunk();

 private:
  Cluster cluster_at(const GroupRange& group) const;
  Point find_residuals(const Position& at, Buffer* residual_slopes);
  std::vector<PairSums> pair_sums();
  void solve_linear();
  void solve_autoregressive();
  bool is_valid();
  void shrink();
  GroupSweep<std::vector<double>> decorrelating(
      const BlockProducts& products,
      const std::function<void(GroupBlock&, std::vector<double>&)>& then);
  void add_cluster_scores(GeeInfluence& result, bool with_rows);
  void add_equations(GeeInfluence& result, const Buffer& residual_slopes);

  const Problem& problem_;
  WholeGroups& rows_;
  GlmModel glm_;
  Correlation correlation_;
  const int* waves_;
  bool estimates_scale_;
  double scale_;
  double pearson_ = 0;
  bool is_shrunk_ = false;
  bool is_held_ = false;
  std::vector<double> last_shrunk_;
  // For each row: e, and the roots of its prior weight and of its working weight. The last has the
  // sign of the link's slope.
  Buffer residuals_;
  Buffer prior_roots_;
  Buffer roots_;
};

}  // namespace fastirls
