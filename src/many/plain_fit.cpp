#include "many/plain_fit.h"

#include <string_view>

namespace fastirls {
namespace {

// The rule and the model of one descent. It ends with a small step, which it takes on trust. While
// steps shrink fast without it, the information is not summed again until that last one.
//
// The loss is convex, so a small step shows the optimum whatever the path, and the slope can guide
// the line search. A `sparing` descent therefore sums the GLM's deviance only near its end.
class PlainDescent final : public Model, public StoppingRule {
 public:
  PlainDescent(PlainFitter& fitter, Model& model, bool observed, double rough, bool sparing)
      : fitter_(fitter), model_(model), observed_(observed), rough_(rough), sparing_(sparing) {
    fitter.glm.sum_deviance(!sparing);
  }

  StepOptions options(const Point& from, const Step& step) const override {
    // In the logarithm of an auxiliary parameter.
    constexpr double kLongestStep = 2;
    const Index p = fitter_.problem.columns();
    const double auxiliary = length_of(step.change) > p ? step.change[p] : 0;
    if (from.from_coefficients()) judge(from, step);
    from_ = &from;
    promised_ = from.loss - step.decrement;
    return {observed_, kLongestStep / std::max(kLongestStep, std::abs(auxiliary)), false, is_last_};
  }
  Ending test(const Move& /*move*/) override { return is_last_ ? Ending::reached : Ending::none; }

  Point expand(const Position& at, const SumsRequest& request) override {
    return model_.expand(at, request);
  }
  Point expand_last(const Position& /*from*/, const Position& at,
                    const SumsRequest& /*request*/) override {
    Point end{at, {}, {}, promised_, from_->eta, from_->valid, from_->penalty, from_->mu};
    end.size = from_->size;
    end.quadratic.score.resize(at.coefficients.n_elem);
    return end;
  }
  bool has_objective() const override { return !sparing_; }
  bool has_constant_weights() const override { return keeps_information_; }

 private:
  // A negligible step moves no row's eta by more than a small share of its unit. The weights, and
  // so the variances, then change by about that share, and the error after the step is about its
  // square. It takes little of any residual, which also proves that there is no separation: see
  // keeps_signs().
  void judge(const Point& from, const Step& step) const {
    constexpr double kSlowRate = 0.15;
    // With fewer, the information costs little more than the score.
    constexpr Index kFewestColumns = 16;
    // A deviance that is not needed costs less than a sweep for one that is.
    constexpr double kNearEnd = 1.5;
    const Problem& problem = fitter_.problem;
    const double negligible = std::min(2e-5, 0.2 * std::sqrt(problem.control.epsilon));
    const double unit = fitter_.eta_unit(from);
    const double shift = fitter_.largest_shift(step) / unit;
    const bool is_fresh = !keeps_information_ && from.request.observed == observed_;
    is_last_ = is_fresh && fitter_.glm.has_objective() &&
               (rough_ > 0 ? step.decrement < rough_ : shift < negligible);
    // With this information, the next step would be shorter by about this factor.
    const double rate = is_fresh ? fitter_.typical_shift(step) / unit : 2 * shift / last_shift_;
    keeps_information_ = !observed_ && rough_ == 0 && problem.columns() >= kFewestColumns &&
                         rate < kSlowRate && rate * shift > negligible;
    last_shift_ = shift;
    if (sparing_)
      fitter_.glm.sum_deviance(!keeps_information_ && rate * shift < kNearEnd * negligible);
  }

