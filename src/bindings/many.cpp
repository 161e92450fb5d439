// Many fits, called from R/fit-members.R.
#include "bindings/r_task.h"
#include "many/members.h"

using namespace fastirls;

namespace {

Members members_from(SEXP given, Index rows) {
  Members members;
  members.varied = choice<Varied>(given, "kind", {"replicates", "responses", "candidates", "by"});
  members.count = whole(given, "count");
  const bool is_grouped = members.varied == Varied::by;
  if (SEXP values = element(given, "values"); is_grouped) {
    members.height = members.count;
  } else if (Rf_isS4(values) != FALSE) {
    members.sparse = sparse_from(values);
    members.height = members.sparse.rows;
    if (members.sparse.columns != members.count) Rcpp::stop("the matrix lacks some members");
  } else {
    members.height = Rf_nrows(values);
    members.dense = numbers(values, members.height * members.count);
  }
  SEXP codes = element(given, is_grouped ? "codes" : "rows");
  if (Rf_isNull(codes) == TRUE && !is_grouped) {
    if (members.height != rows) Rcpp::stop("the matrix and the design differ in length");
    return members;
  }
  members.codes = integers(codes, rows);
  const ValueSummary found = kernels().summarise_values({nullptr, members.codes}, rows);
  if (found.range.low < 1 || found.range.high > static_cast<double>(members.height) ||
      !(found.finite || is_grouped))
    Rcpp::stop("the members' rows have invalid codes");
  return members;
}

}  // namespace

// All is NA for a member that is left to the ordinary fitter. NULL if the family leaves them all.
SEXP engine_members(SEXP task, SEXP control, SEXP fixed, SEXP given, SEXP plan) {
  return with_task(task, control, fixed, [&](Task&& bound) -> SEXP {
    Problem& problem = bound.problem;
    if (!problem.family.convex || !problem.family.true_deviance) return R_NilValue;
    SEXP design = element(task, "design");
    Members members = members_from(given, problem.rows.local->data.design.rows());
    members.start = doubles(element(plan, "start"));
    members.has_intercept = flag(design, "centred");
    members.estimates_theta = flag(plan, "estimates_theta");
    members.tests = flag(plan, "tests");
    members.is_robust = flag(plan, "is_robust");

    const Index count = members.count;
    const Index p = problem.columns() + Index{members.varied == Varied::candidates};
    const auto blank = [count](Index columns) {
      Rcpp::RObject x = fresh_matrix(count, columns);
      std::fill_n(REAL(x), count * columns, NA_REAL);
      return x;
    };
    const Rcpp::RObject coefficients = blank(p);
    const Rcpp::RObject variances = blank(p);
    const Rcpp::RObject facts = blank(6);
    std::atomic<int> done{0};
    const Rcpp::Function report(element(plan, "report"));
    problem.executor.poll = [&] {
      check_for_interrupt();
      report(done.load());
    };
    const auto keep = [&, b = REAL(coefficients), v = REAL(variances), out = REAL(facts)](
                          Index member, const MemberFit& fit) {
      for (Index j = 0; j < p; ++j) {
        if (std::isnan(fit.variances[j])) continue;
        b[j * count + member] = fit.coefficients[j];
        v[j * count + member] = fit.variances[j];
      }
      Index k = 0;
      for (const double value :
           {fit.rows, fit.deviance, fit.pearson, fit.theta, fit.misfit, fit.null_misfit}) {
        if (!std::isnan(value)) out[k * count + member] = value;
        ++k;
      }
      ++done;
    };
    fit_members(problem, terms_from(design), members, keep);
    return named_list({{"coefficients", coefficients}, {"variances", variances}, {"facts", facts}});
  });
}
