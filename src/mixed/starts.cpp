#include "mixed/starts.h"

#include "safeguards/auxiliary.h"

namespace fastirls {
namespace {

// The mean over its slope at the middle of the data: 1 for the log link.
double link_unit(const Problem& problem) {
  const Family& family = problem.family;
  double eta[kWidestVector] = {problem.null_eta};
  double mu[kWidestVector];
  double slope[kWidestVector];
  family.link->mean(eta, kWidestVector, family.link_parameter, mu, slope);
  const double unit =
      std::abs((family.proportions ? std::min(mu[0], 1 - mu[0]) : mu[0]) / slope[0]);
  return unit > 0 && std::isfinite(unit) ? unit : 1;
}

// Whether the data determine every standard deviation and any theta to about a third, and each
// level's effect a little.
bool is_well_determined(const MixedObjective& objective, const MixedOptimum& optimum) {
  const arma::vec least = objective.least_scales();
  const auto is_clear = [&](Index j) {
    return 9 * optimum.hessian.covariance.at(j, j) < std::pow(optimum.point.coefficients()[j], 2);
  };
  Index j = objective.coefficients();
  for (const auto& [factor, row, column] : objective.entries) {
    if (row == column && !(is_clear(j) && least[j] < objective.likelihood.unit)) return false;
    ++j;
  }
  const bool has_theta = objective.likelihood.auxiliary.shape == Shape::theta;
  return optimum.converged && (!has_theta || is_clear(objective.size() - 1));
}

// The levels' own estimates can be far more spread than an optimum allows: where the effects of
// nearly parallel columns cancel, or where a slope within levels is not the one between them. A
// higher maximum may then lie near those estimates. From the response they are always worth a try,
// since a deviance that is not convex can hold a level's mode far from its rows.
std::optional<MixedStart> unshrunk_start(MixedObjective& objective, const arma::vec& optimum,
                                         Origin origin) {
  constexpr double kVague = 1e5;
  // Both are squares of an estimate over its standard deviation. A few levels of two or three rows
  // have wild slopes, which say nothing.
  constexpr double kFar = 5;
  constexpr double kWild = 25;
  MarginalLikelihood& likelihood = objective.likelihood;
  const RandomLayout& layout = likelihood.system.layout;
  const Index p = objective.coefficients();
  const arma::vec scales = objective.scales(optimum);
  MixedStart start{optimum, arma::vec(layout.effects, arma::fill::zeros)};
  Index j = p;
  for (const auto& [factor, row, column] : objective.entries) start.at[j++] = row == column ? 1 : 0;
  const FactorMatrices axes = objective.lambda_at(start.at);
  const Unshrunk own = likelihood.unshrink(
      objective.lambda_at(kVague * start.at % objective.least_scales()), origin);
  start.at.head(p) += own.change;
  bool is_far = origin == Origin::response;
  j = p - 1;
  for (const auto& [factor, row, column] : objective.entries) {
    ++j;
    if (row != column) continue;
    const Grouping& group = layout.factors[factor];
    const auto levels = static_cast<double>(group.levels);
    double* effects = &start.modes[group.place(row)];
    for (Index i = 0; i < group.width; ++i)
      kernels().add_scaled(axes[factor].at(i, row), own.effects.memptr() + group.place(i),
                           group.levels, effects);
    start.at[j] =
        std::max(scales[j], std::sqrt(kernels().dot(effects, effects, group.levels) / levels));
    const double* information =
        likelihood.modes.information() + layout.blocks[factor].place(row, row);
    // The coefficients' change can move a few levels far in earnest.
    const double most = own.decrement > levels / 2 ? kInfinity : kWild;
    double squares = 0;
    for (Index level = 0; level < group.levels; ++level) {
      const double variance = scales[j] * scales[j] + 1 / std::abs(information[level]);
      squares += std::min(most, effects[level] * effects[level] / variance);
      effects[level] /= start.at[j];
    }
    is_far = is_far || squares > kFar * levels;
  }
  if (!is_far || !start.at.is_finite() || !start.modes.is_finite()) return {};
  return start;
}

// Gives a start the coefficients and theta of the negative binomial without random effects.
void use_pooled_theta(const MixedObjective& objective, Problem& problem, arma::vec& start) {
  const Family own = problem.family;
  const Control control = problem.control;
  problem.control.max_iterations = Control().max_iterations;
  try {
    const ProfilePoint pooled = estimate_theta(problem, std::nullopt, kNaN).point;
    start.head(objective.coefficients()) = objective.likelihood.coordinates_of(pooled.coefficients);
    start.back() = 1 / std::sqrt(pooled.value);
  } catch (const NotFinite&) {
    start.back() *= 2;
  }
  problem.family = own;
  problem.control = control;
}

}  // namespace

// Each variance is the moment estimate of DerSimonian and Laird, from the levels' scores.
arma::vec mixed_start(MixedObjective& objective, const Problem& problem, const arma::vec& pooled) {
  MarginalLikelihood& likelihood = objective.likelihood;
  AuxiliaryParameters& auxiliary = likelihood.auxiliary;
  const GlmPass::Result totals = std::get<0>(problem.rows.reduce(GlmPass{{pooled}}));
  const double count = auxiliary.is_linear ? problem.rows_with_weight : problem.weight;
  likelihood.unit =
      auxiliary.is_linear ? std::sqrt(totals.deviance / problem.weight) : link_unit(problem);
  arma::vec x(objective.size(), arma::fill::zeros);
  x.head(objective.coefficients()) = likelihood.coordinates_of(pooled);
  if (auxiliary.has_dispersion) x[objective.first_auxiliary()] = std::log(totals.deviance / count);
  if (auxiliary.shape == Shape::theta) {
    // The pooled fit has a theta of 1, and some of its excess variance is the effects'.
    const double excess =
        totals.working.pearson / count * (1 + 1 / problem.null_mean) - 1 / problem.null_mean;
    x.back() =
        0.7 * std::sqrt(std::clamp(excess, 0.5 * std::min(1.0, 1 / problem.null_mean), 10.0));
  }
  auxiliary.use(x.tail(auxiliary.count()));
  likelihood.system.lambda = objective.lambda_at(x);
  const RandomLayout& layout = likelihood.system.layout;
  if (!likelihood.modes.visit(pooled, arma::zeros(layout.effects))) throw NoValidStart();
  const arma::vec least = objective.least_scales();
  Index j = objective.coefficients() - 1;
  for (const auto& [factor, row, column] : objective.entries) {
    ++j;
    if (row != column) continue;
    const double* scores = likelihood.modes.scores() + layout.factors[factor].place(row);
    const double* information =
        likelihood.modes.information() + layout.blocks[factor].place(row, row);
    double excess = 0;
    double total = 0;
    for (Index level = 0; level < layout.factors[factor].levels; ++level) {
      if (information[level] > 0) excess += scores[level] * scores[level] / information[level] - 1;
      total += information[level];
    }
    x[j] =
        std::max(least[j] / 2, std::min(likelihood.unit, std::sqrt(std::max(0.0, excess / total))));
  }
  return x;
}

std::optional<MixedStart> response_start(MixedObjective& objective, const arma::vec& near) {
  return unshrunk_start(objective, near, Origin::response);
}

// The likelihood can have several maxima: in a small sample, one with a variance of zero beside one
// without, or with correlations of either sign; and in any sample, where two independent terms of a
// factor can each stand in for the other.
std::vector<MixedStart> other_starts(MixedObjective& objective, Problem& problem,
                                     const arma::vec& first, const MixedOptimum& optimum) {
  // All of them together may cost as much as one ordinary fit to this many rows.
  constexpr double kAffordableRows = 5e5;
  constexpr double kOrdinaryEvaluations = 50;
  constexpr double kDenseWorkPerRow = 2000;
  const auto& entries = objective.entries;
  const Index p = objective.coefficients();
  const auto count = static_cast<Index>(entries.size());
  const auto is_pivot = [&](Index k) { return entries[k].row == entries[k].column; };
  const arma::vec least = objective.least_scales();
  const auto with_large = [&](Index only) {
    arma::vec x = first;
    for (Index k = 0; k < count; ++k)
      x[p + k] = !is_pivot(k)
                     ? 0
                     : (only < 0 || k == only ? 2.5 * objective.likelihood.unit : least[p + k] / 4);
    return x;
  };
  Index pivots = 0;
  bool has_rivals = false;
  for (Index k = 0; k < count; ++k) {
    pivots += Index{is_pivot(k)};
    // A term's first entry follows the last of the one before, which is also a pivot.
    has_rivals = has_rivals || (k > 0 && is_pivot(k) && is_pivot(k - 1) &&
                                entries[k].factor == entries[k - 1].factor);
  }
  std::vector<MixedStart> starts;
  const auto add = [&](arma::vec x) -> arma::vec& {
    return starts.emplace_back(MixedStart{std::move(x)}).at;
  };
  if (auto unshrunk = unshrunk_start(objective, optimum.point.coefficients(), Origin::tile)) {
    // With three or more effects, it may be best that only some cancel.
    if (pivots > 2)
      add(with_large(-1)).subvec(p, p + count - 1) =
          arma::sqrt(objective.likelihood.unit * unshrunk->at.subvec(p, p + count - 1));
    starts.push_back(std::move(*unshrunk));
  }
  if (!problem.family.convex) {
    if (auto own = response_start(objective, optimum.point.coefficients()))
      starts.push_back(std::move(*own));
  }
  const std::size_t essential = starts.size() + std::size_t{has_rivals};
  // A profile's constraint makes correlated effects seem better determined than they are.
  const bool is_held = pivots < count && objective.constraint.strength > 0;
  const bool is_clear = !is_held && is_well_determined(objective, optimum);
  if (has_rivals || !is_clear) add(with_large(-1));
  if (is_clear) return starts;
  // Beside the fit without random effects.
  const std::size_t beside_pooled = starts.size();
  arma::vec& pooled = add(first);
  for (Index k = 0; k < count; ++k) pooled[p + k] = is_pivot(k) ? least[p + k] / 50 : 0;
  if (pivots < count) {
    arma::vec& mirrored = add(first);
    for (Index k = 0; k < count; ++k) {
      const double value = optimum.point.coefficients()[p + k];
      mirrored[p + k] =
          is_pivot(k) ? std::copysign(std::hypot(value, least[p + k] / 4), value) : -value;
    }
  }
  // A profile can also meet its constraint with a nearly singular covariance.
  if (is_held) {
    const arma::vec scales = objective.scales(optimum.point.coefficients());
    for (const double sign : {-1.0, 1.0}) {
      arma::vec& x = add(first);
      for (Index k = 0; k < count; ++k)
        x[p + k] = is_pivot(k) ? least[p + k] / 2 : sign * scales[p + k];
    }
  }
  for (Index k = 0; k < count && pivots > 1; ++k) {
    if (is_pivot(k)) add(with_large(k));
  }
  // Where most levels' outcomes are all alike, Laplace's approximation rises again further out.
  if (problem.family.proportions) {
    for (const double times : {2.0, 5.0}) {
      add(optimum.point.coefficients()).head(p + count) *= times;
    }
  }
  const EffectsSystem& system = objective.likelihood.system;
  const double rows = std::max(1.0, objective.evaluations / kOrdinaryEvaluations) *
                      (std::max(problem.all_rows, static_cast<double>(system.layout.entries)) +
                       std::pow(system.dense_columns(), 3) / kDenseWorkPerRow);
  starts.resize(std::min(starts.size(),
                         std::max(essential, static_cast<std::size_t>(kAffordableRows / rows))));
  if (starts.size() > beside_pooled && objective.likelihood.auxiliary.shape == Shape::theta)
    use_pooled_theta(objective, problem, starts[beside_pooled].at);
  return starts;
}

}  // namespace fastirls
