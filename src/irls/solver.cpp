#include "irls/solver.h"

#include "irls/aliasing.h"

namespace fastirls {
namespace {

bool inside(const Range& range, const Domain& domain) {
  return range.low > domain.low && range.high < domain.high;
}

bool is_plain(const Request& request) {
  return request.objective == Objective::likelihood && request.barrier.weight == 0 &&
         request.leverage.empty();
}

bool all_finite(const std::vector<double>& values) {
  return kernels().all_finite({values.data(), nullptr}, static_cast<Index>(values.size()));
}

}  // namespace

Solver::Solver(const Problem& problem)
    : problem_(problem), use_qr_(problem.control.method == Method::qr), skip_(problem.held) {}

Point Solver::sweep(Request request) {
  request.null_mean = problem_.null_mean;
  Sums sums = problem_.sweep(request);
  Point point{std::move(request), std::move(sums)};
  const Sums& found = point.sums;
  point.valid = std::isfinite(point.objective());
  if (point.request.objective == Objective::likelihood) {
    point.valid = point.valid && std::isfinite(found.totals[kPearson]) &&
                  inside(found.ranges[kEtaRange], problem_.family.eta) &&
                  inside(found.ranges[kMuRange], problem_.family.mu);
  }
  if (!all_finite(found.score) || !all_finite(found.gram.values) || !all_finite(found.triangle)) {
    if (point.request.objective != Objective::likelihood) throw NotFinite();
    point.valid = false;
  }
  if (point.request.finish) finished_ = point;
  return point;
}

// With constant weights, X'WX is the same everywhere. QR must still rotate each right-hand side.
bool Solver::root_serves(const Request& request) const {
  return problem_.family.constant_weights && !use_qr_ && factored_ && !factored_->second &&
         is_plain(request) && !request.observed;
}

Point Solver::evaluate(Request request, bool informative) {
  request.leverage.clear();
  const bool adjusted = problem_.control.firth && request.objective == Objective::likelihood &&
                        request.at.origin == Origin::coefficients;
  request.products =
      (informative || adjusted) && !root_serves(request) ? information() : Products::score;
  Point point = sweep(std::move(request));
  if (!adjusted || !point.valid) return point;

  // The leverages need the information at this very point, so the adjusted score is a second sweep.
  factorise(point);
  ask_for_leverages(point.request);
  point.request.products = information();
  point = sweep(std::move(point.request));
  point.log_information = root_.log_determinant();
  return point;
}

void Solver::ask_for_leverages(Request& request) const {
  const arma::mat form =
      use_qr_ ? root_.inverse_root(problem_.executor) : root_.covariance(problem_.executor);
  request.leverage.assign(form.begin(), form.end());
  request.leverage_is_root = use_qr_;
}

void Solver::restart() {
  use_qr_ = problem_.control.method == Method::qr;
  factored_.reset();
}

Point Solver::evaluate_at(const Position& position, bool observed) {
  Request request;
  request.at = position;
  request.observed = observed;
  return evaluate(std::move(request), true);
}

void Solver::decompose(const Point& point) {
  if (use_qr_) {
    RotatedSystem system = from_triangle(point.sums.triangle, skip_, nullptr, problem_.executor);
    root_ = std::move(system.root);
    rotated_ = std::move(system.rotated);
    if (!point.sums.negative_triangle.empty()) {
      root_ = subtract(root_, point.sums.negative_triangle, problem_.executor);
    }
  } else {
    root_ = cholesky(point.sums.gram, skip_, 0, problem_.executor);
  }
  smallest_eigenvalue_ = root_.smallest_eigenvalue();
}

// The rank is decided once, under the prior weights: working weights that vanish or explode on the
// way to the optimum do not make a column aliased.
void Solver::settle_rank(Point& point) {
  rank_known_ = true;
  if (!may_hide_aliasing(problem_, root_, smallest_eigenvalue_)) return;
  const Root& found = rank_root_.emplace(find_aliasing(problem_));
  skip_ = found.missing();
  // Starting values on aliased columns move to the columns that make them up.
  arma::vec& coefficients = point.request.at.coefficients;
  for (const arma::uword j : arma::uvec(arma::find(skip_ > problem_.held))) {
    if (coefficients[j] != 0)
      coefficients -= coefficients[j] * found.dependence(static_cast<Index>(j));
  }
  decompose(point);
}

// The cheaper QR is, the fewer digits Cholesky's method may lose before QR takes over.
bool Solver::needs_qr() const {
  if (use_qr_ || problem_.control.method != Method::automatic) return false;
  const double work = problem_.qr_work();
  if (work <= 1e7) return smallest_eigenvalue_ < 1e-3;
  if (work <= 1e9) return smallest_eigenvalue_ < 1e-5;
  if (work <= 1e11) return smallest_eigenvalue_ < 1e-7;
  return work <= kMostQrWork && smallest_eigenvalue_ < 1e-9;
}

void Solver::factorise(Point& point) {
  // A pivot more negative than this is no rounding error.
  constexpr double kIndefinite = -1e-6;
  Request& request = point.request;
  bool stale = false;
  while (stale || !root_serves(request)) {
    if (stale || request.products != information()) {
      request.products = information();
      request.finish = false;
      point = sweep(request);
      if (!point.valid) throw NotFinite();
    }
    factored_.reset();
    decompose(point);
    if (!rank_known_) settle_rank(point);
    const bool indefinite = request.observed && root_.smallest_pivot < kIndefinite;
    const bool singular = request.observed && !(smallest_eigenvalue_ > (use_qr_ ? 1e-24 : 1e-14));
    if (!indefinite && needs_qr()) {
      use_qr_ = true;
    } else if (indefinite || singular) {
      request.observed = false;
    } else {
      if (is_plain(request)) factored_ = {request.at, request.observed};
      return;
    }
    stale = true;
  }
}

Step Solver::step(Point& point) {
  factorise(point);
  // Observed weights can be zero where the score is not, which no right-hand side can express.
  const bool rotated = use_qr_ && !point.request.observed;
  const arma::vec half = rotated ? rotated_ : root_.forward(point.sums.score);
  return {root_.backward(half), arma::accu(arma::square(half))};
}

double Solver::decrement(const Point& point) const {
  return arma::accu(arma::square(root_.forward(point.sums.score)));
}

double Solver::decrement_noise(const Point& point) const {
  const double size = problem_.family.proportions ? problem_.weight : point.sums.totals[kSize];
  const double eta = arma::accu(arma::abs(point.coefficients()) % root_.norms);
  return std::pow(8 * kEpsilon * (eta + (std::isfinite(size) ? std::sqrt(size) : 0)), 2);
}

double Solver::objective_noise(const Point& point) const {
  const Family& family = problem_.family;
  const double objective = std::abs(point.objective());
  const double squared = decrement_noise(point);
  // These deviances are differences of terms as large as the response, or a power of it.
  double terms = family.unit_scale ? problem_.weight * std::max(1.0, problem_.null_mean) : 0;
  if (family.native() && family.distribution->cancelling_deviance) terms = point.sums.totals[kSize];
  return 1e-13 * objective + 2 * std::sqrt(squared) * std::sqrt(objective) + squared +
         8 * kEpsilon * terms;
}

bool Solver::factorise_at(const Position& position, bool observed) {
  if (factored_ && factored_->first == position && factored_->second == observed) return true;
  Point point;
  point.request.at = position;
  point.request.observed = observed;
  factorise(point);
  return point.request.observed == observed;
}

Sums Solver::finish(const Position& at, const Position& previous) {
  if (finished_ && finished_->request.at == at && finished_->request.previous == previous)
    return finished_->sums;
  Request request;
  request.at = at;
  request.previous = previous;
  request.finish = true;
  return sweep(std::move(request)).sums;
}

}  // namespace fastirls
