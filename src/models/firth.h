// Firth's bias reduction: a GLM with an adjusted score, and Jeffreys's penalty -log det X'WX. Only
// under a canonical link is the one the derivative of the other.
#pragma once

#include "irls/irls.h"
#include "models/unfloored.h"

namespace fastirls {

// The adjustment adds half the leverage times the link's curvature to a row's score. For a
// proportion it acts like that many extra trials, and a step that counts them does not overshoot.
struct FirthPass {
  Covariance covariance;
  // Whether to spare a floored row its adjustment, which an outlying predictor would magnify.
  bool without_floored = true;

  struct Result {
    double floored_leverage = 0;
  };
  static std::string name() { return "firth"; }
  Sweep<Result> on(const Data& data) const {
    RowForm form(data.design, covariance, data.executor);
    const double work = form.work_per_row();
    return {[this, form = std::move(form)](Tile& tile, Result& result) {
              const Means& now = tile.now;
              double* v = tile.score();
              double* w = tile.weight();
              form.evaluate(*tile.x, tile.count, tile.spare, tile.scratch.data());
              for (Index i = 0; i < tile.count; ++i) {
                const double leverage = w[i] * tile.scratch[i];
                if (without_floored && is_floored(now, i)) {
                  result.floored_leverage += leverage;
                  w[i] = 0;
                  continue;
                }
                v[i] += leverage * now.curvature[i] / 2;
                if (tile.family.proportions)
                  w[i] += leverage * now.slope[i] * now.slope[i] / now.variance[i];
              }
            },
            work};
  }
};

class FirthModel final : public Model {
 public:
  // The penalty is that of the columns of `whole`, which has those that `solver` holds fixed too.
  FirthModel(GlmModel& glm, const StepSolver& solver, InvertingSolver& whole)
      : glm_(glm), solver_(solver), whole_(whole) {}
  FirthModel(GlmModel& glm, InvertingSolver& solver) : FirthModel(glm, solver, solver) {}

  // The leverages need the information at this very point, so the adjusted score is a second sweep.
  Point expand(const Position& at, const SumsRequest& request) override {
    if (at.origin != Origin::coefficients) return glm_.expand(at, request);
    const Irls plain{glm_, whole_};
    Point point = plain.evaluate(at);
    if (!point.valid) return point;
    plain.expand(point);
    const SumsRequest adjusted = request.products == Products::score ? solver_.needs() : request;
    // Another solver may have moved an aliased column's value onto a fixed one.
    const GlmPass means{&solver_ == &whole_ ? point.at : at, false, true};
    FirthPass::Result rows;
    std::tie(point, rows) = glm_.expand_with(means, FirthPass{whole_.covariance()}, adjusted);
    // Rows that alone determine a coefficient have a whole leverage, and only they lead back.
    constexpr double kWhole = 0.99;
    if (rows.floored_leverage > kWhole) {
      point = glm_.expand_with(means, FirthPass{whole_.covariance(), false}, adjusted).first;
      point.unidentified = true;
    }
    point.penalty -= whole_.log_determinant();
    return point;
  }
  bool has_objective() const override { return false; }
  // The score is nearly the objective's derivative, so a step that loses a whole unit of the
  // log-likelihood has jumped past the solution.
  double most_rise() const override { return 2; }
  bool has_unit_scale() const override { return glm_.has_unit_scale(); }

 private:
  GlmModel& glm_;
  const StepSolver& solver_;
  InvertingSolver& whole_;
};

}  // namespace fastirls
