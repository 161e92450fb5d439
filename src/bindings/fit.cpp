// Fits and sweeps, called from R/task-engine.R.
#include "bindings/components.h"
#include "bindings/r_task.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

Rcpp::NumericVector describe(const GlmPass::Result& glm) {
  const WorkingTotals& working = glm.working;
  return Rcpp::NumericVector::create(
      Named("deviance") = glm.deviance, Named("pearson") = working.pearson,
      Named("size") = working.size, Named("lowest_mu") = working.mu.low,
      Named("highest_mu") = working.mu.high, Named("largest_eta") = magnitude(working.eta),
      Named("missed") = glm.missed);
}

Rcpp::List describe(const Separation& separation, Index regressors) {
  const arma::vec signs = leading(separation.signs, regressors);
  return Rcpp::List::create(Named("signs") = to_r(signs), Named("rows") = separation.rows,
                            Named("dimensions") = separation.dimensions,
                            Named("decided") = separation.decided);
}

// NULL without absorbed factors. All is in the user's units.
Rcpp::RObject describe_effects(const Fit& fit, const Problem& problem) {
  if (problem.levels == 0) return {};
  arma::mat projections = fit.information.projections;
  for (arma::uword j = 0; j < projections.n_cols; ++j)
    projections.col(j) /= problem.scaling.scale[j];
  const bool has_previous = fit.weights_at.origin == Origin::coefficients;
  const arma::vec& previous = has_previous ? fit.weights_at.coefficients : fit.coefficients;
  return named_list({{"values", to_r(arma::vec(fit.coefficients.tail(problem.levels)))},
                     {"previous", to_r(arma::vec(previous.tail(problem.levels)))},
                     {"projections", projections},
                     {"solved", fit.information.solved}});
}

// The fit's `components` are made only if the settings give its other `parts`.
SEXP describe(const Fit& fit, const Problem& problem, SEXP rows, SEXP parts) {
  Rcpp::RObject lower;
  if (fit.lower)
    lower = named_list({{"start", to_r(unstandardise(problem.scaling, fit.lower->coefficients()))},
                        {"deviance", fit.lower->loss}});
  return named_list({
      {"coefficients", to_r(estimates_of(fit, problem))},
      {"previous", to_r(previous_of(fit, problem))},
      {"statistics", describe(fit.statistics.glm)},
      {"lagged_pearson", fit.statistics.last.lagged_pearson},
      {"likelihood", log_likelihood(fit, problem)},
      {"separation", describe(fit.separation, problem.regressors())},
      {"lower", lower},
      {"iterations", fit.iterations},
      {"converged", fit.converged},
      {"boundary", fit.boundary},
      {"doubtful_rank", fit.doubtful_rank},
      {"root_error", fit.information.root_error},
      {"effects", describe_effects(fit, problem)},
      {"rows", rows},
      {"components", Rf_isNull(parts) ? parts : fit_components(fit, problem, rows, parts, parts)},
  });
}

template <typename Estimate>
SEXP with_auxiliary(SEXP task, SEXP control, SEXP start, Estimate estimate) {
  return with_task(task, control, R_NilValue, [&](Task&& bound) {
    Problem& problem = bound.problem;
    bound.send_family(task);
    std::optional<arma::vec> first;
    if (Rf_isNull(start) == FALSE) first = bound.position(start).coefficients;
    return describe_estimate(estimate(problem, first), problem);
  });
}

}  // namespace

SEXP engine_fit(SEXP task, SEXP control, SEXP start, SEXP fixed, bool keep_rows, SEXP row_names) {
  return with_task(task, control, fixed, [&](Task&& bound) {
    SEXP parts = element(control, "parts");
    // R goes on to correct some rows of a fit with absorbed factors.
    SEXP own_y = bound.problem.levels == 0 ? element(parts, "y") : R_NilValue;
    const Rcpp::RObject rows =
        keep_rows ? allocate_outputs(bound.problem.rows.local->data, row_names, own_y)
                  : Rcpp::RObject();
    std::optional<arma::vec> first;
    if (Rf_isNull(start) == FALSE) first = bound.position(start).coefficients;
    const bool firth = text(control, "estimator") == "firth";
    if (!firth) bound.find_distinct_rows(element(task, "design"));
    const auto fit = firth ? fit_by_firth : fit_by_likelihood;
    return describe(fit(bound.problem, first), bound.problem, rows, parts);
  });
}

SEXP engine_separation(SEXP task, SEXP control, SEXP fixed) {
  return with_task(task, control, fixed, [&](const Task& bound) {
    return describe(find_separation(bound.problem), bound.problem.regressors());
  });
}

// The root of the observed information, or NULL if that is not positive definite.
SEXP engine_observed_root(SEXP task, SEXP control, SEXP coefficients, SEXP fixed) {
  return with_task(task, control, fixed, [&](const Task& bound) {
    GlmModel glm(bound.problem);
    const auto solver = make_solver(bound.problem);
    const bool definite = Irls{glm, *solver}.expand_at(bound.position(coefficients), true);
    return definite ? Rcpp::RObject(to_r(solver->conclude().root)) : Rcpp::RObject();
  });
}

// One sweep at given coefficients. The benchmark has it sum X'WX too, as an iteration does.
Rcpp::NumericVector engine_statistics(SEXP task, SEXP coefficients, bool with_gram) {
  const Task bound(task);
  const ProductPass products{with_gram ? Products::gram : Products::none};
  return describe(
      std::get<0>(bound.problem.rows.reduce(GlmPass{bound.position(coefficients)}, products)));
}

// A fit's values for each of some rows, with the working weights of the `previous` coefficients.
SEXP engine_rows(SEXP task, SEXP previous, SEXP coefficients) {
  const Task bound(task);
  const Rcpp::RObject rows = allocate_outputs(bound.problem.rows.local->data, R_NilValue);
  GlmModel(bound.problem).finish(bound.position(previous), bound.position(coefficients));
  return rows;
}

SEXP engine_theta(SEXP task, SEXP control, SEXP start, double initial) {
  return with_auxiliary(task, control, start, [&](Problem& problem, const auto& first) {
    return estimate_theta(problem, first, initial);
  });
}

// NULL if the model fits exactly.
SEXP engine_power(SEXP task, SEXP control, SEXP start, const std::vector<double>& ends) {
  try {
    return with_auxiliary(task, control, start, [&](Problem& problem, const auto& first) {
      return estimate_power(problem, first, {ends.at(0), ends.at(1)});
    });
  } catch (const ExactFit&) {
    return R_NilValue;
  }
}

std::vector<double> engine_sweep(SEXP task, const std::vector<double>& request) {
  return answer_request(request, *Task(task).problem.rows.local);
}

std::vector<double> engine_merge(const std::vector<double>& first,
                                 const std::vector<double>& second) {
  return merge_answers(first, second, executor_with(1));
}
