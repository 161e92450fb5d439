// Penalised paths, called from R/path-fit.R.
#include "bindings/r_task.h"

#include "paths/path.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

// See describe_penalty() in R/path-penalty.R.
Penalty penalty_from(SEXP penalty, Index columns) {
  Penalty result{
      {},
      flag(penalty, "intercept"),
      flag(penalty, "standardize"),
      number(penalty, "alpha"),
      {whole(penalty, "classes"), flag(penalty, "grouped") && whole(penalty, "classes") > 1,
       number(penalty, "saturated")}};
  const Indices sizes = indices(element(penalty, "sizes"));
  const auto count = count_of(sizes);
  const Numbers factors = numbers(element(penalty, "factors"), count);
  const Numbers lower = numbers(element(penalty, "lower"), count);
  const Numbers upper = numbers(element(penalty, "upper"), count);
  SEXP margins = element(penalty, "margins");
  Index first = Index{result.intercept};
  for (Index t = 0; t < count; ++t) {
    PenalisedTerm term{first, sizes[t], factors[t], {lower[t], upper[t]}};
    if (t < Rf_xlength(margins)) term.margins = indices(VECTOR_ELT(margins, t), 1);
    first += term.size;
    result.terms.push_back(std::move(term));
  }
  if (first != columns) Rcpp::stop("the penalty does not match the columns of the design");
  return result;
}

// A multinomial path sees the columns of one class, and has the traits of a logistic one.
void for_one_class(Problem& problem, Index columns) {
  Scaling own{problem.scaling.centre, problem.scaling.scale};
  own.centre.resize(columns);
  own.scale.resize(columns);
  problem.set_columns(std::move(own));
  problem.family = native_family("logit", 0, "binomial", 0);
}

// The coefficients that are not zero, in the user's units, by their column and their solution.
Rcpp::List describe(const std::vector<Solution>& path, const Problem& problem,
                    const Penalty& penalty) {
  std::vector<int> columns;
  std::vector<int> solutions;
  std::vector<double> values;
  std::vector<double> deviance;
  for (const Solution& solution : path) {
    arma::mat all(problem.columns(), penalty.classes.count);
    all(as_uvec(solution.columns)) = solution.coefficients;
    all.each_col([&](arma::vec& own) { own = unstandardise(problem.scaling, own); });
    if (all.n_cols > 1 && penalty.intercept) all.row(0) -= arma::mean(all.row(0));
    deviance.push_back(solution.deviance);
    for (int j = 0; j < static_cast<int>(all.n_elem); ++j) {
      if (all[j] == 0) continue;
      columns.push_back(j + 1);
      solutions.push_back(static_cast<int>(deviance.size()));
      values.push_back(all[j]);
    }
  }
  return Rcpp::List::create(Named("deviance") = deviance, Named("column") = columns,
                            Named("solution") = solutions, Named("value") = values);
}

Rcpp::List describe(const Path& path, const Problem& problem, const Penalty& penalty) {
  Rcpp::List folds(path.folds.size());
  for (R_xlen_t k = 0; k < folds.size(); ++k) folds[k] = describe(path.folds[k], problem, penalty);
  return Rcpp::List::create(
      Named("lambda") = path.lambda,
      Named("solutions") = describe(path.solutions, problem, penalty), Named("folds") = folds,
      Named("null_deviance") = path.null_deviance, Named("null_above") = path.null_above,
      Named("diverges") = path.diverges, Named("constant") = to_r(path.constant),
      Named("nearly_constant") = to_r(path.nearly_constant),
      Named("held_out") = to_r(path.held_out));
}

}  // namespace

SEXP engine_path(SEXP task, SEXP control, SEXP penalty, SEXP lambda, int folds, SEXP report,
                 SEXP effects) {
  return with_task(task, control, R_NilValue, [&](const Task& bound) {
    const Index classes = whole(penalty, "classes");
    Problem problem = bound.problem;
    if (classes > 1) for_one_class(problem, whole(penalty, "columns"));
    PathSettings settings{
        penalty_from(penalty, problem.regressors()),
        doubles(lambda),
        choice<EarlyStopRule>(penalty, "early_stop", {"absolute", "relative", "window", "never"}),
        flag(penalty, "relative_ridge"),
        number(penalty, "ridge_deviance"),
        folds,
        flag(penalty, "keeps_folds"),
        whole(penalty, "nlambda"),
        nullptr};
    if (Rf_isNull(report) == FALSE) settings.report = Rcpp::Function(report);
    if (Rf_xlength(effects) != problem.levels)
      Rcpp::stop("the effects do not match the absorbed levels");
    const auto evaluator = classes > 1 ? class_evaluator(problem, settings.penalty.classes)
                                       : make_evaluator(problem, doubles(effects));
    return describe(fit_path(problem, *evaluator, settings), problem, settings.penalty);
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

// Sums over each fold's own rows.
Rcpp::List engine_fold_totals(SEXP task, int folds) {
  BatchPass<PriorPass> batch;
  for (int fold = 1; fold <= folds; ++fold) batch.parts.push_back({-fold, {}, {Products::none}});
  const auto [result] = Task(task).problem.rows.reduce(batch);
  std::vector<double> weight;
  std::vector<double> weighted_y;
  for (const auto& part : result.parts) {
    weight.push_back(part.own.weight);
    weighted_y.push_back(part.own.weighted_y);
  }
  return Rcpp::List::create(Named("weight") = weight, Named("weighted_y") = weighted_y);
}
