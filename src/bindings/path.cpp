// Penalised paths, called from R/path-fit.R.
#include "bindings/r_task.h"

#include "paths/path.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

// See describe_penalty() in R/path-penalty.R.
Penalty penalty_from(SEXP penalty, Index columns) {
  Penalty result{
      {}, flag(penalty, "intercept"), flag(penalty, "standardize"), number(penalty, "alpha")};
  const std::vector<double> sizes = doubles(element(penalty, "sizes"));
  const auto count = static_cast<Index>(sizes.size());
  const Numbers factors = numbers(element(penalty, "factors"), count);
  const Numbers lower = numbers(element(penalty, "lower"), count);
  const Numbers upper = numbers(element(penalty, "upper"), count);
  SEXP margins = element(penalty, "margins");
  Index first = Index{result.intercept};
  for (Index t = 0; t < count; ++t) {
    PenalisedTerm term{first, static_cast<Index>(sizes[t]), factors[t], {lower[t], upper[t]}};
    for (const double column :
         doubles(t < Rf_xlength(margins) ? VECTOR_ELT(margins, t) : R_NilValue))
      term.margins.push_back(static_cast<Index>(column) - 1);
    first += term.size;
    result.terms.push_back(std::move(term));
  }
  if (first != columns) Rcpp::stop("the penalty does not match the columns of the design");
  return result;
}

EarlyStopRule early_stop_from(const std::string& name) {
  if (name == "relative") return EarlyStopRule::relative;
  if (name == "window") return EarlyStopRule::window;
  return name == "never" ? EarlyStopRule::never : EarlyStopRule::absolute;
}

// The coefficients that are not zero, in the user's units, by their column and their solution.
Rcpp::List describe(const Path& path, const Problem& problem) {
  std::vector<int> columns;
  std::vector<int> solutions;
  std::vector<double> values;
  std::vector<double> deviance;
  for (const Solution& solution : path.solutions) {
    arma::vec all(problem.columns());
    for (Index j = 0; j < count_of(solution.columns); ++j)
      all[solution.columns[j]] = solution.coefficients[j];
    all = unstandardise(problem.scaling, std::move(all));
    deviance.push_back(solution.deviance);
    for (int j = 0; j < length_of(all); ++j) {
      if (all[j] == 0) continue;
      columns.push_back(j + 1);
      solutions.push_back(static_cast<int>(deviance.size()));
      values.push_back(all[j]);
    }
  }
  return Rcpp::List::create(
      Named("lambda") = path.lambda, Named("deviance") = deviance, Named("column") = columns,
      Named("solution") = solutions, Named("value") = values,
      Named("null_deviance") = path.null_deviance, Named("null_above") = path.null_above,
      Named("diverges") = path.diverges,
      Named("constant") = std::vector<double>(path.constant.begin(), path.constant.end()),
      Named("nearly_constant") =
          std::vector<double>(path.nearly_constant.begin(), path.nearly_constant.end()),
      Named("held_out") = std::vector<double>(path.held_out.begin(), path.held_out.end()));
}

}  // namespace

SEXP engine_path(SEXP task, SEXP control, SEXP penalty, SEXP lambda, int folds, SEXP report,
                 SEXP effects) {
  return with_conditions([&] {
    const Task bound(task, control, R_NilValue);
    const Problem& problem = bound.problem;
    PathSettings settings{penalty_from(penalty, problem.regressors()),
                          doubles(lambda),
                          early_stop_from(text(penalty, "early_stop")),
                          flag(penalty, "relative_ridge"),
                          number(penalty, "ridge_deviance"),
                          folds,
                          nullptr};
    if (Rf_isNull(report) == FALSE) settings.report = Rcpp::Function(report);
    const Index levels = problem.columns() - problem.regressors();
    if (Rf_xlength(effects) != levels) Rcpp::stop("the effects do not match the absorbed levels");
    const auto evaluator =
        levels > 0 ? absorbing_evaluator(problem, doubles(effects)) : make_evaluator(problem);
    return describe(fit_path(problem, *evaluator, settings), problem);
  });
}

// The deviance under each column of coefficients; infinite if a mean is outside the family's range.
std::vector<double> engine_deviances(SEXP task, const arma::mat& coefficients) {
  const Task bound(task);
  if (static_cast<Index>(coefficients.n_rows) != bound.problem.columns())
    Rcpp::stop("the coefficients do not match the columns of the design");
  GlmModel glm(bound.problem);
  std::vector<double> deviances;
  for (arma::uword k = 0; k < coefficients.n_cols; ++k) {
    const Point point = glm.expand({standardise(bound.problem.scaling, coefficients.col(k))}, {});
    deviances.push_back(point.valid ? point.loss : kInfinity);
  }
  return deviances;
}

Rcpp::List engine_fold_totals(SEXP task, int folds) {
  const FoldTotals totals = fold_totals(Task(task).problem, folds);
  return Rcpp::List::create(Named("weight") = totals.weight,
                            Named("weighted_y") = totals.weighted_y);
}
