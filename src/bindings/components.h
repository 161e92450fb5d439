// The one builder of a fit's components, for engine_fit() and for the shortcut of small fits.
#pragma once

#include "bindings/r_model.h"
#include "safeguards/auxiliary.h"

#include "bindings/deferred.h"

namespace fastirls {

// Up to `count` of the first entries. Armadillo's head() of an empty vector is undefined behaviour.
template <class T>
arma::Col<T> leading(const arma::Col<T>& x, Index count) {
  return x.empty() ? x : arma::Col<T>(x.head(std::min<arma::uword>(count, x.n_elem)));
}

// The regressors' coefficients in the user's units, with NA for the aliased ones.
inline arma::vec estimates_of(const Fit& fit, const Problem& problem) {
  arma::vec b = leading(unstandardise(problem.scaling, fit.coefficients), problem.regressors());
  for (Index j = 0; j < length_of(b); ++j) {
    if (!fit.information.root.has(j) && problem.fixed[j] == 0) b[j] = NA_REAL;
  }
  return b;
}

// Those at which the weights were taken.
inline arma::vec previous_of(const Fit& fit, const Problem& problem) {
  if (fit.weights_at.origin != Origin::coefficients) return estimates_of(fit, problem);
  return leading(unstandardise(problem.scaling, fit.weights_at.coefficients), problem.regressors());
}

// Its `coefficients` are followed by any absorbed effects, and are zero where aliased.
inline SEXP describe_estimate(const AuxiliaryEstimate& estimate, const Problem& problem) {
  const ProfilePoint& point = estimate.point;
  return named_list({{"value", point.value},
                     {"error", std::isnan(estimate.error) ? NA_REAL : estimate.error},
                     {"log_phi", estimate.log_dispersion},
                     {"coefficients", to_r(unstandardise(problem.scaling, point.coefficients))},
                     {"likelihood", point.likelihood},
                     {"converged", estimate.converged}});
}

inline SEXP as_count(double x) {
  return x <= std::numeric_limits<int>::max() ? Rf_ScalarInteger(static_cast<int>(x))
                                              : Rf_ScalarReal(x);
}

// New vectors for a fit's values in each row, which become the outputs of those rows.
// Given a copy of the response that is the fit's own, what follows from eta can be deferred.
inline Rcpp::RObject allocate_outputs(Data& data, SEXP names, SEXP own_y = R_NilValue) {
  const Index count = data.design.rows();
  const int wanted = data.response.prior ? 4 : 5;
  const bool defers = Rf_xlength(own_y) == count && count >= kFewestDeferred &&
                      data.family.native() && TYPEOF(own_y) != LGLSXP;
  std::array<double*, 5> values{};
  SEXP none = R_NilValue;
  Rcpp::RObject rows = named_list(
      {{"eta", none}, {"weights", none}, {"mu", none}, {"residuals", none}, {"ones", none}});
  // One guard for them all, since five would show in a small fit.
  Rcpp::unwindProtect([&] {
    for (int k = 0; k < (defers ? 2 : wanted); ++k)
      values[k] = REAL(SET_VECTOR_ELT(rows, k, Rf_allocVector(REALSXP, count)));
    return none;
  });
  map_vectors(rows, data.executor);
  if (defers) {
    SEXP eta = VECTOR_ELT(rows, 0);
    SET_VECTOR_ELT(rows, 2, deferred_means(data.family, eta));
    SET_VECTOR_ELT(rows, 3, deferred_means(data.family, eta, own_y));
    SET_VECTOR_ELT(rows, 0, deferred_copy(eta));
    if (wanted > 4) SET_VECTOR_ELT(rows, 4, deferred_ones(count));
  }
  for (int k = 0; k < wanted && Rf_xlength(names) == count && count > 0; ++k)
    Rf_setAttrib(VECTOR_ELT(rows, k), R_NamesSymbol, names);
  data.outputs = {values[0], values[1], values[2], values[3], values[4]};
  return rows;
}

// The components that stats::glm.fit returns, in its order, and then `engine`. `rows` is as from
// allocate_outputs(), or NULL. See given_parts() and fixed_parts() in R/fit-object.R.
inline SEXP fit_components(const Fit& fit, const Problem& problem, SEXP rows, SEXP given,
                           SEXP fixed) {
  const Index p = problem.regressors();
  const Rcpp::NumericVector coefficients = to_r(estimates_of(fit, problem));
  Rf_setAttrib(coefficients, R_NamesSymbol, element(given, "names"));
  const Index aliased = std::count_if(coefficients.begin(), coefficients.end(),
                                      [](double b) { return std::isnan(b); });
  const double rank =
      static_cast<double>(p - aliased) + (problem.levels > 0 ? number(given, "absorbed_rank") : 0);
  const double used = problem.rows_with_weight;
  const auto head = [&](const auto& x) { return Rcpp::wrap(x.begin(), x.begin() + p); };
  const bool firth = flag(fixed, "firth");
  SEXP weights = element(given, "weights");
  SEXP none = R_NilValue;
  Rcpp::RObject y = element(given, "y");
  if (ALTREP(element(rows, "residuals")) != 0) y = deferred_copy(y);
  const Rcpp::RObject engine = named_list({
      {"format", element(fixed, "format")},
      {"kind", firth ? "firth" : "glm"},
      {"layout", element(given, "layout")},
      {"previous", to_r(previous_of(fit, problem))},
      {"scaling", named_list({{"centre", head(problem.scaling.centre)},
                              {"scale", head(problem.scaling.scale)}})},
      {"factor", to_r(fit.information.root)},
      {"used_qr", problem.control.decomposition == Decomposition::qr},
      {"rows", as_count(problem.all_rows)},
      {"rows_with_weight", as_count(used)},
      {"weighted", weights != none || problem.weight != problem.all_rows},
      {"binary", problem.family.proportions && !flag(given, "grouped")},
      {"pearson", fit.statistics.glm.working.pearson},
      {"lagged_pearson", fit.statistics.last.lagged_pearson},
      {"infinite", Rf_allocVector(REALSXP, 0)},
      {"either_sign", Rf_allocVector(STRSXP, 0)},
      {"undecided", !fit.separation.decided},
      {"null_direction", aliased > 0 ? SEXP{to_r(fit.null_direction)} : none},
      {"firth", firth},
      {"control", element(fixed, "control")},
      {"slim", rows == none},
      {"time_units", none},
      {"omitted", 0.0},
      {"home", element(fixed, "home")},
  });
  return named_list({
      {"coefficients", coefficients},
      {"residuals", element(rows, "residuals")},
      {"fitted.values", element(rows, "mu")},
      {"effects", none},
      {"R", none},
      {"rank", as_count(rank)},
      {"qr", none},
      {"family", element(given, "family")},
      {"linear.predictors", element(rows, "eta")},
      {"deviance", fit.statistics.glm.deviance},
      {"aic", 2 * ((problem.family.unit_scale ? 0 : 1) - log_likelihood(fit, problem)) + 2 * rank},
      {"null.deviance", fit.statistics.last.null_deviance},
      {"iter", fit.iterations},
      {"weights", element(rows, "weights")},
      {"prior.weights", weights == none ? element(rows, "ones") : weights},
      {"df.residual", as_count(used - rank)},
      {"df.null", as_count(used - 1)},
      {"y", y},
      {"converged", fit.converged},
      {"boundary", fit.boundary || problem.columns() == 0},
      {"engine", engine},
  });
}

}  // namespace fastirls
