// Firth's bias reduction: a GLM with an adjusted score, and Jeffreys's penalty -log det X'WX. Only
// under a canonical link is the one the derivative of the other.
#pragma once

#include "irls/irls.h"
#include "models/glm.h"

namespace fastirls {

// The adjustment adds half the leverage times the link's curvature to a row's score. For a
// proportion it acts like that many extra trials, and a step that counts them does not overshoot.
struct FirthPass {
  Covariance covariance;

  struct Result {};
  Sweep<Result> on(const Data& data) const {
    RowForm form(data.design, covariance);
    const double work = form.work_per_row();
    return {[form = std::move(form)](Tile& tile, Result&) {
              const Means& now = tile.now;
              double* v = tile.score();
              double* w = tile.weight();
              form.evaluate(*tile.x, tile.count, tile.spare, tile.scratch.data());
              for (Index i = 0; i < tile.count; ++i) {
                const double leverage = w[i] * tile.scratch[i];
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
  FirthModel(GlmModel& glm, StepSolver& solver) : glm_(glm), solver_(solver) {}

  // The leverages need the information at this very point, so the adjusted score is a second sweep.
  Point expand(const Position& at, const Order& order) override {
    if (at.origin != Origin::coefficients) return glm_.expand(at, order);
    const Irls plain{glm_, solver_};
    Point point = plain.evaluate(at);
    if (!point.valid) return point;
    plain.expand(point);
    const Order adjusted = order.products == Products::score ? solver_.needs() : order;
    point =
        glm_.expand_with({point.at, false, true}, FirthPass{solver_.covariance()}, adjusted).first;
    point.penalty -= solver_.log_determinant();
    return point;
  }
  bool has_objective() const override { return false; }
  bool has_unit_scale() const override { return glm_.has_unit_scale(); }

 private:
  GlmModel& glm_;
  StepSolver& solver_;
};

}  // namespace fastirls
