#include "mixed/objective.h"

#include "mixed/dense.h"

namespace fastirls {
namespace {

// A difference of gradients over a step of 1e-5 then keeps four digits of the smallest terms.
constexpr double kModeTolerance = 1e-9;

}  // namespace

MixedObjective::MixedObjective(const Problem& problem, MarginalLikelihood& own,
                               CovarianceStructure structure)
    : likelihood(own), problem_(problem), bases_(std::move(structure.bases)) {
  for (Index factor = 0; factor < static_cast<Index>(bases_.size()); ++factor) {
    Index first = 0;
    for (const Index width : structure.widths[factor]) {
      for (Index column = first; column < first + width; ++column) {
        for (Index row = column; row < first + width; ++row)
          entries.push_back({factor, row, column});
      }
      first += width;
    }
  }
  forget_modes();
}

void MixedObjective::forget_modes() {
  const Index effects = likelihood.system.layout.effects;
  guess = {arma::zeros(size()), arma::zeros(effects), arma::zeros(effects, size())};
  last_.reset();
}

FactorMatrices MixedObjective::lambda_at(const arma::vec& x) const {
  FactorMatrices lambda = bases_;
  for (arma::mat& own : lambda) own.zeros();
  const double* value = x.memptr() + coefficients();
  for (const auto& [factor, row, column] : entries)
    lambda[factor].col(column) += *value++ * bases_[factor].col(row);
  return lambda;
}

Point MixedObjective::expand(const Position& at, const SumsRequest& /*request*/) {
  const arma::vec& x = at.coefficients;
  const arma::vec predicted = guess.modes + product(guess.slopes, x - guess.at, problem_.executor);
  const Marginal found = likelihood.evaluate(
      {x.head(coefficients()), lambda_at(x), x.tail(likelihood.auxiliary.count())},
      {&predicted, &guess.modes}, kModeTolerance);
  last_ = x;
  ++evaluations;
  Point point{at, {Products::gram}};
  point.loss = found.loss;
  if (!std::isfinite(found.loss)) return point;
  std::vector<double>& score = point.quadratic.score;
  for (const double value : found.gradient.coefficients) score.push_back(-value);
  for (const auto& [factor, row, column] : entries)
    score.push_back(-kernels().dot(bases_[factor].colptr(row),
                                   found.gradient.lambda[factor].colptr(column),
                                   static_cast<Index>(bases_[factor].n_rows)));
  for (const double value : found.gradient.auxiliary) score.push_back(-value);
  if (constraint.strength > 0) {
    const double gap =
        kernels().dot(constraint.normal.memptr(), x.memptr(), size()) - constraint.value;
    point.penalty = constraint.strength * gap * gap;
    kernels().add_scaled(-constraint.strength * gap, constraint.normal.memptr(), size(),
                         score.data());
  }
  point.cancelled = found.noise / kEpsilon;
  point.valid = is_finite(point.quadratic);
  return point;
}

void MixedObjective::settle(const Point& point) {
  if (!(Position{last_} == point.at) && !expand(point.at, {}).valid) throw NotFinite();
  guess.at = last_;
  guess.modes = modes();
}

arma::mat MixedObjective::effect_slopes() const {
  const EffectsSystem& system = likelihood.system;
  arma::mat slopes = guess.slopes;
  for (Index j = 0; j < size(); ++j) slopes.col(j) = system.times(guess.slopes.colptr(j));
  Index j = coefficients();
  for (const auto& [factor, row, column] : entries) {
    const Grouping& own = system.layout.factors[factor];
    for (Index i = 0; i < own.width; ++i)
      kernels().add_scaled(bases_[factor].at(i, row), &guess.modes[own.place(column)], own.levels,
                           slopes.colptr(j) + own.place(i));
    ++j;
  }
  return slopes;
}

// A standard deviation matters once it is as large as the error of a level's own estimate. The
// negative binomial's variance is doubled at a = 1 / sqrt(mu).
arma::vec MixedObjective::least_scales() const {
  const RandomLayout& layout = likelihood.system.layout;
  arma::vec scales(size(), arma::fill::ones);
  std::fill_n(scales.memptr(), coefficients(), likelihood.unit);
  double* own = scales.memptr() + coefficients();
  for (const auto& [factor, row, column] : entries) {
    const CellBlock& block = layout.blocks[factor];
    const double* information = likelihood.modes.information() + block.place(row, row);
    const double total = std::abs(std::accumulate(information, information + block.count, 0.0));
    *own++ = std::min(likelihood.unit, std::sqrt(static_cast<double>(block.count) / total));
  }
  if (likelihood.auxiliary.shape == Shape::theta)
    scales.back() = std::min(1.0, 1 / std::sqrt(problem_.null_mean));
  return scales;
}

arma::vec MixedObjective::scales(const arma::vec& x) const {
  arma::vec scales = least_scales();
  const double* values = x.memptr() + coefficients();
  for (std::size_t k = 0; k < entries.size(); ++k) {
    double squares = 0;
    for (std::size_t l = 0; l < entries.size(); ++l) {
      if (entries[l].factor == entries[k].factor && entries[l].row == entries[k].row)
        squares += values[l] * values[l];
    }
    double& own = scales[coefficients() + k];
    own = std::hypot(own, std::sqrt(squares));
  }
  if (likelihood.auxiliary.shape == Shape::theta)
    scales.back() = std::hypot(scales.back(), x.back());
  return scales;
}

// An entry off the diagonal goes to zero only with all of its row, or all of its column.
arma::vec MixedObjective::rounded_to_boundary(arma::vec x, double within, bool only_columns) const {
  const arma::vec limits = within * least_scales();
  double* values = x.memptr() + coefficients();
  const auto is_small = [&](std::size_t k) {
    return std::abs(values[k]) < limits[coefficients() + k];
  };
  for (std::size_t k = 0; k < entries.size(); ++k) {
    const Entry& own = entries[k];
    bool small_row = true;
    bool small_column = true;
    for (std::size_t l = 0; l < entries.size(); ++l) {
      if (entries[l].factor != own.factor || is_small(l)) continue;
      small_row = small_row && entries[l].row != own.row;
      small_column = small_column && entries[l].column != own.column;
    }
    const bool small_pivot = own.row == own.column && is_small(k);
    if (small_column || (!only_columns && (small_row || small_pivot))) values[k] = 0;
  }
  if (likelihood.auxiliary.shape == Shape::none) return x;
  const double end = likelihood.auxiliary.nearest_end(x.back());
  if (std::abs(x.back() - end) < limits.back()) x.back() = end;
  return x;
}

}  // namespace fastirls
