// Steps for a design with absorbed factors. Once the regressors are orthogonal to the effects, the
// step is the sum of one for the effects and one for each regressor.
#pragma once

#include "steps/projection.h"
#include "steps/ranked.h"

namespace fastirls {

class AbsorbedSolver final : public RankedSolver {
 public:
  explicit AbsorbedSolver(const Problem& problem);

  SumsRequest needs(bool observed) const override { return {Products::weights, observed}; }
  bool factorise(Point& point) override;
  bool is_positive_definite() const override { return definite_; }
  Step solve(const Point& point) const override;
  double decrement(const Point& point) const override;
  arma::uvec left_out() const override { return aliasing_ ? aliasing_->left_out : problem_.fixed; }
  const arma::vec& column_norms() const override { return norms_; }
  // These two are for the regressors.
  Covariance covariance() const override {
    return projection_.root().covariance(problem_.executor);
  }
  double log_determinant() const override { return projection_.root().log_determinant(); }

  const std::optional<Aliasing>& aliasing() const override { return aliasing_; }
  double smallest_eigenvalue() const override { return projection_.least_share(); }
  arma::vec scattered_change(int number) const override;
  arma::vec divide(const std::vector<double>& score) const override;
  std::optional<arma::vec> divide_singular(const Quadratic& sums) const override;
  Products singular_needs() const override { return Products::weights; }
  Conclusion conclude() override;

 private:
  void decide_rank(arma::vec& coefficients);
  arma::vec effects_of(const std::vector<double>& score) const;
  Step step_from(const Projection& projection, const arma::vec& score,
                 const arma::vec& effects) const;

  const Problem& problem_;
  double tolerance_;
  // Solving uses their working memory, and teaches them how the data are connected.
  mutable Projection projection_;
  mutable std::optional<Projection> singular_;
  bool definite_ = true;
  // Empty until the rank is decided.
  std::optional<Aliasing> aliasing_;
  arma::vec norms_;
  // The score that came with the information, and the effects' step for it.
  std::vector<double> score_;
  arma::vec effects_step_;
};

}  // namespace fastirls
