// Ordinary small fits in one call; see R/fit-shortcut.R. The tests require the very same result as
// the usual way gives.
#include "bindings/r_model.h"

#include "design/term_design.h"

using namespace fastirls;

namespace {

bool is_plain(SEXP x, Index length) {
  return (TYPEOF(x) == REALSXP || TYPEOF(x) == INTSXP || TYPEOF(x) == LGLSXP) &&
         Rf_isObject(x) == FALSE && Rf_xlength(x) == length;
}

bool is_plain_vector(SEXP x, Index length) { return is_plain(x, length) && Rf_isArray(x) == FALSE; }

ValueSummary summary_of(Numbers x, Index count) {
  ValueSummary summarise_values;
  if (x) kernels().summarise_values(x, count, summarise_values);
  return summarise_values;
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
         fit.weights_at.origin == Origin::coefficients &&
         (!family.unit_scale || family.mu.slack(mu) > margin);
}

// Replaces the elements of a list, in their order, without copying their names.
class Filler {
 public:
  explicit Filler(SEXP blank)
      : list(Rf_shallow_duplicate(blank)), names_(Rf_getAttrib(blank, R_NamesSymbol)) {}
  void set(const char* name, SEXP value) {
    while (at_ < Rf_xlength(names_) && std::strcmp(CHAR(STRING_ELT(names_, at_)), name) != 0) ++at_;
    if (at_ == Rf_xlength(names_)) Rcpp::stop("a fit has no component %s", name);
    SET_VECTOR_ELT(list, at_, value);
  }
  void set_number(const char* name, double value) { set(name, Rf_ScalarReal(value)); }
  void set_count(const char* name, Index value) {
    set(name, Rf_ScalarInteger(static_cast<int>(value)));
  }
  void set_flag(const char* name, bool value) { set(name, Rf_ScalarLogical(value ? TRUE : FALSE)); }
  double* set_doubles(const char* name, Index length, SEXP names = R_NilValue) {
    set(name, Rf_allocVector(REALSXP, length));
    return REAL(named(names));
  }
  template <typename Values>
  void set_values(const char* name, const Values& values, SEXP names = R_NilValue) {
    std::copy(values.begin(), values.end(),
              set_doubles(name, values.end() - values.begin(), names));
  }
  void set_copy(const char* name, SEXP x, SEXP names) {
    set(name, Rf_allocVector(TYPEOF(x), Rf_xlength(x)));
    Rf_copyMostAttrib(x, VECTOR_ELT(list, at_));
    Rf_copyVector(named(names), x);
  }

  Rcpp::Shield<SEXP> list;

 private:
  SEXP named(SEXP names) {
    SEXP value = VECTOR_ELT(list, at_);
    if (Rf_isNull(names) == FALSE) Rf_setAttrib(value, R_NamesSymbol, names);
    return value;
  }

