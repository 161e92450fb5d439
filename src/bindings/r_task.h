// A task of R/fit-engine.R as the core's Problem, and the core's failures as conditions.
#pragma once

#include "bindings/r_model.h"

namespace fastirls {

// The coefficients that are not absorbed effects, which come first.
inline Index regressors_of(const Problem& problem) {
  return problem.absorbed == nullptr ? problem.columns() : problem.absorbed->regressors().columns();
}

// A task list as a Problem. Its rows are here, or behind an R function that answers requests.
class Task {
 public:
  explicit Task(SEXP task) {
    problem.family = family_from(element(task, "family"));
    problem.executor = executor_with(whole(task, "threads"));
    if (SEXP remote = element(task, "sweep"); Rf_isNull(remote) == FALSE) {
      problem.scaling = scaling_from(element(element(task, "design"), "scaling"));
      problem.rows.remote = [remote](const Message& request) {
        return doubles(Rcpp::RObject(Rcpp::Function(remote)(request)));
      };
      return;
    }
    SEXP response = element(task, "response");
    design_ = design_from(element(task, "design"), problem.executor, element(response, "weights"));
    problem.scaling = design_->scaling();
    problem.absorbed = dynamic_cast<const AbsorbedDesign*>(design_.get());
    problem.rows.local =
        &local_.emplace(Data{*design_, problem.family, response_from(response), problem.executor});
    if (local_->data.response.rows != design_->rows())
      Rcpp::stop("the response and the design differ in length");
  }

  // `fixed` is NULL, or NA but for the regressors that are held at their values.
  Task(SEXP task, SEXP control, SEXP fixed) : Task(task) {
    problem.control = control_from(control);
    SEXP totals = element(task, "totals");
    problem.all_rows = number(totals, "rows");
    problem.rows_with_weight = number(totals, "rows_with_weight");
    problem.weight = number(totals, "weight");
    problem.null_mean = number(totals, "null_mean");
    problem.null_eta = number(totals, "null_eta");
    problem.fixed.zeros(problem.columns());
    problem.base.zeros(problem.columns());
    const Numbers given = optional_numbers(fixed, regressors_of(problem));
    for (Index j = 0; given && j < regressors_of(problem); ++j) {
      if (std::isnan(given[j])) continue;
      problem.fixed[j] = 1;
      problem.base[j] = given[j] / problem.scaling.scale[j];
    }
  }
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;

  Position position(SEXP coefficients) const {
    numbers(coefficients, problem.columns());
    return {standardise(problem.scaling, doubles(coefficients))};
  }

  Rcpp::RObject allocate_outputs(SEXP names) {
    const Index count = design_->rows();
    const auto output = [&] { return unmapped_vector(REALSXP, count, names); };
    const bool weighted = static_cast<bool>(local_->data.response.prior);
    const Rcpp::List rows =
        Rcpp::List::create(Rcpp::Named("eta") = output(), Rcpp::Named("mu") = output(),
                           Rcpp::Named("residuals") = output(), Rcpp::Named("weights") = output(),
                           Rcpp::Named("ones") = weighted ? Rcpp::RObject() : output());
    map_vectors(rows, problem.executor);
    local_->data.outputs = {REAL(rows[0]), REAL(rows[1]), REAL(rows[2]), REAL(rows[3]),
                            weighted ? nullptr : REAL(rows[4])};
    return SEXP{rows};
  }

  Problem problem;

 private:
  std::unique_ptr<Design> design_;
  std::optional<LocalRows> local_;
};

// The core's failures become R conditions of their own classes, once its memory has been freed.
template <typename Call>
SEXP with_conditions(Call call) {
  const char* kind = nullptr;
  try {
    return call();
  } catch (const NotFinite&) {
    kind = "fastirls_not_finite";
  } catch (const NoValidStart&) {
    kind = "fastirls_no_valid_start";
  } catch (const std::bad_alloc&) {
    kind = "fastirls_out_of_memory";
  }
  Rcpp::List condition = Rcpp::List::create(Rcpp::Named("message") = "the fit failed");
  condition.attr("class") = Rcpp::CharacterVector{kind, "fastirls_failure", "error", "condition"};
  return Rcpp::Function("stop", R_BaseEnv)(condition);
}

}  // namespace fastirls
