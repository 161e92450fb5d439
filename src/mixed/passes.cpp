#include "mixed/passes.h"

#include "family/tweedie.h"

namespace fastirls {
namespace {

// So far out in a link for probabilities, 1 - mu has too few digits for a third derivative.
void mend_weight_slopes(Tile& tile, double* out) {
  constexpr double kFar = 1e-9;
  constexpr double kStep = 1e-4;
  const auto log_tail = tile.family.link->log_tail;
  for (Index i = 0; i < tile.count; ++i) {
    const double mu = tile.now.mu[i];
    const double eta = tile.now.eta[i];
    const double share = mu < kFar ? tile.rows.y()[i] : (1 - mu < kFar ? 1 - tile.rows.y()[i] : 0);
    if (share == 0) continue;
    const double change = log_tail(eta + kStep).curvature - log_tail(eta - kStep).curvature;
    out[i] = -tile.rows.prior()[i] * share * change / (2 * kStep);
  }
}

// The observed weight is the expected one less v k, where k = curvature - slope growth. That is
// zero under a canonical link.
void weight_slopes(Tile& tile, bool canonical, double* out) {
  const Means& now = tile.now;
  const Family& family = tile.family;
  const Index rows = padded(tile.count);
  const double* w = tile.weight();
  if (canonical) return kernels().multiply_rows(w, now.curvature.data(), rows, out);
  const double* v = tile.score();
  double* growth_slope = tile.before.growth.data();
  family.link->curvature_slope(now.eta.data(), now.mu.data(), rows, family.link_parameter, out);
  family.distribution->growth_slope(now.mu.data(), rows, family.parameter, growth_slope);
  for (Index i = 0; i < tile.count; ++i) {
    const double slope = now.slope[i];
    const double curvature = now.curvature[i];
    const double k = curvature - slope * now.growth[i];
    const double k_slope = out[i] - slope * (curvature * now.growth[i] + slope * growth_slope[i]);
    out[i] = (w[i] + v[i] * k) * (curvature + k) + w[i] * k - v[i] * k_slope;
  }
  if (family.accurate.bounded()) mend_weight_slopes(tile, out);
}

// The derivatives in the shape of log V(mu), and of its growth.
std::pair<double, double> variance_slopes(Shape shape, double a, double mu) {
  if (shape == Shape::power) return {std::log(mu), 1 / mu};
  const double reciprocal = 1 / (mu + a);
  return {-mu * reciprocal / a, -reciprocal * reciprocal};
}

// The sum of by_weight dw/da + by_score dv/da. Either may be null.
double shape_terms(Tile& tile, Shape shape, const double* by_weight, const double* by_score) {
  double sum = 0;
  for (Index i = 0; shape != Shape::none && i < tile.count; ++i) {
    const auto [level, growth] = variance_slopes(shape, tile.family.parameter, tile.now.mu[i]);
    const double v = tile.score()[i];
    if (by_score != nullptr) sum -= by_score[i] * v * level;
    if (by_weight != nullptr)
      sum += by_weight[i] * (v * growth * tile.now.slope[i] - tile.weight()[i] * level);
  }
  return sum;
}

// As in glmmTMB, no count is rounded, and at most one trial has no binomial coefficient.
double saturated_binomial(double y, double trials) {
  if (trials <= 1) return trials * (y * std::log(y) + (1 - y) * std::log1p(-y));
  // Whole counts are in a table.
  const double nearest = std::round(trials * y);
  const double successes = nearest / trials == y ? nearest : trials * y;
  return saturated_poisson(successes) + saturated_poisson(trials - successes) -
         saturated_poisson(trials);
}

}  // namespace

const RandomDesign& random_design_of(const Data& data) {
  if (!data.design.random) throw std::invalid_argument("the rows have no random effects");
  return *data.design.random;
}

double shape_score(Shape shape, const Family& family, const RowValues& rows, Index count) {
  double score = 0;
  double information = 0;
  if (shape == Shape::theta)
    family_kernels().add_theta_terms(rows, padded(count), family.parameter, score, information);
  for (Index i = 0; shape == Shape::power && i < count; ++i) {
    if (rows.prior[i] > 0)
      score += rows.prior[i] * tweedie_exponent(rows.y[i], rows.mu[i], family.parameter).b;
  }
  return score;
}

Sweep<PredictorPass::Result> PredictorPass::on(const Data& data) const {
  const RandomDesign& z = random_design_of(data);
  if (length_of(effects) != z.layout.effects)
    throw std::invalid_argument("the effects do not match the grouping factors");
  return {[this, &z, spread = data.spread(coefficients)](Tile& tile, Result&) {
            tile.x->multiply(spread.data(), tile.now.eta.data());
            z.add_product(tile.first, tile.count, effects.memptr(), tile.now.eta.data());
          },
          z.work_per_row(false)};
}

Sweep<StartPass::Result> StartPass::on(const Data& data) const {
  return {[add = glm.on(data).add](Tile& tile, Result& result) {
    add(tile, result);
    double* v = tile.score();
    double* w = tile.weight();
    for (Index i = 0; i < padded(tile.count); ++i) {
      if (!std::isfinite(v[i] + w[i])) v[i] = w[i] = 0;
    }
  }};
}

Sweep<EffectSumsPass::Result> EffectSumsPass::on(const Data& data) const {
  const RandomDesign& z = random_design_of(data);
  const Index size = z.layout.effects + z.layout.entries;
  return {[&z](Tile& tile, Result&) {
            z.add_scores(tile.first, tile.count, tile.score(), tile.sums);
            z.add_information(tile.first, tile.count, tile.weight(), tile.sums + z.layout.effects);
          },
          z.work_per_row(false) + z.work_per_row(true), 0, size,
          [size](const double* sums, Result& result) { result.assign(sums, sums + size); }};
}

Sweep<BorderPass::Result> BorderPass::on(const Data& data) const {
  const RandomDesign& z = random_design_of(data);
  const Index p = data.design.columns();
  const Index q = z.layout.effects;
  return {[=, &z](Tile& tile, Result& result) {
            result.resize(q * p);
            tile.expanded.resize(p * kTileStride);
            pad(tile.weight(), tile.count, 0);
            tile.x->expand(tile.weight(), tile.expanded.data());
            for (Index j = 0; j < p; ++j)
              z.add_scores(tile.first, tile.count, &tile.expanded[j * kTileStride], &result[j * q]);
          },
          static_cast<double>(p) * z.work_per_row(false), q * p};
}

Sweep<AdjointPass::Result> AdjointPass::on(const Data& data) const {
  const RandomDesign& z = random_design_of(data);
  if (!shift.empty()) {
    return {[this, &z](Tile& tile, Result& result) {
              double* moved = tile.scratch.data();
              tile.scratch.fill(0);
              z.add_product(tile.first, tile.count, shift.memptr(), moved);
              result.shape += shape_terms(tile, shape, nullptr, moved);
              for (Index i = 0; i < tile.count; ++i) tile.score()[i] = -tile.weight()[i] * moved[i];
            },
            z.work_per_row(false)};
  }
  return {[this, &z](Tile& tile, Result& result) {
            double* leverage = tile.scratch.data();
            double* part = tile.spare.data();
            z.quadratic(tile.first, tile.count, covariance.data(), leverage);
            weight_slopes(tile, canonical, part);
            result.shape += shape_terms(tile, shape, leverage, nullptr) / 2;
            if (with_likelihood)
              result.shape -= shape_score(shape, tile.family, tile.rows.rows(tile.now), tile.count);
            double* v = tile.score();
            const double own = with_likelihood ? 1 : 0;
            for (Index i = 0; i < tile.count; ++i) {
              part[i] *= leverage[i] / 2;
              v[i] = part[i] - own * v[i];
            }
            result.effects.resize(z.layout.effects);
            z.add_scores(tile.first, tile.count, part, result.effects.data());
          },
          kFamilyWork + z.work_per_row(false) + z.work_per_row(true), z.layout.effects};
}

Sweep<SaturatedPass::Result> SaturatedPass::on(const Data& data) const {
  const std::string_view name = data.family.distribution->name;
  if (name == "binomial") {
    return {[trials = data.response.trials](Tile& tile, Result& result) {
      for (Index i = 0; i < tile.count; ++i) {
        const double y = tile.rows.y()[i];
        const double prior = tile.rows.prior()[i];
        if (prior == 0 || y == 0 || y == 1) continue;
        const double own = trials ? trials[tile.first + i] : prior;
        result.terms += prior / own * saturated_binomial(y, own);
      }
    }};
  }
  if (name != "tweedie") {
    return {[this](Tile& tile, Result& result) {
      std::copy_n(tile.rows.y().data(), padded(tile.count), tile.now.mu.data());
      result.terms += tile.rows.likelihood_terms(tile.now);
      if (shape == Shape::theta) result.by_shape += tile.rows.count_sum(digamma_step);
    }};
  }
  const double power = data.family.parameter;
  return {[this, power, density = TweedieDensity(power)](Tile& tile, Result& result) {
            for (Index i = 0; i < tile.count; ++i) {
              const double y = tile.rows.y()[i];
              const double prior = tile.rows.prior()[i];
              if (y == 0 || prior == 0) continue;
              const ValueAndDerivatives own = density(y, y, log_dispersion);
              result.terms += prior * own.value;
              result.by_dispersion += prior * own.a;
              result.by_shape +=
                  prior * (own.b - std::exp(-log_dispersion) * tweedie_exponent(y, y, power).b);
            }
          },
          TweedieDensity::kWork};
}

}  // namespace fastirls
