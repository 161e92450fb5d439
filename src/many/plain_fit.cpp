#include "many/plain_fit.h"

#include <string_view>

namespace fastirls {
namespace {

// The rule and the model of one descent. It ends when the next step is small, and takes that step
// on trust.
class TrustedEnd final : public Model, public StoppingRule {
 public:
  using IsSmall = std::function<bool(const Point&, const Step&)>;
  TrustedEnd(Model& model, Index columns, bool observed, IsSmall is_small)
      : model_(model), columns_(columns), observed_(observed), is_small_(std::move(is_small)) {}

  StepOptions options(const Point& from, const Step& step) const override {
    // In the logarithm of an auxiliary parameter.
    constexpr double kLongestStep = 2;
    const double auxiliary = length_of(step.change) > columns_ ? step.change[columns_] : 0;
    is_last_ = from.from_coefficients() && is_small_(from, step);
    if (is_last_) {
      end_ = from;
      end_.loss -= step.decrement;
    }
    return {observed_, kLongestStep / std::max(kLongestStep, std::abs(auxiliary)), false, is_last_};
  }
  Ending test(const Move& /*move*/) override { return is_last_ ? Ending::reached : Ending::none; }

  Point expand(const Position& at, const SumsRequest& request) override {
    return model_.expand(at, request);
  }
  Point expand_last(const Position& /*from*/, const Position& at,
                    const SumsRequest& /*request*/) override {
    end_.at = at;
    return std::move(end_);
  }

 private:
  Model& model_;
  Index columns_;
  bool observed_;
  IsSmall is_small_;
  mutable bool is_last_ = false;
  mutable Point end_;
};

// A GLM that remembers the totals of its last sweep.
class RecordedGlm final : public Model {
 public:
  explicit RecordedGlm(const PlainFitter& fitter) : fitter_(fitter) {}

  Point expand(const Position& at, const SumsRequest& request) override {
    auto [own, sums] = fitter_.problem.rows.reduce(GlmPass{at, request.observed}, request.pass());
    totals = own;
    return fitter_.glm.point_from(at, request, own, std::move(sums));
  }

  GlmPass::Result totals;

 private:
  const PlainFitter& fitter_;
};

}  // namespace

// The observed information is then the expected.
bool PlainFitter::is_canonical() const {
  const Family& family = problem.family;
  const std::string_view link = family.link->name;
  const double power = family.distribution->variance_power(family.parameter);
  if (family.proportions) return link == "logit";
  return (power == 0 && link == "identity") || (power == 1 && link == "log") ||
         (power == 2 && link == "inverse") || (power == 3 && link == "1/mu^2");
}

// Whether a step moves no row's eta by more than a small share of its unit. The weights, and so the
// variances, then change by about that share, and the error after the step is about its square.
// Such a step takes little of any residual, which also proves that there is no separation: see
// keeps_signs().
bool PlainFitter::is_negligible(const Point& from, const Step& step) const {
  const double share = std::min(2e-5, 0.2 * std::sqrt(problem.control.epsilon));
  const Family& family = problem.family;
  double unit = 1;
  if (family.eta.bounded()) {
    unit = std::min(family.eta.slack(from.eta), family.proportions ? 1 : kInfinity);
  } else if (std::string_view(family.link->name) == "identity") {
    unit = std::sqrt(from.loss / problem.weight);
  }
  double shift = 0;
  for (Index j = 0; j < length_of(step.change); ++j)
    shift += std::abs(step.change[j]) * (j < problem.columns() ? extents_[j] : 1);
  return shift < share * unit;
}

Point PlainFitter::descend_from(Model& model, const Position& start, bool observed, double rough) {
  constexpr int kMostIterations = 25;
  // Means this near to their limits, and deviances that miss this much, call for a warning.
  constexpr double kVanishing = 1e-14;
  constexpr double kMostMissed = 1e-7;
  TrustedEnd end(model, problem.columns(), observed, [&](const Point& from, const Step& step) {
    return from.request.observed == observed &&
           (rough > 0 ? step.decrement < rough : is_negligible(from, step));
  });
  const Irls irls{end, solver};
  Descent descent =
      descend(irls, irls.evaluate(start, observed && start.origin == Origin::coefficients), end,
              std::min(problem.control.max_iterations, kMostIterations));
  require(descent.ending == Ending::reached && std::abs(descent.point.penalty) < kMostMissed &&
          problem.family.mu.slack(descent.point.mu) > kVanishing);
  return std::move(descent.point);
}

PlainFit PlainFitter::fit(const Position& start, double rough) {
  // The residuals of a nearly exact fit need more care.
  constexpr double kNearlyExact = 1e-10;
  RecordedGlm model(*this);
  const Point end = descend_from(model, start, !is_canonical(), rough);
  require(problem.family.unit_scale || end.loss > kNearlyExact * end.size);
  return {end.coefficients(), end.loss, model.totals.working.pearson, end.mu.high, kNaN, end.loss};
}

void PlainFitter::take_information(PlainFit& fit, bool is_stale) {
  if (is_canonical() && !is_stale) return;
  RecordedGlm model(*this);
  Point point = model.expand({fit.coefficients}, solver.needs(false));
  require(point.valid);
  solver.factorise(point);
  fit.deviance = point.loss;
  fit.pearson = model.totals.working.pearson;
}

arma::vec PlainFitter::variances() const {
  // What the others leave of a column must be well above the rounding of its stored values.
  constexpr double kLeastStored = 1e-11;
  const Scaling& scaling = problem.scaling;
  const arma::vec& norms = solver.column_norms();
  const Index p = problem.columns();
  arma::vec result(p);
  arma::vec x(p);
  for (Index j = 0; j < p; ++j) {
    x.zeros();
    x[j] = 1;
    const double own = solver.variance_of(x, j);
    const double stored = kLeastStored * scaling.centre[j] * scaling.scale[j] * norms[0];
    require(own * norms[j] * norms[j] * SmallSolver::kLeastPivot < 1 && own * stored * stored < 1);
    result[j] = solver.has(j) ? own * scaling.scale[j] * scaling.scale[j] : kNaN;
  }
  // The first column makes up for the centres.
  for (Index j = 0; j < p; ++j) x[j] = (int{j == 0} - scaling.centre[j]) * scaling.scale[j];
  if (solver.has(0)) result[0] = solver.variance_of(x);
  return result;
}

}  // namespace fastirls
