// Models of whole groups, called from R/fit-conditional.R and R/fit-gee.R.
#include "bindings/r_task.h"

#include "models/conditional.h"
#include "safeguards/gee_fitter.h"

using namespace fastirls;

// The `likelihood`, and the `score` and `information` of the standardised coefficients; and for a
// design without columns, the rows' `probabilities`.
SEXP engine_strata(SEXP task, SEXP coefficients) {
  const Task bound(task);
  WholeGroups strata = bound.groups(task);
  const Index rows = strata.data.design.rows();
  const Index p = bound.problem.columns();
  const Rcpp::RObject probabilities = fresh_doubles(p == 0 ? rows : 0);
  ConditionalModel model(strata);
  if (p == 0) model.probabilities = REAL(probabilities);
  const Point point = model.expand(bound.position(coefficients), {});
  arma::mat information(p, p);
  for (Index j = 0; j < p; ++j) {
    for (Index i = 0; i < p; ++i) information.at(i, j) = point.quadratic.gram(i, j);
  }
  return named_list({{"likelihood", point.valid ? -point.loss / 2 : NA_REAL},
                     {"score", point.quadratic.score},
                     {"information", information},
                     {"probabilities", probabilities}});
}

// The coefficients that are not NA in `fixed` stay at their starting values. Only they are in the
// user's units. See GeeInfluence for the last parts of the result.
SEXP engine_gee(SEXP task, SEXP control, SEXP start, SEXP fixed, SEXP options) {
  return with_task(task, control, fixed, [&](const Task& bound) {
    const Problem& problem = bound.problem;
    WholeGroups clusters = bound.groups(task);
    GeeModel model(problem, clusters,
                   choice<Correlation::Structure>(
                       options, "corstr", {"independence", "exchangeable", "ar1", "unstructured"}),
                   optional_numbers(element(task, "waves"), clusters.data.response.rows).integer,
                   number(options, "scale"));
    const Optimum found = solve_equations(model, problem, bound.position(start).coefficients);
    const GeeInfluence influence = model.influence(found.point.at, flag(options, "with_rows"));
    return named_list(
        {{"coefficients", to_r(unstandardise(problem.scaling, found.point.coefficients()))},
         {"factor", to_r(found.root)},
         {"converged", found.converged},
         {"iterations", found.iterations},
         {"deviance", found.point.loss},
         {"alpha", model.correlation().alpha},
         {"scale", model.scale()},
         {"pearson", model.pearson()},
         {"shrunk", model.is_shrunk()},
         {"scores", influence.scores},
         {"equations", influence.equations},
         {"slopes", influence.slopes},
         {"scale_slopes", to_r(influence.scale_slopes)},
         {"information", to_r(influence.information)},
         {"whitened", influence.whitened}});
  });
}
