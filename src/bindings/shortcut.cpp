// Ordinary small fits in one call; see R/fit-shortcut.R. The tests require the very same result as
// the usual way gives.
#include "bindings/components.h"

#include "design/term_design.h"

using namespace fastirls;

namespace {

bool is_plain(SEXP x, Index length) {
  return (TYPEOF(x) == REALSXP || TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP) &&
         Rf_isObject(x) == FALSE && Rf_xlength(x) == length;
}

bool is_plain_vector(SEXP x, Index length) { return is_plain(x, length) && Rf_isArray(x) == FALSE; }

ValueSummary summary_of(Numbers x, Index count) {
  return x ? kernels().summarise_values(x, count) : ValueSummary{};
}

// Whether the response gives no cause for an error or a warning, and has no zero weights.
bool is_ordinary(const Family& family, const Response& response, const ValueSummary& y) {
  const ValueSummary weights = summary_of(response.prior, response.rows);
  if (!y.finite || !weights.finite || !(weights.range.low > 0) ||
      !summary_of(response.offset, response.rows).finite)
    return false;
  const bool admits_zeros = family.distribution->support(family.parameter) != Support::positive;
  if (y.range.low < family.mu.low || y.range.high > family.mu.high ||
      (!admits_zeros && y.range.low == 0))
    return false;
  if (!family.unit_scale) return family.link->means.contains(y.range);
  if (!family.has_likelihood) return true;
  for (Index i = 0; family.proportions && response.prior && i < response.rows; ++i) {
    const double successes = response.prior[i] * response.y[i];
    if (std::abs(successes - std::round(successes)) > std::sqrt(kEpsilon)) return false;
  }
  return (family.proportions && response.prior) || y.fraction == 0;
}

bool is_unremarkable(const Fit& fit, const Family& family) {
  const Range& mu = fit.statistics.glm.working.mu;
  const double margin = std::sqrt(kEpsilon);
  return fit.converged && !fit.doubtful_rank && !fit.boundary && !fit.lower &&
         fit.separation.decided && fit.separation.rows == 0 &&
         !arma::any(fit.information.root.missing()) &&
         (!family.unit_scale || family.mu.slack(mu) > margin);
}

SEXP with_names(SEXP x, SEXP names) {
  if (x != R_NilValue) Rf_setAttrib(Rcpp::Shield<SEXP>(x), R_NamesSymbol, names);
  return x;
}

struct Given {
  SEXP y;
  SEXP weights;
  SEXP offset;
  SEXP description;
  SEXP family;
  SEXP row_names;
  SEXP column_names;
};

// If the description `estimates_theta`, the result has the `estimate` and the `likelihood` beside
// the `components`.
SEXP ordinary_fit(const Design& design, const Given& given, SEXP fixed, const char* layout) {
  const Index rows = design.rows();
  Problem problem;
  problem.family = family_from(given.description);
  const Family& family = problem.family;
  const Numbers prior = optional_numbers(given.weights, rows);
  const Numbers offset = optional_numbers(given.offset, rows);
  const Response response{rows, numbers(given.y, rows), prior, offset, {}, {}};
  const ValueSummary y = summary_of(response.y, rows);
  if (!is_ordinary(family, response, y)) return R_NilValue;
  const ResponseSummary totals = summarise(response);
  problem.all_rows = problem.rows_with_weight = static_cast<double>(rows);
  problem.weight = totals.weight;
  problem.null_mean = totals.weighted_y / totals.weight;
  problem.null_eta = family.eta_at(problem.null_mean);
  if (!family.eta.contains({problem.null_eta, problem.null_eta})) return R_NilValue;
  problem.set_columns(design.scaling());
  problem.control = control_from(element(fixed, "settings"));
  problem.executor = executor_with(1);

  LocalRows local({design, family, response, problem.executor});
  problem.rows.local = &local;
  Rcpp::RObject estimate;
  Rcpp::RObject values;
  Fit fit;
  try {
    std::optional<arma::vec> start;
    if (flag(given.description, "estimates_theta")) {
      if (y.range.high == 0) return R_NilValue;
      const AuxiliaryEstimate found = estimate_theta(problem, std::nullopt, kNaN);
      estimate = describe_estimate(found, problem);
      // As in fit_auxiliary(), to the last digit.
      start =
          standardise(problem.scaling, unstandardise(problem.scaling, found.point.coefficients));
      problem.control.newton = true;
      problem.control.lagged = false;
    }
    values = allocate_outputs(local.data, given.row_names);
    fit = fit_by_likelihood(problem, start);
  } catch (const NotFinite&) {
    return R_NilValue;
  } catch (const NoValidStart&) {
    return R_NilValue;
  }
  if (!is_unremarkable(fit, family)) return R_NilValue;
  const bool converts = family.proportions && TYPEOF(given.y) != REALSXP;
  const Rcpp::RObject own_y = converts ? Rcpp::wrap(doubles(given.y)) : Rf_duplicate(given.y);
  const Rcpp::RObject parts =
      named_list({{"names", given.column_names},
                  {"family", given.family},
                  {"layout", layout},
                  {"y", with_names(own_y, given.row_names)},
                  {"weights", with_names(Rf_duplicate(given.weights), given.row_names)},
                  {"grouped", y.fraction > 0}});
  const Rcpp::RObject components = fit_components(fit, problem, values, parts, fixed);
  if (estimate.isNULL()) return components;
  return named_list({{"components", components},
                     {"estimate", estimate},
                     {"likelihood", log_likelihood(fit, problem)}});
}

// False if an option would refuse the fit, or may not be valid.
bool options_allow() {
  static SEXP column_limit = Rf_install("fastirls.max_columns");
  static SEXP thread_count = Rf_install("fastirls.threads");
  if (Rf_isNull(Rf_GetOption1(column_limit)) == FALSE) return false;
  SEXP threads = Rf_GetOption1(thread_count);
  if (Rf_isNull(threads) == TRUE) return true;
  if (!is_plain_vector(threads, 1) || TYPEOF(threads) == LGLSXP) return false;
  const double count = numbers(threads, 1)[0];
  return count >= 1 && count <= std::numeric_limits<int>::max() && count == std::floor(count);
}

bool is_small(Index rows, Index columns, SEXP y, SEXP weights, SEXP offset, SEXP fixed) {
  const auto is_optional = [&](SEXP x) { return Rf_isNull(x) == TRUE || is_plain_vector(x, rows); };
  return rows > 0 && columns > 0 &&
         static_cast<double>(rows) * static_cast<double>(columns) <=
             number(fixed, "most_entries") &&
         is_plain_vector(y, rows) && is_optional(weights) && is_optional(offset);
}

}  // namespace

