// The lists that describe a model in R, as the core's types. The views last as long as the lists.
#pragma once

// RcppArmadillo must come before Rcpp.
#include "base/armadillo.h"

#include "bindings/r_vectors.h"
#include "design/random_design.h"
#include "design/sparse_design.h"
#include "design/terms.h"
#include "models/likelihood.h"
#include "safeguards/fitter.h"

// In bindings/family.cpp.
SEXP standard_description(SEXP family, SEXP remembered);

namespace fastirls {

template <typename Values>
Rcpp::NumericVector to_r(const Values& x) {
  return {x.begin(), x.end()};
}

// See new_design() in R/model-design.R. The prior weights matter only to the choice of a scaling.
std::unique_ptr<Design> design_from(SEXP design, const Executor& executor, SEXP prior = R_NilValue);
std::vector<Term> terms_from(SEXP design);
SparseColumns sparse_from(SEXP matrix);
// See absorbed_factors() in R/model-absorbed.R.
Effects effects_from(SEXP factors);
// See R/task-random.R. The first needs no rows.
RandomLayout layout_of(SEXP random);
RandomDesign random_design_from(SEXP random, Index rows);
Scaling scaling_from(SEXP scaling);

// See describe_family() in R/model-family.R.
Family family_from(SEXP family);

// See engine_control() in R/task-engine.R.
Control control_from(SEXP control);

// See prepare_response() in R/model-response.R.
Response response_from(SEXP response);

// See likelihood_task() in R/task-likelihood.R.
Likelihood likelihood_from(SEXP likelihood);

// NA if the family has none.
double log_likelihood(const Fit& fit, const Problem& problem);

CholeskyFactor root_from(SEXP root);
Rcpp::List to_r(const CholeskyFactor& root);

}  // namespace fastirls
