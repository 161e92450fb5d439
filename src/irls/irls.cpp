#include "irls/irls.h"

namespace fastirls {
namespace {

// A step that 24 halvings do not mend is wild, and is cut ten times as fast. Eighty cuts then span
// more than half the range of doubles.
constexpr int kHalvings = 24;
constexpr double kSteepCut = 1024;
constexpr int kMostCuts = 80;
// Without an objective, a step may overshoot until the slope along it is this share of the first,
// reversed. At 1 the trapezoid rule would say that nothing was gained.
constexpr double kMostOvershoot = 0.8;
// The relative rounding error of a row's few operations, and of a sum over very many rows.
constexpr double kRowRounding = 8 * kEpsilon;
constexpr double kSumRounding = 1e-13;

// QR must still rotate each right-hand side, and so cannot reuse its triangle.
bool reuses_information(const Irls& irls, bool observed) {
  const auto& basis = irls.solver.basis;
  return irls.model.has_constant_weights() && !observed &&
         irls.solver.needs().products != Products::triangles && basis &&
         basis->model == &irls.model && !basis->observed;
}

bool improves(const Irls& irls, const Move& move) {
  if (!move.from.from_coefficients()) return true;
  const double level = move.from.objective() + irls.objective_noise(move.from);
  if (irls.model.has_objective()) return move.to.objective() <= level;
  return move.to.objective() <= level + irls.model.most_rise() &&
         move.final_slope() >
             -kMostOvershoot * move.step.decrement - irls.decrement_noise(move.from);
}

}  // namespace

Point Irls::evaluate(const Position& at, bool observed, bool early) const {
  if (reuses_information(*this, observed)) return model.expand(at, {});
  const bool rough = early && !observed && !model.has_constant_weights();
  return model.expand(at, rough ? solver.needs_early() : solver.needs(observed));
}

void Irls::expand(Point& point) const {
  bool swept = point.request.products != Products::score;
  for (bool observed = point.request.observed; !reuses_information(*this, observed);
       swept = false) {
    if (!swept) {
      point = model.expand(Position(point.at), solver.needs(observed));
      if (!point.valid) throw NotFinite();
    }
    solver.basis.reset();
    if (!solver.factorise(point)) continue;
    if (!observed || solver.is_positive_definite()) {
      if (point.request.products != Products::rough_gram)
        solver.basis = {&model, point.at, observed};
      return;
    }
    observed = false;
  }
}

bool Irls::expand_at(const Position& at, bool observed) const {
  const auto& basis = solver.basis;
  if (basis && basis->model == &model && basis->at == at && basis->observed == observed)
    return true;
  Point point{at, {Products::score, observed}};
  expand(point);
  return point.request.observed == observed;
}

// The whole step is usually taken, so only its sweep also sums the next information.
Move Irls::line_search(const Point& from, const Step& step, const StepOptions& options) const {
  Move move{from, step, options.length};
  const SumsRequest score_only{Products::score, options.observed};
  for (int cuts = 0; cuts < kMostCuts; ++cuts) {
    const Position at{from.coefficients() + move.length * step.change};
    if (cuts > 0) {
      move.to = model.expand(at, score_only);
    } else {
      move.to = options.probably_last ? model.expand_last(from.at, at, score_only)
                                      : evaluate(at, options.observed, options.early);
    }
    const bool improved = move.to.valid && improves(*this, move);
    if (!improved) (move.to.valid ? move.rose : move.left_domain) = true;
    move.found = improved || (move.to.valid && options.may_rise);
    // A start without coefficients has no line to search along.
    if (move.found || !from.from_coefficients()) break;
    move.length /= cuts < kHalvings ? 2 : kSteepCut;
  }
  return move;
}

// The squared norm of the rounding errors in the weighted eta and in the weighted response.
double Irls::decrement_noise(const Point& point) const {
  const double eta = arma::accu(arma::abs(point.coefficients()) % solver.column_norms());
  return std::pow(kRowRounding * (eta + (std::isfinite(point.size) ? std::sqrt(point.size) : 0)),
                  2);
}

// Errors e in the residuals r change their sum of squares by up to 2 |r| |e| + |e|^2.
double Irls::objective_noise(const Point& point) const {
  const double objective = std::abs(point.objective());
  const double squared = decrement_noise(point);
  return kSumRounding * objective + 2 * std::sqrt(squared) * std::sqrt(objective) + squared +
         kRowRounding * point.cancelled;
}

}  // namespace fastirls
