// The Tweedie likelihood at fixed means, as a model of two constants: the log of the dispersion,
// and the logit of the power's place in its range. A row of prior weight w has 1 / w of the
// dispersion.
#pragma once

#include "family/tweedie.h"
#include "models/glm.h"

namespace fastirls {

// It follows a GlmPass.
struct TweediePass {
  double log_dispersion = 0;
  double power = 0;

  using Result = ValueAndDerivatives;
  static std::string name() { return "tweedie"; }
  Sweep<Result> on(const Data& /*data*/) const {
    return {[this, density = TweedieDensity(power)](Tile& tile, ValueAndDerivatives& sum) {
              for (Index i = 0; i < tile.count; ++i) {
                const double prior = tile.rows.prior()[i];
                if (prior > 0)
                  sum = sum +
                        density(tile.rows.y()[i], tile.now.mu[i], log_dispersion - std::log(prior));
              }
            },
            TweedieDensity::kWork};
  }
};

class TweedieModel final : public Model {
 public:
  TweedieModel(const Rows& rows, Position means, const Domain& powers)
      : rows_(rows), means_(std::move(means)), powers_(powers) {}

  bool has_unit_scale() const override { return true; }

  Point expand(const Position& at, const SumsRequest& /*request*/) override {
    const double share = 1 / (1 + std::exp(-at.coefficients[1]));
    const double rate = (powers_.high - powers_.low) * share * (1 - share);
    const double power = powers_.low + (powers_.high - powers_.low) * share;
    const ValueAndDerivatives sum =
        std::get<1>(rows_.reduce(GlmPass{means_}, TweediePass{at.coefficients[0], power}));
    Point point{at, {Products::gram}};
    point.loss = -2 * sum.value;
    // The series and the first factor cancel, each about as large as the information for the power.
    point.cancelled =
        std::abs(sum.bb) + std::abs(sum.aa) * std::exp(std::max(0.0, -at.coefficients[0]));
    point.quadratic.score = {sum.a, rate * sum.b};
    point.quadratic.gram = {
        {2, 0, 0}, {-sum.aa, 0, -rate * sum.ab, -rate * (rate * sum.bb + (1 - 2 * share) * sum.b)}};
    point.valid = std::isfinite(point.loss) && is_finite(point.quadratic);
    return point;
  }

 private:
  const Rows& rows_;
  Position means_;
  Domain powers_;
};

}  // namespace fastirls
