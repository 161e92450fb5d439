// The negative binomial in a plain fit: Newton's method on the coefficients and log(theta)
// together.
#include "many/plain_fit.h"
#include "safeguards/theta.h"

namespace fastirls {
namespace {

// The total weight of each count, so that a costly function is evaluated once for each.
class CountTable {
 public:
  explicit CountTable(const Response& response) {
    constexpr double kLongestTable = 4096;
    std::vector<double> small;
    for (Index i = 0; i < response.rows; ++i) {
      const double weight = response.prior ? response.prior[i] : 1;
      const double y = response.y[i];
      if (weight == 0) continue;
      if (y >= kLongestTable) {
        weights_.emplace_back(y, weight);
        continue;
      }
      const auto count = static_cast<std::size_t>(y);
      require(static_cast<double>(count) == y);
      if (count >= small.size()) small.resize(2 * count + 1);
      small[count] += weight;
    }
    for (std::size_t y = 1; y < small.size(); ++y) {
      if (small[y] > 0) weights_.emplace_back(y, small[y]);
    }
    total_ = sum([](double /*y*/, double /*theta*/) { return 1.0; }, 0);
  }

  // Over the counts above zero.
  double sum(CountMemo::Function f, double theta) const {
    double total = 0;
    for (const auto& [y, weight] : weights_) total += weight * f(y, theta);
    return total;
  }
  // Minus twice the log-likelihood of the saturated model.
  double least_misfit(double theta) const {
    if (theta != last_theta_) last_misfit_ = sum_least_misfit(theta);
    last_theta_ = theta;
    return last_misfit_;
  }

 private:
  double sum_least_misfit(double theta) const {
    const auto poisson = [](double y, double /*theta*/) { return saturated_poisson(y); };
    if (std::isinf(theta)) return -2 * sum(poisson, 0);
    return -2 * (sum(saturated_count_terms, theta) + total_ * saturated_poisson(theta));
  }

  double total_ = 0;
  mutable double last_theta_ = kNaN;
  mutable double last_misfit_ = kNaN;
  std::vector<std::pair<double, double>> weights_;
};

void use_theta(Problem& problem, double theta) {
  Family& family = problem.family;
  const char* name = std::isinf(theta) ? "poisson" : "negative_binomial";
  if (std::string_view(family.distribution->name) != name)
    family = native_family(family.link->name, family.link_parameter, name, theta);
  family.parameter = theta;
}

// The last coefficient is log(theta). The loss is minus twice the log-likelihood.
class ThetaModel final : public Model {
 public:
  ThetaModel(PlainFitter& fitter, const CountTable& counts) : fitter_(fitter), counts_(counts) {}

  Point expand(const Position& at, const SumsRequest& request) override {
    Problem& problem = fitter_.problem;
    const Design& design = problem.rows.local->data.design;
    const Index p = problem.columns();
    const double theta = std::exp(at.coefficients[p]);
    require(theta > kLowestGridTheta && theta < largest_theta(problem.null_mean) / 10);
    use_theta(problem, theta);
    double score = counts_.sum(digamma_step, theta);
    double information = -counts_.sum(trigamma_step, theta);
    // A row's score v changes with log(theta) by v mu / (mu + theta).
    Buffer sums(design.sums_size(false));
    const LocalPass theta_terms{[&](Tile& tile) {
      const Index rows = padded(tile.count);
      family_kernels().add_theta_terms(tile.rows.rows(tile.now), rows, theta, score, information);
      double* change = tile.scratch.data();
      const double* mu = tile.now.mu.data();
      for (Index i = 0; i < rows; ++i) change[i] = mu[i] / (mu[i] + theta);
      kernels().multiply_rows(change, tile.score(), rows, change);
      tile.x->accumulate(nullptr, change, sums.data(), *tile.worker);
    }};
    auto [totals, none, own] = problem.rows.local->reduce(
        {}, GlmPass{{at.coefficients.head(p)}, true}, theta_terms, ProductPass{Products::gram});
    std::vector<double> cross(p);
    design.collect(sums.data(), cross.data(), nullptr);

    const Gram gram = unshifted(std::move(own.gram));
    own.gram = zero_gram({p + 1});
    for (Index j = 0; j < p; ++j) {
      for (Index i = 0; i <= j; ++i) own.gram.add(i, j, gram(i, j));
      if (request.observed) own.gram.add(j, p, -cross[j]);
    }
    // In place of the expected information, a curvature that keeps the step short and downhill.
    const double curvature = theta * (theta * information - score);
    own.gram.add(p, p, request.observed ? curvature : std::max(curvature, std::abs(theta * score)));
    own.score.push_back(theta * score);
    Point point = fitter_.glm.point_from(at, request, totals, std::move(own));
    point.loss += counts_.least_misfit(theta);
    return point;
  }

