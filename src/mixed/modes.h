// The conditional modes of the random effects, by penalised IRLS in the spherical effects u.
#pragma once

#include "irls/loop.h"
#include "mixed/auxiliary_parameters.h"
#include "mixed/effects_system.h"
#include "mixed/offset_rows.h"

namespace fastirls {

// The model is the deviance over the dispersion, plus u'u. It is its own solver, since the
// information of a point, Z'WZ, is in a form that only the effects' system reads.
class Modes final : public Model, public StepSolver {
 public:
  Modes(const Problem& problem, const AuxiliaryParameters& auxiliary, EffectsSystem& system)
      : problem_(problem), auxiliary_(auxiliary), system_(system) {}

  // For the system's Lambda and the auxiliary parameters in use, until a step would move no effect
  // by more than `tolerance` times `unit`, the change of eta over which the weights change much.
  // False if there is no such point. Otherwise the system holds the observed information there.
  bool find(const arma::vec& coefficients, const arma::vec& start, double unit, double tolerance);
  // The effects after glm's first step from the response, or none. It spoils the system's factor.
  arma::vec first_step();
  // Only the sums at some effects.
  bool visit(const arma::vec& coefficients, const arma::vec& u);

  // The rest are for that point.
  const Point& point() const { return point_; }
  const arma::vec& u() const { return point_.coefficients(); }
  // The step that was not taken, and the rounding error of the objective.
  const Step& remaining() const { return remaining_; }
  double noise() { return Irls{*this, *this}.objective_noise(point_); }
  // Z'v and Z'WZ, over the dispersion.
  const double* scores() const { return point_.quadratic.gram.values.data(); }
  const double* information() const { return scores() + system_.layout.effects; }
  // Runs passes after the means and the observed weights.
  template <typename... Passes>
  auto reduce(bool with_derivatives, const Passes&... passes) const {
    return reduce_at(problem_.rows, coefficients_, u(), true, with_derivatives, passes...);
  }

  // The same with the expected weights, which are never negative. From the response, they are those
  // of glm's first step, and the scores are for a step from effects of zero.
  template <typename... Passes>
  auto reduce_expected(Origin origin, const Passes&... passes) const {
    return problem_.rows.reduce(PredictorPass{coefficients_, system_.times(u().memptr())},
                                StartPass{{{coefficients_, origin}}}, passes...);
  }

  Point expand(const Position& at, const SumsRequest& request) override;
  bool has_constant_weights() const override { return auxiliary_.is_linear; }
  SumsRequest needs(bool observed) const override { return {Products::gram, observed}; }
  bool factorise(Point& point) override;
  bool is_positive_definite() const override { return definite_; }
  Step solve(const Point& point) const override;
  const arma::vec& column_norms() const override { return system_.norms(); }

 private:
  template <typename... Passes>
  auto reduce_at(const Rows& rows, const arma::vec& coefficients, const arma::vec& u, bool observed,
                 bool with_derivatives, const Passes&... passes) const {
    return rows.reduce(
        PredictorPass{coefficients, system_.times(u.memptr())},
        GlmPass{
            {coefficients, Origin::tile}, observed && !auxiliary_.is_canonical, with_derivatives},
        passes...);
  }
  void use(const arma::vec& coefficients);
  void approach(double reach);
  double largest_change(const Step& step) const;

  const Problem& problem_;
  const AuxiliaryParameters& auxiliary_;
  EffectsSystem& system_;
  arma::vec coefficients_;
  std::optional<OffsetRows> offset_rows_;
  bool definite_ = false;
  // Whether the point that a descent is about to start from has been factorised already.
  bool is_factorised_ = false;
  bool keeps_factor_ = false;
  Point point_;
  Step remaining_;
};

}  // namespace fastirls