SEXP shortcut_terms(SEXP design, SEXP y, SEXP weights, SEXP family, SEXP row_names, SEXP fixed) {
  SEXP names = element(design, "names");
  const auto rows = static_cast<Index>(number(design, "rows"));
  if (!flag(family, "is_standard") || !options_allow() ||
      !is_small(rows, Rf_xlength(names), y, weights, R_NilValue, fixed))
    return R_NilValue;
  const Rcpp::Shield<SEXP> labels(Rf_coerceVector(row_names, STRSXP));
  return ordinary_fit(*design_from(design, executor_with(1), weights),
                      {y, weights, R_NilValue, family, element(family, "object"), labels, names},
                      fixed, "terms");
}

// glm() takes its result's class from the component `class`, and drops the attributes.
SEXP as_matrix_fit(SEXP components, SEXP x) {
  const R_xlen_t last = Rf_xlength(components);
  const Rcpp::Shield<SEXP> fit(Rf_xlengthgets(components, last + 1));
  SET_VECTOR_ELT(fit, last, Rf_mkString("fastirls"));
  SET_STRING_ELT(Rf_getAttrib(fit, R_NamesSymbol), last, Rf_mkChar("class"));
  Rf_setAttrib(fit, R_ClassSymbol, Rcpp::Shield<SEXP>(Rf_mkString("fastirls_fit")));
  const Rcpp::Shield<SEXP> inputs(R_NewEnv(R_EmptyEnv, FALSE, 1));
  Rf_defineVar(Rf_install("x"), x, inputs);
  Rf_setAttrib(fit, Rf_install("inputs"), inputs);
  return fit;
}

// `state` is the package's environment `the`.
SEXP shortcut_matrix(SEXP x, SEXP y, SEXP weights, SEXP offset, SEXP family, SEXP intercept,
                     SEXP state) {
  if (Rf_isMatrix(x) == FALSE || !is_plain(x, Rf_xlength(x)) || TYPEOF(intercept) != LGLSXP ||
      Rf_xlength(intercept) != 1 || LOGICAL_RO(intercept)[0] != TRUE || !options_allow())
    return R_NilValue;
  const Index rows = Rf_nrows(x);
  const Index columns = Rf_ncols(x);
  const Rcpp::Environment the(state);
  SEXP description = standard_description(family, the.get("remembered"));
  SEXP fixed = the.get("shortcut");
  if (Rf_isNull(description) == TRUE || !is_small(rows, columns, y, weights, offset, fixed))
    return R_NilValue;

  const Numbers values = numbers(x, rows * columns);
  const ValueSummary first = summary_of(values, rows);
  const bool centred = first.finite && first.range.low == 1 && first.range.high == 1;
  const TermDesign design({{Variable{columns, values}}}, rows, {}, centred,
                          optional_numbers(weights, rows));
  SEXP dimnames = Rf_getAttrib(x, R_DimNamesSymbol);
  SEXP names = Rf_isNull(dimnames) == TRUE ? R_NilValue : VECTOR_ELT(dimnames, 1);
  if (Rf_isNull(Rf_getAttrib(names, R_NamesSymbol)) == FALSE) return R_NilValue;
  // Column names that are all empty count as none.
  if (Rf_isNull(names) == FALSE && std::all_of(STRING_PTR_RO(names), STRING_PTR_RO(names) + columns,
                                               [](SEXP name) { return LENGTH(name) == 0; }))
    names = R_NilValue;
  const Rcpp::Shield<SEXP> fit(ordinary_fit(
      design, {y, weights, offset, description, family, Rf_getAttrib(y, R_NamesSymbol), names},
      fixed, "matrix"));
  return fit == R_NilValue ? R_NilValue : as_matrix_fit(fit, x);
}