  PlainFitter& fitter_;
  Model& model_;
  bool observed_;
  double rough_;
  bool sparing_;
  mutable bool is_last_ = false;
  mutable bool keeps_information_ = false;
  mutable double last_shift_ = 0;
  mutable const Point* from_ = nullptr;
  mutable double promised_ = 0;
};

}  // namespace

bool PlainFitter::is_linear() const {
  return std::string_view(problem.family.link->name) == "identity";
}

double PlainFitter::eta_unit(const Point& point) const {
  const Family& family = problem.family;
  if (family.eta.bounded())
    return std::min(family.eta.slack(point.eta), family.proportions ? 1 : kInfinity);
  return is_linear() ? std::sqrt(point.loss / problem.weight) : 1;
}

double PlainFitter::largest_shift(const Step& step) const {
  double shift = 0;
  for (Index j = 0; j < length_of(step.change); ++j)
    shift += std::abs(step.change[j]) * (j < problem.columns() ? extents_[j] : 1);
  return shift;
}

double PlainFitter::typical_shift(const Step& step) const {
  return std::sqrt(step.decrement) * extents_[0] / solver.column_norms()[0];
}

Point PlainFitter::descend_from(Model& model, const Position& start, bool observed, double rough) {
  constexpr int kMostIterations = 25;
  // Means this near to their limits, and deviances that miss this much, call for a warning.
  constexpr double kVanishing = 1e-14;
  constexpr double kMostMissed = 1e-7;
  PlainDescent rule(*this, model, observed, rough, &model == &glm && rough == 0 && !is_linear());
  const Irls irls{rule, solver};
  Descent descent =
      descend(irls, irls.evaluate(start, observed && start.origin == Origin::coefficients), rule,
              std::min(problem.control.max_iterations, kMostIterations));
  require(descent.ending == Ending::reached && std::abs(descent.point.penalty) < kMostMissed &&
          problem.family.mu.slack(descent.point.mu) > kVanishing);
  last_decrement_ = descent.last.decrement;
  return std::move(descent.point);
}

PlainFit PlainFitter::fit(const Position& start, double rough) {
  // The residuals of a nearly exact fit need more care.
  constexpr double kNearlyExact = 1e-10;
  const Point end = descend_from(glm, start, !problem.family.canonical, rough);
  require(problem.family.unit_scale || end.loss > kNearlyExact * end.size);
  return {end.coefficients(), end.loss, glm.pearson(), end.mu.high, kNaN, end.loss};
}

void PlainFitter::take_information(PlainFit& fit, bool is_stale) {
  // The last step lowers Pearson's statistic by its decrement, which counts if residuals are tiny.
  constexpr double kNegligible = 1e-6;
  if (problem.family.canonical && !is_stale && last_decrement_ < kNegligible * fit.pearson) return;
  glm.sum_deviance(true);
  Point point = glm.expand({fit.coefficients}, solver.needs(false));
  require(point.valid);
  solver.factorise(point);
  fit.deviance = point.loss;
  fit.pearson = glm.pearson();
}

arma::vec PlainFitter::variances() const {
  // What the others leave of a column must be well above the rounding of its stored values.
  constexpr double kLeastStored = 1e-11;
  const Scaling& scaling = problem.scaling;
  const arma::vec& norms = solver.column_norms();
  const Index p = problem.columns();
  arma::vec result(p);
  for (Index j = 0; j < p; ++j) {
    const double own = solver.variance_of_column(j);
    const double stored = kLeastStored * scaling.centre[j] * scaling.scale[j] * norms[0];
    require(own * norms[j] * norms[j] * SmallSolver::kLeastPivot < 1 && own * stored * stored < 1);
    result[j] = solver.has(j) ? own * scaling.scale[j] * scaling.scale[j] : kNaN;
  }
  if (solver.has(0)) result[0] = solver.variance_of(combination(0).memptr());
  return result;
}

arma::vec PlainFitter::robust_variances(const PlainFit& fit) {
  // The meat's rounding errors grow by as much as its terms cancel.
  constexpr double kMostCancelled = 1e5;
  arma::vec result = variances();
  const Gram meat = glm.meat(fit.coefficients);
  for (Index j = 0; j < problem.columns(); ++j) {
    if (!solver.has(j)) continue;
    const arma::vec bread = solver.divide(combination(j).memptr()).change;
    double squares = 0;
    double crossed = 0;
    for (Index k = 0; k < problem.columns(); ++k) {
      squares += bread[k] * bread[k] * meat(k, k);
      for (Index i = 0; i < k; ++i) crossed += 2 * bread[i] * bread[k] * meat(i, k);
    }
    result[j] = squares + crossed;
    require(squares < kMostCancelled * result[j]);
  }
  return result;
}

// The first column makes up for the centres.
arma::vec PlainFitter::combination(Index j) const {
  const Scaling& scaling = problem.scaling;
  arma::vec x(problem.columns(), arma::fill::zeros);
  for (Index k = 0; j == 0 && k < problem.columns(); ++k)
    x[k] = -scaling.centre[k] * scaling.scale[k];
  x[j] += scaling.scale[j];
  return x;
}

}  // namespace fastirls