  SEXP names_;
  R_xlen_t at_ = 0;
};

struct Given {
  SEXP y;
  SEXP weights;
  SEXP offset;
  SEXP description;
  SEXP family;
  SEXP row_names;
  SEXP column_names;
};

void fill_engine(Filler& engine, const Fit& fit, const Problem& problem, SEXP weights,
                 bool binary) {
  const auto rows = static_cast<Index>(problem.all_rows);
  engine.set_values("previous", unstandardise(problem.scaling, fit.weights_at.coefficients));
  Filler scaling(element(engine.list, "scaling"));
  scaling.set_values("centre", problem.scaling.centre);
  scaling.set_values("scale", problem.scaling.scale);
  engine.set("scaling", scaling.list);
  Filler root(element(engine.list, "factor"));
  root.set_count("columns", problem.columns());
  root.set_count("first_diagonal", fit.information.root.shape.first_diagonal);
  root.set_values("root", fit.information.root.diagonal);
  root.set_values("border", fit.information.root.border);
  root.set_values("triangle", packed_triangle(fit.information.root));
  engine.set("factor", root.list);
  engine.set_count("rows", rows);
  engine.set_count("rows_with_weight", rows);
  engine.set_flag("weighted", Rf_isNull(weights) == FALSE);
  engine.set_flag("binary", binary);
  engine.set_number("pearson", fit.statistics.glm.working.pearson);
  engine.set_number("lagged_pearson", fit.statistics.last.lagged_pearson);
}

SEXP ordinary_fit(const Design& design, const Given& given, SEXP blank, SEXP settings,
                  const char* layout) {
  const Index rows = design.rows();
  const Index p = design.columns();
  Problem problem;
  problem.family = family_from(given.description);
  const Family& family = problem.family;
  const Response response{rows,
                          numbers(given.y, rows),
                          optional_numbers(given.weights, rows),
                          optional_numbers(given.offset, rows),
                          {},
                          {}};
  const ValueSummary y = summary_of(response.y, rows);
  if (!is_ordinary(family, response, y)) return R_NilValue;
  const ResponseSummary totals = summarise(response);
  problem.all_rows = problem.rows_with_weight = static_cast<double>(rows);
  problem.weight = totals.weight;
  problem.null_mean = totals.weighted_y / totals.weight;
  double centre[kWidestVector] = {problem.null_mean};
  family.link->eta(centre, kWidestVector, family.link_parameter, centre);
  problem.null_eta = centre[0];
  if (!family.eta.contains({centre[0], centre[0]})) return R_NilValue;
  problem.scaling = design.scaling();
  problem.control = control_from(settings);
  problem.executor = executor_with(1);
  problem.fixed.zeros(p);
  problem.base.zeros(p);

  std::vector<double> values(4 * rows);
  double* first = values.data();
  const Outputs outputs{first, first + rows, first + 2 * rows, first + 3 * rows};
  LocalRows local({design, family, response, problem.executor, outputs});
  problem.rows.local = &local;
  Fit fit;
  try {
    fit = fit_by_likelihood(problem, std::nullopt);
  } catch (const NotFinite&) {
    return R_NilValue;
  } catch (const NoValidStart&) {
    return R_NilValue;
  }
  if (!is_unremarkable(fit, family)) return R_NilValue;

  Filler out(blank);
  const auto set_rows = [&](const char* name, const double* from) {
    std::copy_n(from, rows, out.set_doubles(name, rows, given.row_names));
  };
  out.set_values("coefficients", unstandardise(problem.scaling, fit.coefficients),
                 given.column_names);
  set_rows("residuals", outputs.residuals);
  set_rows("fitted.values", outputs.mu);
  out.set_count("rank", p);
  out.set("family", given.family);
  set_rows("linear.predictors", outputs.eta);
  out.set_number("deviance", fit.statistics.glm.deviance);
  const double parameters = 2 * ((family.unit_scale ? 0 : 1) - log_likelihood(fit, problem));
  out.set_number("aic", parameters + static_cast<double>(2 * p));
  out.set_number("null.deviance", fit.statistics.last.null_deviance);
  out.set_count("iter", fit.iterations);
  set_rows("weights", outputs.weights);
  if (response.prior) {
    out.set_copy("prior.weights", given.weights, given.row_names);
  } else {
    std::fill_n(out.set_doubles("prior.weights", rows, given.row_names), rows, 1);
  }
  out.set_count("df.residual", rows - p);
  out.set_count("df.null", rows - 1);
  if (family.proportions && TYPEOF(given.y) != REALSXP) {
    double* own = out.set_doubles("y", rows, given.row_names);
    for (Index i = 0; i < rows; ++i) own[i] = response.y[i];
  } else {
    out.set_copy("y", given.y, given.row_names);
  }
  Filler engine(element(blank, "engine"));
  engine.set("layout", Rf_mkString(layout));
  fill_engine(engine, fit, problem, given.weights, family.proportions && y.fraction == 0);
  out.set("engine", engine.list);
  return out.list;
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

bool is_small(Index rows, Index columns, SEXP y, SEXP weights, SEXP offset, SEXP blank) {
  const auto is_optional = [&](SEXP x) { return Rf_isNull(x) == TRUE || is_plain_vector(x, rows); };
  return rows > 0 && columns > 0 &&
         static_cast<double>(rows) * static_cast<double>(columns) <=
             number(blank, "most_entries") &&
         is_plain_vector(y, rows) && is_optional(weights) && is_optional(offset);
}

}  // namespace

SEXP shortcut_terms(SEXP design, SEXP y, SEXP weights, SEXP family, SEXP row_names, SEXP blank) {
  SEXP names = element(design, "names");
  const auto rows = static_cast<Index>(number(design, "rows"));
  if (!flag(family, "is_standard") || !options_allow() ||
      !is_small(rows, Rf_xlength(names), y, weights, R_NilValue, blank))
    return R_NilValue;
  const Rcpp::Shield<SEXP> labels(Rf_coerceVector(row_names, STRSXP));
  return ordinary_fit(*design_from(design, executor_with(1), weights),
                      {y, weights, R_NilValue, family, element(family, "object"), labels, names},
                      element(blank, "terms"), element(blank, "settings"), "terms");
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
  SEXP description = standard_family(family, the.get("remembered"));
  SEXP blank = the.get("blank");
  if (Rf_isNull(description) == TRUE || !is_small(rows, columns, y, weights, offset, blank))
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
      element(blank, "matrix"), element(blank, "settings"), "matrix"));
  if (Rf_isNull(fit) == TRUE) return R_NilValue;
  const Rcpp::Shield<SEXP> inputs(R_NewEnv(R_EmptyEnv, FALSE, 1));
  Rf_defineVar(Rf_install("x"), x, inputs);
  Rf_setAttrib(fit, Rf_install("inputs"), inputs);
  return fit;
}
