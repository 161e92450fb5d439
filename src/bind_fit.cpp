// Fits and sweeps, called from R/engine.R.
#include "r_model.h"

#include "irls/fit.h"
#include "irls/local_sweeper.h"

using namespace fastirls;

namespace {

// A task list as a Problem. Its rows are here, or behind an R function that answers encoded sweeps.
class Task {
 public:
  explicit Task(SEXP task) : task_(task) {
    SEXP family = element(task, "family");
    problem.family = family_from(family);
    problem.executor = executor_with(whole(task, "threads"));
    SEXP remote = element(task, "sweep");
    if (Rf_isNull(remote) == FALSE) {
      problem.scaling = scaling_from(element(element(task, "design"), "scaling"));
      problem.sweep = [sweep = Rcpp::Function(remote)](const Request& request) {
        const Rcpp::RObject answer = sweep(encode(request));
        return decode_sums(doubles(answer));
      };
      return;
    }
    SEXP response = element(task, "response");
    design_ = design_from(element(task, "design"), problem.executor, element(response, "weights"));
    response_ = response_from(response);
    if (response_.rows != design_->rows())
      Rcpp::stop("the response and the design differ in length");
    local_.emplace(*design_, problem.family, response_, outputs_, problem.executor);
    problem.scaling = design_->scaling();
    problem.sweep = std::ref(*local_);
  }
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;

  void read_control(SEXP control) {
    Control& c = problem.control;
    c.epsilon = number(control, "epsilon");
    c.max_iterations = whole(control, "maxit");
    c.newton = flag(control, "newton");
    c.by_coefficients = flag(control, "by_coefficients");
    c.method = static_cast<Method>(whole(control, "method") - 1);
    c.firth = flag(control, "firth");
    c.diagnose = flag(control, "diagnose");
    c.lagged = flag(control, "lagged");
    if (SEXP report = element(control, "report"); Rf_isNull(report) == FALSE) {
      c.report = [call = Rcpp::Function(report)](int iteration, double deviance) {
        call(iteration, deviance);
      };
    }
    SEXP totals = element(task_, "totals");
    problem.rows = number(totals, "rows_with_weight");
    problem.all_rows = number(totals, "rows");
    problem.weight = number(totals, "weight");
    problem.null_mean = number(totals, "null_mean");
    problem.null_eta = number(totals, "null_eta");
    problem.held.zeros(problem.columns());
    problem.base.zeros(problem.columns());
  }

  // Holds the coefficients that are not NA at their values.
  void hold(SEXP values) {
    if (Rf_isNull(values) == TRUE) return;
    const Numbers given = numbers(values, problem.columns());
    for (Index j = 0; j < problem.columns(); ++j) {
      if (std::isnan(given[j])) continue;
      problem.held[j] = 1;
      problem.base[j] = given[j] / problem.scaling.scale[j];
    }
  }

  Position position(SEXP coefficients) const {
    numbers(coefficients, problem.columns());
    return {Origin::coefficients, standardise(problem.scaling, doubles(coefficients))};
  }

  Rcpp::List allocate_outputs(SEXP names) {
    const auto output = [&] { return fresh_doubles(response_.rows, names); };
    const Rcpp::List rows =
        Rcpp::List::create(Rcpp::Named("eta") = output(), Rcpp::Named("mu") = output(),
                           Rcpp::Named("residuals") = output(), Rcpp::Named("weights") = output());
    outputs_ = {REAL(rows[0]), REAL(rows[1]), REAL(rows[2]), REAL(rows[3])};
    return rows;
  }

  Problem problem;

