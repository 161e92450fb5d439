#include "bindings/r_model.h"

#include "bindings/deferred.h"
#include "design/absorbed_design.h"
#include "design/multi_design.h"
#include "design/term_design.h"

namespace fastirls {
namespace {

Variable variable_from(SEXP x, Index rows) {
  Variable variable;
  if (TYPEOF(x) != VECSXP) {
    if (Rf_xlength(x) == rows && is_kept_in_place(x, variable.values, variable.kept))
      return variable;
    variable.width = Rf_isMatrix(x) == TRUE ? Rf_ncols(x) : 1;
    variable.values = numbers(x, rows * variable.width);
    return variable;
  }
  SEXP codes = element(x, "codes");
  variable.codes = integers(codes, rows);
  variable.first_code = TYPEOF(codes) == LGLSXP ? 0 : 1;
  variable.levels = whole(x, "levels");
  variable.width = whole(x, "width");
  variable.contrast =
      optional_numbers(element(x, "contrast"), variable.levels * variable.width).real;
  return variable;
}

// A family that R evaluates, with the traits that describe_foreign() found by trial.
Family foreign_family_from(SEXP family) {
  Family result;
  const Numbers ends = numbers(element(family, "eta_domain"), 2);
  result.eta = {ends[0], ends[1]};
  result.unit_scale = flag(family, "unit_scale");
  result.proportions = flag(family, "proportions");
  result.true_deviance = flag(family, "true_deviance");
  result.zero_side = whole(family, "zero_side");
  result.one_side = whole(family, "one_side");
  result.external = [evaluate = element(family, "evaluate")](const std::vector<double>& eta,
                                                             bool derivatives) {
    const Rcpp::RObject values = Rcpp::Function(evaluate)(eta, derivatives);
    const auto part = [&](const char* name) {
      std::vector<double> rows = doubles(element(values, name));
      if (!rows.empty() && rows.size() != eta.size())
        Rcpp::stop("the family gave a %s of the wrong length", name);
      return rows;
    };
    return ExternalValues{part("mu"),       part("slope"),     part("variance"),
                          part("deviance"), part("curvature"), part("growth")};
  };
  return result;
}

// See likelihood_task() in R/task-likelihood.R.
PredictorLayout layout_from(SEXP predictors, Index rows) {
  PredictorLayout layout{{},
                         whole(predictors, "auxiliary"),
                         indices(element(predictors, "shifts")),
                         optional_numbers(element(predictors, "codes"), rows)};
  for (SEXP columns : Rcpp::List(element(predictors, "columns")))
    layout.columns.push_back(indices(columns, 1));
  return layout;
}

arma::mat matrix_from(SEXP x, Index rows, Index columns) {
  const std::vector<double> values = doubles(x);
  if (static_cast<Index>(values.size()) != rows * columns)
    Rcpp::stop("the fit's stored decomposition is damaged");
  return {values.data(), static_cast<arma::uword>(rows), static_cast<arma::uword>(columns)};
}

const int* checked_codes(SEXP x, Index length, Index count) {
  const int* codes = integers(x, length);
  const ValueSummary found = kernels().summarise_values({nullptr, codes}, length);
  if (!found.finite || found.range.low < 1 || found.range.high > static_cast<double>(count))
    Rcpp::stop("a factor has invalid codes");
  return codes;
}

}  // namespace

SparseColumns sparse_from(SEXP matrix) {
  const Rcpp::S4 x(matrix);
  const int* dim = integers(x.slot("Dim"), 2);
  const int* starts = integers(x.slot("p"), dim[1] + 1);
  if (starts[0] != 0 || !std::is_sorted(starts, starts + dim[1] + 1))
    Rcpp::stop("the sparse matrix is not valid");
  const int entries = starts[dim[1]];
  return {dim[0], dim[1], starts, integers(x.slot("i"), entries),
          numbers(x.slot("x"), entries).real};
}

Scaling scaling_from(SEXP scaling) {
  Scaling result{doubles(element(scaling, "centre")), doubles(element(scaling, "scale"))};
  const std::vector<Index> listed = indices(element(scaling, "intercepts"));
  for (std::size_t k = 0; k + 3 < listed.size(); k += 4) {
    const Intercept own{listed[k] - 1, listed[k + 1] - 1, listed[k + 2],
                        static_cast<double>(listed[k + 3])};
    if (std::min(own.column, own.first) < 0 ||
        std::max(own.column + 1, own.end) > static_cast<Index>(result.scale.size()))
      Rcpp::stop("the scaling is damaged");
    result.listed.push_back(own);
  }
  return result;
}

Effects effects_from(SEXP factors) {
  if (Rf_xlength(factors) == 0) Rcpp::stop("there are no absorbed factors");
  Effects effects{Rf_xlength(element(VECTOR_ELT(factors, 0), "codes"))};
  for (R_xlen_t k = 0; k < Rf_xlength(factors); ++k) {
    SEXP factor = VECTOR_ELT(factors, k);
    const int count = whole(factor, "count");
    effects.add(checked_codes(element(factor, "codes"), effects.rows, count), count);
    SEXP slopes = element(factor, "slopes");
    if (Rf_xlength(slopes) >= kMostDepth) Rcpp::stop("an absorbed factor has too many slopes");
    for (R_xlen_t j = 0; j < Rf_xlength(slopes); ++j) {
      SEXP values = element(VECTOR_ELT(slopes, j), "values");
      if (TYPEOF(values) != REALSXP) Rcpp::stop("an absorbed slope has no values");
      effects.add_slope(numbers(values, effects.rows).real);
    }
  }
  return effects;
}

RandomLayout layout_of(SEXP random) {
  RandomLayout layout;
  for (SEXP factor : Rcpp::List(element(random, "factors"))) {
    const std::vector<Index> widths = indices(element(factor, "widths"));
    layout.add_factor(whole(factor, "count"),
                      std::accumulate(widths.begin(), widths.end(), Index{0}));
  }
  if (layout.effects < 1 || layout.effects > std::numeric_limits<int>::max())
    Rcpp::stop("there are no random effects, or too many");
  for (SEXP pair : Rcpp::List(element(random, "pairs"))) {
    const Index a = whole(pair, "a") - 1;
    const Index b = whole(pair, "b") - 1;
    const Index count = Rf_xlength(element(pair, "levels_a"));
    layout.add_block(
        {a, b, count, checked_codes(element(pair, "levels_a"), count, layout.factors.at(a).levels),
         checked_codes(element(pair, "levels_b"), count, layout.factors.at(b).levels)});
  }
  return layout;
}

RandomDesign random_design_from(SEXP random, Index rows) {
  RandomDesign design{layout_of(random)};
  for (const char* kind : {"factors", "pairs"}) {
    for (SEXP own : Rcpp::List(element(random, kind)))
      design.codes.push_back(checked_codes(element(own, "codes"), rows,
                                           design.layout.blocks[design.codes.size()].count));
  }
  for (SEXP factor : Rcpp::List(element(random, "factors"))) {
    const Index width = design.layout.factors[design.columns.size()].width;
    std::vector<const double*>& columns = design.columns.emplace_back();
    for (SEXP column : Rcpp::List(element(factor, "columns")))
      columns.push_back(optional_numbers(column, rows).real);
    if (static_cast<Index>(columns.size()) != width) Rcpp::stop("a grouping factor lacks columns");
  }
  return design;
}

std::vector<Term> terms_from(SEXP design) {
  const auto rows = static_cast<Index>(number(design, "rows"));
  SEXP listed = element(design, "terms");
  std::vector<Term> terms(Rf_xlength(listed));
  for (R_xlen_t t = 0; t < Rf_xlength(listed); ++t) {
    SEXP term = VECTOR_ELT(listed, t);
    if (TYPEOF(term) != VECSXP) {
      terms[t].push_back(variable_from(term, rows));
      continue;
    }
    for (R_xlen_t v = 0; v < Rf_xlength(term); ++v)
      terms[t].push_back(variable_from(VECTOR_ELT(term, v), rows));
  }
  return terms;
}

std::unique_ptr<Design> design_from(SEXP design, const Executor& executor, SEXP prior) {
  const auto rows = static_cast<Index>(number(design, "rows"));
  const Numbers weights = optional_numbers(prior, rows);
  Scaling scaling = scaling_from(element(design, "scaling"));
  SEXP sparse = element(design, "sparse");
  if (Rf_isNull(sparse) == FALSE)
    return sparse_design(sparse_from(sparse), std::move(scaling), weights, executor);
  auto regressors = std::make_unique<TermDesign>(terms_from(design), rows, std::move(scaling),
                                                 flag(design, "centred"), weights);
  if (SEXP predictors = element(design, "predictors"); Rf_isNull(predictors) == FALSE) {
    return std::make_unique<MultiDesign>(std::move(regressors), layout_from(predictors, rows),
                                         scaling_from(element(predictors, "scaling")));
  }
  SEXP absorbed = element(design, "absorbed");
  if (Rf_isNull(absorbed) == TRUE) return regressors;
  Effects effects = effects_from(element(absorbed, "factors"));
  if (effects.rows != rows) Rcpp::stop("the absorbed factors and the design differ in length");
  return absorbed_design(std::move(regressors), std::move(effects));
}

Family family_from(SEXP family) {
  if (!flag(family, "native")) return foreign_family_from(family);
  Family result = native_family(text(family, "link"), number(family, "link_parameter"),
                                text(family, "name"), number(family, "parameter"));
  result.has_likelihood = result.has_likelihood && flag(family, "has_likelihood");
  return result;
}

Control control_from(SEXP control) {
  Control result;
  result.epsilon = number(control, "epsilon");
  result.max_iterations = whole(control, "maxit");
  result.newton = text(control, "algorithm") == "newton";
  result.by_coefficients = text(control, "criterion") == "coefficients";
  result.decomposition = choice<Decomposition>(control, "solver", {"auto", "cholesky", "qr"});
  result.diagnose = flag(control, "diagnose");
  result.lagged = flag(control, "lagged");
  if (SEXP report = element(control, "report"); Rf_isNull(report) == FALSE)
    result.report = Rcpp::Function(report);
  return result;
}

Response response_from(SEXP response) {
  SEXP y = element(response, "y");
  const Index rows = Rf_xlength(y);
  const auto part = [&](const char* name) {
    return optional_numbers(element(response, name), rows);
  };
  const auto columns = [&](const char* name) {
    SEXP x = element(response, name);
    return optional_numbers(x, Rf_isNull(x) == TRUE ? 0 : rows * Rf_ncols(x));
  };
  return {rows,
          numbers(y, rows),
          part("weights"),
          part("offset"),
          part("trials"),
          part("eta_start"),
          part("folds").integer,
          columns("offsets"),
          columns("shares")};
}

Likelihood likelihood_from(SEXP likelihood) {
  return {choice<Likelihood::Kind>(
              likelihood, "kind",
              {"multinomial", "ordinal", "binary", "count", "truncated", "censored", "inflated"}),
          link_number(text(likelihood, "link")), number(likelihood, "largest"),
          number(likelihood, "theta"), number(likelihood, "barrier")};
}

double log_likelihood(const Fit& fit, const Problem& problem) {
  return problem.family.has_likelihood ? likelihood_of(fit.statistics, problem) : NA_REAL;
}

CholeskyFactor root_from(SEXP root) {
  CholeskyFactor result;
  result.diagonal = doubles(element(root, "root"));
  const Index diagonal = length_of(result.diagonal);
  const Index dense = whole(root, "columns") - diagonal;
  result.shape = {dense + diagonal, whole(root, "first_diagonal"), diagonal};
  result.border = matrix_from(element(root, "border"), diagonal, dense);
  // The triangle is stored packed, column by column.
  const arma::mat packed = matrix_from(element(root, "triangle"), dense * (dense + 1) / 2, 1);
  result.triangle.zeros(dense, dense);
  for (Index j = 0; j < dense; ++j)
    std::copy_n(packed.memptr() + j * (j + 1) / 2, j + 1, result.triangle.colptr(j));
  return result;
}

Rcpp::List to_r(const CholeskyFactor& root) {
  const Index dense = root.shape.dense_count();
  Rcpp::NumericVector packed(Rcpp::no_init(dense * (dense + 1) / 2));
  for (Index j = 0; j < dense; ++j)
    std::copy_n(root.triangle.colptr(j), j + 1, packed.begin() + j * (j + 1) / 2);
  return named_list({{"columns", static_cast<int>(root.shape.columns)},
                     {"first_diagonal", static_cast<int>(root.shape.first_diagonal)},
                     {"root", to_r(root.diagonal)},
                     {"border", to_r(root.border)},
                     {"triangle", packed}});
}

}  // namespace fastirls
