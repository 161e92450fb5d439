#include "mixed/modes.h"

namespace fastirls {

Point Modes::expand(const Position& at, const SumsRequest& request) {
  const arma::vec& u = at.coefficients;
  const RandomLayout& layout = system_.layout;
  auto [none, totals, sums] = reduce_at(offset_rows_ ? offset_rows_->rows() : problem_.rows,
                                        offset_rows_ ? arma::vec() : coefficients_, u,
                                        request.observed, false, EffectSumsPass{});
  const double precision = 1 / auxiliary_.dispersion();
  if (precision != 1) {
    for (double& value : sums) value *= precision;
  }
  layout.mirror(sums.data() + layout.effects);
  const arma::vec score = system_.transposed_times(sums.data()) - u;
  Quadratic quadratic;
  quadratic.score.assign(score.begin(), score.end());
  quadratic.gram.values = std::move(sums);
  Point point =
      GlmModel(problem_).point_from(at, needs(request.observed), totals, std::move(quadratic));
  point.loss = precision * point.objective();
  point.penalty = kernels().dot(u.memptr(), u.memptr(), layout.effects);
  point.size *= precision;
  point.cancelled *= precision;
  return point;
}

bool Modes::factorise(Point& point) {
  if (keeps_factor_ || std::exchange(is_factorised_, false)) return true;
  definite_ = system_.factorise(point.quadratic.gram.values.data() + system_.layout.effects);
  return true;
}

Step Modes::solve(const Point& point) const {
  const std::vector<double>& score = point.quadratic.score;
  Step step{system_.solve(score)};
  step.decrement = kernels().dot(score.data(), step.change.memptr(), length_of(step.change));
  return step;
}

double Modes::largest_change(const Step& step) const {
  const arma::vec change = system_.times(step.change.memptr());
  const ValueSummary found = kernels().summarise_values({change.memptr()}, length_of(change));
  return found.finite ? magnitude(found.range) : kInfinity;
}

void Modes::use(const arma::vec& coefficients) {
  // Fewer values than this stay in cache.
  constexpr double kFewestValues = 1e6;
  if (Position{coefficients_} == Position{coefficients}) return;
  coefficients_ = coefficients;
  if (problem_.rows.local == nullptr ||
      problem_.all_rows * static_cast<double>(problem_.columns()) < kFewestValues)
    return;
  if (!offset_rows_) offset_rows_.emplace(*problem_.rows.local);
  offset_rows_->use(coefficients);
}

bool Modes::visit(const arma::vec& coefficients, const arma::vec& u) {
  use(coefficients);
  point_ = expand({u}, {});
  return point_.valid;
}

arma::vec Modes::first_step() {
  arma::vec sums(std::get<2>(reduce_expected(Origin::response, EffectSumsPass{})));
  sums /= auxiliary_.dispersion();
  double* cells = sums.memptr() + system_.layout.effects;
  system_.layout.mirror(cells);
  return system_.factorise(cells) ? system_.solve(system_.transposed_times(sums.memptr()))
                                  : arma::vec();
}

// Where a dense block costs many sweeps, its last factor serves for as long as the steps shrink
// fast.
void Modes::approach(double reach) {
  constexpr double kSlow = 0.3;
  constexpr int kMostSteps = 30;
  double last = kInfinity;
  const Test is_last = [&](const Move& move) {
    const double rate = move.step.decrement / std::exchange(last, move.step.decrement);
    return move.length < 1 || rate > kSlow || largest_change(move.step) < reach;
  };
  keeps_factor_ = true;
  point_ = descend_until({*this, *this}, std::move(point_), is_last, kMostSteps, true).point;
  keeps_factor_ = false;
}

bool Modes::find(const arma::vec& coefficients, const arma::vec& start, double unit,
                 double tolerance) {
  constexpr int kRounds = 3;
  constexpr int kMostSteps = 200;
  // Rounding can hold the steps above the tolerance, but not their gain above this.
  constexpr double kNoGain = 1e-10;
  use(coefficients);
  basis.reset();
  const Irls irls{*this, *this};
  const bool observed = !auxiliary_.is_linear;
  // Newton's method squares the error.
  const Test is_last = [&](const Move& move) {
    return move.length == 1 &&
           (!observed || largest_change(move.step) < std::sqrt(tolerance) * unit);
  };
  point_ = irls.evaluate({start}, observed);
  constexpr double kDenseWorkPerRow = 5000;
  constexpr int kCheapRounds = 6;
  const bool is_costly =
      observed && std::pow(system_.dense_columns(), 3) > kDenseWorkPerRow * problem_.all_rows;
  for (int round = is_costly ? -kCheapRounds : 0; point_.valid; ++round) {
    if (round < 0 && definite_) approach(tolerance * unit / 2);
    irls.expand(point_);
    if (!definite_) return false;
    remaining_ = solve(point_);
    const bool is_peak = point_.request.observed == observed;
    if (is_peak && largest_change(remaining_) < tolerance * unit) return true;
    if (round < 0) continue;
    if (round == kRounds) return is_peak && remaining_.decrement < kNoGain;
    is_factorised_ = observed;
    Descent descent = descend_until(irls, std::move(point_), is_last, kMostSteps, observed);
    point_ = std::move(descent.point);
    if (descent.ending != Ending::reached) round = kRounds - 1;
  }
  return false;
}

}  // namespace fastirls