 private:
  SEXP task_;
  std::unique_ptr<Design> design_;
  Response response_;
  Outputs outputs_;
  std::optional<LocalSweeper> local_;
};

Rcpp::NumericVector statistics(const Sums& sums) {
  using Rcpp::Named;
  const auto& totals = sums.totals;
  return Rcpp::NumericVector::create(
      Named("deviance") = totals[kDeviance], Named("pearson") = totals[kPearson],
      Named("size") = totals[kSize], Named("lagged_pearson") = totals[kLaggedPearson],
      Named("likelihood") = totals[kLikelihood], Named("null_deviance") = totals[kNullDeviance],
      Named("theta_score") = totals[kThetaScore],
      Named("theta_information") = totals[kThetaInformation],
      Named("lowest_mu") = sums.ranges[kMuRange].low,
      Named("highest_mu") = sums.ranges[kMuRange].high);
}

Rcpp::List describe(const Separation& separation) {
  using Rcpp::Named;
  return Rcpp::List::create(
      Named("signs") = to_r(separation.signs), Named("rows") = separation.rows,
      Named("dimensions") = separation.dimensions, Named("decided") = separation.decided);
}

Rcpp::List describe(const Fit& fit, const Problem& problem, const Rcpp::RObject& rows) {
  using Rcpp::Named;
  arma::vec coefficients = unstandardise(problem.scaling, fit.coefficients);
  coefficients(arma::find(fit.root.missing() > problem.held)).fill(NA_REAL);
  const bool has_previous = fit.weights_at.origin == Origin::coefficients;
  const arma::vec previous =
      has_previous ? unstandardise(problem.scaling, fit.weights_at.coefficients) : coefficients;
  Rcpp::RObject lower;
  if (fit.lower) {
    lower = Rcpp::List::create(
        Named("start") = to_r(unstandardise(problem.scaling, fit.lower->coefficients())),
        Named("deviance") = fit.lower->deviance());
  }
  return Rcpp::List::create(
      Named("coefficients") = to_r(coefficients), Named("previous") = to_r(previous),
      Named("scaling") = to_r(problem.scaling), Named("root") = to_r(fit.root),
      Named("statistics") = statistics(fit.sums), Named("separation") = describe(fit.separation),
      Named("null_direction") = to_r(fit.null_direction), Named("lower") = lower,
      Named("iterations") = fit.iterations, Named("converged") = fit.converged,
      Named("boundary") = fit.boundary, Named("used_qr") = fit.used_qr,
      Named("root_error") = fit.root_error,
      Named("likelihood") = !problem.family.has_likelihood
                                ? NA_REAL
                                : problem.family.distribution->log_likelihood(
                                      {fit.sums.totals[kLikelihood], fit.sums.totals[kDeviance],
                                       problem.weight, problem.all_rows, problem.rows}),
      Named("rows") = rows);
}

}  // namespace

// The fit as a list, or a string that says why there is none.
// [[Rcpp::export(rng = false)]]
SEXP engine_fit(SEXP task, SEXP control, SEXP start, SEXP held, bool keep_rows, SEXP row_names) {
  try {
    Task bound(task);
    bound.read_control(control);
    bound.hold(held);
    const Rcpp::RObject rows =
        keep_rows ? Rcpp::RObject(bound.allocate_outputs(row_names)) : Rcpp::RObject();
    std::optional<arma::vec> first;
    if (Rf_isNull(start) == FALSE) first = bound.position(start).coefficients;
    return describe(fit(bound.problem, first), bound.problem, rows);
  } catch (const NotFinite& failure) {
    return Rcpp::wrap(failure.what());
  } catch (const NoValidStart& failure) {
    return Rcpp::wrap(failure.what());
  } catch (const std::bad_alloc&) {
    return Rcpp::wrap("out_of_memory");
  }
}

// [[Rcpp::export(rng = false)]]
double engine_separable_rows(SEXP task, SEXP control, SEXP held) {
  Task bound(task);
  bound.read_control(control);
  bound.hold(held);
  return separable_rows(bound.problem);
}

// The root of the observed information, or NULL if that is not positive definite.
// [[Rcpp::export(rng = false)]]
SEXP engine_observed_root(SEXP task, SEXP control, SEXP coefficients, SEXP held) {
  Task bound(task);
  bound.read_control(control);
  bound.hold(held);
  Solver solver(bound.problem);
  if (!solver.factorise_at(bound.position(coefficients), true)) return R_NilValue;
  return to_r(solver.root());
}

// The statistics of one sweep at given coefficients, which makes X'WX too if `with_gram`.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_statistics(SEXP task, SEXP coefficients, bool theta_terms,
                                      bool with_gram) {
  const Task bound(task);
  Request request;
  request.at = bound.position(coefficients);
  request.theta_terms = theta_terms;
  request.products = with_gram ? Products::gram : Products::none;
  return statistics(bound.problem.sweep(request));
}

// [[Rcpp::export(rng = false)]]
std::vector<double> engine_sweep(SEXP task, const std::vector<double>& request) {
  const Task bound(task);
  return encode(bound.problem.sweep(decode_request(request)));
}

// [[Rcpp::export(rng = false)]]
std::vector<double> engine_merge(const std::vector<double>& first,
                                 const std::vector<double>& second) {
  Sums sums = decode_sums(first);
  sums.merge(decode_sums(second), executor_with(1));
  return encode(std::move(sums));
}
