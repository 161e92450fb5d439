// A task of R/task-engine.R as the core's Problem, and the core's failures as conditions.
#pragma once

#include "bindings/r_model.h"
#include "design/distinct_rows.h"
#include "design/term_design.h"
#include "passes/groups.h"

namespace fastirls {

// A task list as a Problem. Its rows are here, or behind an R function that answers requests.
class Task {
 public:
  explicit Task(SEXP task) {
    problem.family = family_from(element(task, "family"));
    problem.executor = executor_with(whole(task, "threads"));
    SEXP design = element(task, "design");
    // A design of several predictors has its own scaling, as well as that of its regressors.
    if (SEXP remote = element(task, "sweep"); Rf_isNull(remote) == FALSE) {
      SEXP predictors = element(design, "predictors");
      Scaling own =
          scaling_from(element(Rf_isNull(predictors) == TRUE ? design : predictors, "scaling"));
      problem.levels = Rf_xlength(element(element(design, "absorbed"), "empty"));
      own.centre.insert(own.centre.end(), problem.levels, 0);
      own.scale.insert(own.scale.end(), problem.levels, 1);
      problem.set_columns(std::move(own));
      problem.rows.remote = [remote](const Message& request) {
        return doubles(Rcpp::RObject(Rcpp::Function(remote)(request)));
      };
      return;
    }
    Response response = response_from(element(task, "response"));
    design_ = design_from(design, problem.executor, element(element(task, "response"), "weights"));
    if (response.rows != design_->rows())
      Rcpp::stop("the response and the design differ in length");
    if (flag(task, "margins")) {
      auto margins = std::make_unique<MarginDesign>(
          std::move(design_), margins_of(likelihood_from(element(task, "likelihood")), response),
          response.prior);
      response = {margins->rows(), margins->open(), margins->present(), {}, {}, {}};
      problem.family.one_side = 1;
      design_ = std::move(margins);
    }
    problem.set_columns(design_->scaling());
    problem.levels = design_->effects().levels();
    problem.rows.local =
        &local_.emplace(Data{*design_, problem.family, response, problem.executor});
    if (SEXP random = element(task, "random"); Rf_isNull(random) == FALSE)
      design_->random = std::make_shared<RandomDesign>(random_design_from(random, response.rows));
  }

  // `fixed` is NULL, or NA but for the regressors that are fixed at their values.
  Task(SEXP task, SEXP control, SEXP fixed) : Task(task) {
    problem.control = control_from(control);
    SEXP totals = element(task, "totals");
    problem.all_rows = number(totals, "rows");
    problem.rows_with_weight = number(totals, "rows_with_weight");
    problem.weight = number(totals, "weight");
    problem.null_mean = number(totals, "null_mean");
    problem.null_eta = number(totals, "null_eta");
    // A source lists the absorbed levels that have no weight, whose effects stay at zero.
    const Numbers empty = optional_numbers(
        element(element(element(task, "design"), "absorbed"), "empty"), problem.levels);
    for (Index k = 0; empty && k < problem.levels; ++k)
      problem.fixed[problem.regressors() + k] = empty[k] != 0 ? 1 : 0;
    const Numbers given = optional_numbers(fixed, problem.regressors());
    for (Index j = 0; given && j < problem.regressors(); ++j) {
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

  // See grouped_task() in R/task-groups.R.
  WholeGroups groups(SEXP task) const {
    const auto sizes = Rcpp::as<std::vector<int>>(element(task, "group_sizes"));
    std::vector<Index> starts(sizes.size() + 1);
    for (std::size_t g = 0; g < sizes.size(); ++g) starts[g + 1] = starts[g] + sizes[g];
    return {*problem.rows.local, std::move(starts)};
  }

  // For an estimator that changes the family: rows that are elsewhere get it with each request.
  void send_family(SEXP task) {
    if (!problem.rows.remote) return;
    problem.rows.remote = [&family = problem.family, task](const Message& request) {
      const Rcpp::RObject own = named_list({{"name", family.distribution->name},
                                            {"link", family.link->name},
                                            {"parameter", family.parameter}});
      return doubles(Rcpp::RObject(Rcpp::Function(element(task, "sweep"))(request, own)));
    };
  }

  // Lets a GLM's iterations sweep only the distinct rows, if those are few.
  void find_distinct_rows(SEXP design) {
    constexpr Index kFewestRows = 10000;
    if (!local_ || design_->rows() < kFewestRows || problem.levels > 0 || !problem.family.native())
      return;
    const Response& all = local_->data.response;
    if (all.prior || all.offset || all.trials || all.eta_start) return;
    if (Rf_isNull(element(design, "sparse")) == FALSE) return;
    if (auto found = distinct_rows(terms_from(design), all.y, all.rows, problem.executor))
      problem.rows.distinct = &distinct_.emplace(std::move(*found), problem).local;
  }

  Problem problem;

 private:
  // The weights are not numbers of trials, which would change the starting means.
  struct Distinct {
    Distinct(DistinctRows found, const Problem& problem)
        : rows(std::move(found)),
          trials(rows.repeats.size(), 1),
          design(rows.terms, static_cast<Index>(trials.size()), problem.scaling, false, {}),
          local({design,
                 problem.family,
                 {design.rows(), rows.y, {rows.repeats.data()}, {}, {trials.data()}, {}},
                 problem.executor}) {}

    DistinctRows rows;
    std::vector<double> trials;
    TermDesign design;
    LocalRows local;
  };

  std::optional<Distinct> distinct_;
  std::unique_ptr<Design> design_;
  std::optional<LocalRows> local_;
};

// Calls a function of the task. The core's failures become R conditions of their own classes, once
// its memory has been freed.
template <typename Call>
SEXP with_task(SEXP task, SEXP control, SEXP fixed, Call call) {
  const char* kind = nullptr;
  try {
    return call(Task(task, control, fixed));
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