 private:
  PlainFitter& fitter_;
  const CountTable& counts_;
};

class PlainThetaSearch {
 public:
  explicit PlainThetaSearch(PlainFitter& fitter)
      : fitter_(fitter), problem_(fitter.problem), counts_(problem_.rows.local->data.response) {}

  PlainFit search(const Position& start) {
    PlainFit poisson = fit_at(kInfinity, start, kRough);
    double inverse = inverse_theta(poisson);
    if (inverse <= 0) {
      poisson = fit_at(kInfinity, {poisson.coefficients}, 0);
      inverse = inverse_theta(poisson);
    }
    PlainFit best = poisson;
    const double error = inverse > 0 ? maximise(best, 1 / inverse) : kInfinity;
    require(best.misfit <= poisson.misfit);
    if (may_have_second_peak(error, (poisson.misfit - best.misfit) / 2, poisson.deviance))
      require_one_peak(best, poisson);
    use_theta(problem_, best.theta);
    fitter_.take_information(best, true);
    return best;
  }

 private:
  // A step that promises less than this leaves the misfit right to about a thousandth.
  static constexpr double kRough = 0.1;

  PlainFit fit_at(double theta, const Position& start, double rough) {
    use_theta(problem_, theta);
    PlainFit fit = fitter_.fit(start, rough);
    fit.theta = theta;
    fit.misfit += counts_.least_misfit(theta);
    return fit;
  }

  // A scoring step in 1 / theta from the Poisson fit. It has the sign of the likelihood's slope.
  double inverse_theta(const PlainFit& poisson) {
    double excess = 0;
    double squares = 0;
    const LocalPass moments{[&](Tile& tile) {
      for (Index i = 0; i < tile.count; ++i) {
        const double y = tile.rows.y()[i];
        const double mu = tile.now.mu[i];
        excess += tile.rows.prior()[i] * ((y - mu) * (y - mu) - y);
        squares += tile.rows.prior()[i] * mu * mu;
      }
    }};
    problem_.rows.local->reduce({}, GlmPass{{poisson.coefficients}}, moments);
    return excess / squares;
  }

  // Returns the relative error of theta.
  double maximise(PlainFit& fit, double theta) {
    const Index p = problem_.columns();
    ThetaModel model(fitter_, counts_);
    arma::vec start = fit.coefficients;
    start.resize(p + 1);
    start[p] = std::log(theta);
    const Point end = fitter_.descend_from(model, {start}, true, 0);
    fit.coefficients = end.coefficients().head(p);
    fit.theta = std::exp(end.coefficients()[p]);
    fit.misfit = end.loss;
    return 1 / fitter_.solver.column_norms()[p];
  }

  // The profile likelihood must fall on both sides, for as far as it could be higher. The bounds
  // are those of the search in safeguards/theta.cpp.
  void require_one_peak(const PlainFit& best, const PlainFit& poisson) {
    const double top = highest_grid_theta(problem_.null_mean, poisson.highest_mu);
    const auto step_to = [&](double theta, PlainFit& last) {
      const double before = last.misfit;
      last = fit_at(theta, {last.coefficients}, kRough);
      require(last.misfit > before);
    };
    const double least = poisson.misfit - poisson.deviance;
    PlainFit last = best;
    const auto is_open = [&] {
      return last.theta == best.theta || last.deviance + least < best.misfit;
    };
    while (last.theta < top && is_open()) step_to(last.theta * kThetaGridRatio, last);
    require(!is_open() || poisson.misfit >= last.misfit);
    last = best;
    for (double theta = std::min(top, best.theta / kThetaGridRatio);
         theta > kLowestGridTheta && counts_.least_misfit(theta) < best.misfit;
         theta /= kThetaGridRatio)
      step_to(theta, last);
  }

  PlainFitter& fitter_;
  Problem& problem_;
  CountTable counts_;
};

}  // namespace

PlainFit fit_with_theta(PlainFitter& fitter, const Position& start) {
  return PlainThetaSearch(fitter).search(start);
}

}  // namespace fastirls
