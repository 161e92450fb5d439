// Likelihoods that are no GLM's, called from R/task-likelihood.R.
#include "bindings/r_task.h"

#include "models/conditional.h"
#include "safeguards/maximise.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

// The covariance is that of the standardised parameters. It is zero for the fixed ones, and empty
// unless it is wanted.
Rcpp::List describe(const Optimum& optimum, const Problem& problem, bool with_covariance) {
  const auto size = static_cast<int>(with_covariance ? problem.columns() : 0);
  Rcpp::NumericMatrix covariance(size, size);
  if (with_covariance)
    optimum.root.invert(every_column(optimum.root.shape), problem.executor, covariance.begin());
  return Rcpp::List::create(
      Named("parameters") = to_r(unstandardise(problem.scaling, optimum.point.coefficients())),
      Named("covariance") = covariance, Named("likelihood") = -optimum.point.loss / 2,
      Named("converged") = optimum.converged, Named("iterations") = optimum.iterations,
      Named("divergent_direction") =
          to_r(unstandardise(problem.scaling, optimum.divergent_direction)),
      Named("eigenvalue") = optimum.definite ? optimum.root.smallest_eigenvalue() : 0);
}

}  // namespace

// The parameters that are not NA in `fixed` stay at their starting values.
SEXP engine_maximum(SEXP task, SEXP control, SEXP start, SEXP fixed, bool with_covariance) {
  return with_task(task, control, fixed, [&](const Task& bound) {
    const Problem& problem = bound.problem;
    const auto maximum = [&](Model&& model, bool is_concave) {
      return describe(maximise(model, problem, bound.position(start).coefficients, is_concave),
                      problem, with_covariance);
    };
    if (text(element(task, "likelihood"), "kind") == "conditional") {
      WholeGroups strata = bound.groups(task);
      return maximum(ConditionalModel(strata), true);
    }
    const Likelihood likelihood = likelihood_from(element(task, "likelihood"));
    return maximum(LikelihoodModel(problem, likelihood), likelihood.is_concave());
  });
}

// Each row's score in each predictor.
Rcpp::NumericMatrix engine_predictor_scores(SEXP task, SEXP parameters) {
  const Task bound(task);
  LocalRows& rows = *bound.problem.rows.local;
  const Index count = rows.data.design.rows();
  Rcpp::NumericMatrix out(static_cast<int>(count), static_cast<int>(rows.data.design.predictors()));
  const LocalPass write{[count, to = out.begin()](Tile& tile) {
    for (Index k = 0; k < tile.predictors; ++k)
      std::copy_n(tile.score(k), tile.count, to + k * count + tile.first);
  }};
  rows.reduce({},
              LikelihoodPass{likelihood_from(element(task, "likelihood")),
                             bound.position(parameters).coefficients},
              write);
  return out;
}

// Which columns are `aliased`, whether that is in doubt, and their `sizes` in the user's units.
// The `null_space` of the standardised regressors has a vector for each that is aliased, end to
// end.
SEXP engine_columns(SEXP task, SEXP control) {
  return with_task(task, control, R_NilValue, [&](const Task& bound) {
    const Aliasing found = aliased_columns(bound.problem);
    const arma::vec sizes = found.norms / std::sqrt(bound.problem.weight);
    const Index p = bound.problem.regressors();
    std::vector<double> null_space;
    for (Index j = 0; j < p; ++j) {
      if (found.left_out[j] == 0) continue;
      const arma::vec dependence = found.dependence(j);
      null_space.insert(null_space.end(), dependence.begin(), dependence.begin() + p);
    }
    return Rcpp::List::create(
        Named("null_space") = null_space,
        Named("aliased") = Rcpp::LogicalVector(found.left_out.begin(), found.left_out.end()),
        Named("doubtful_rank") = found.doubtful,
        Named("sizes") = to_r(arma::vec(sizes / arma::vec(bound.problem.scaling.scale))));
  });
}

// The quantiles of the distribution behind a link for probabilities.
std::vector<double> latent_quantile(std::vector<double> p, const std::string& link) {
  for (double& value : p) value = family_kernels().links.first[link_number(link)].eta_at(value, 0);
  return p;
}

// The probabilities of the intervals that some cuts make, for a latent variable about each eta.
SEXP interval_probabilities(const Rcpp::NumericVector& eta, std::vector<double> cuts,
                            const std::string& link, int threads) {
  const Link& latent = family_kernels().links.first[link_number(link)];
  if (latent.tails == nullptr) Rcpp::stop("the link is not for probabilities");
  const Index rows = eta.size();
  cuts.push_back(kInfinity);
  const auto count = static_cast<Index>(cuts.size());
  const Rcpp::RObject out = fresh_matrix(rows, count, threads);
  for_runs(rows, 4 * count, threads,
           [&, from = eta.begin(), to = REAL(out)](Index start, Index length) {
             TileVector z;
             for (Index first = start; first < start + length; first += kTileRows) {
               const Index own = std::min(kTileRows, start + length - first);
               z.fill(-kInfinity);
               Tails lower(latent, z.data(), own);
               for (Index j = 0; j < count; ++j) {
                 for (Index i = 0; i < own; ++i)
                   z[i] = j + 1 < count ? cuts[j] - from[first + i] : kInfinity;
                 const Tails upper(latent, z.data(), own);
                 for (Index i = 0; i < own; ++i)
                   to[j * rows + first + i] =
                       std::isnan(from[first + i]) ? from[first + i] : upper.between(lower, i);
                 lower = upper;
               }
             }
           });
  return out;
}
