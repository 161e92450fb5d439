// Likelihoods that are no GLM's, called from R/joint-engine.R and R/fit-tweedie.R.
#include "bindings/r_task.h"

#include "models/joint.h"
#include "models/tweedie.h"
#include "safeguards/climb.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

// See new_joint_task() in R/joint-engine.R.
JointModel model_from(SEXP task, const Problem& problem) {
  SEXP described = element(task, "likelihood");
  const std::string kind = text(described, "kind");
  const Response& response = problem.rows.local->data.response;
  const auto latent = [&] { return latent_named(text(described, "link")); };
  const auto counts = [&] {
    return Counts{number(described, "theta"), number(described, "largest")};
  };
  Likelihood likelihood;
  if (kind == "multinomial" || kind == "ordinal") {
    const Index categories = whole(described, "categories");
    for (Index i = 0; i < response.rows; ++i) {
      if (has_weight(response.prior, i) &&
          !(response.y[i] >= 1 && response.y[i] <= static_cast<double>(categories)))
        Rcpp::stop("the response has invalid codes");
    }
    const Numbers shares =
        optional_numbers(element(described, "shares"), categories * response.rows);
    likelihood = kind == "ordinal" ? ordinal_likelihood(categories, latent())
                                   : multinomial_likelihood(categories, shares, response.rows);
  } else if (kind == "binary") {
    likelihood = binary_likelihood(latent());
  } else if (kind == "inflated") {
    likelihood = inflated_likelihood(counts(), latent());
  } else {
    likelihood = count_likelihood(
        counts(), kind == "truncated" ? Seen::truncated
                                      : (kind == "censored" ? Seen::censored : Seen::whole));
  }
  const Rcpp::List given(element(task, "offsets"));
  std::vector<Numbers> offsets;
  for (Index k = 0; k < likelihood.predictors; ++k)
    offsets.push_back(optional_numbers(given.at(k), response.rows));
  return {problem, std::move(likelihood), std::move(offsets)};
}

// Applies standardise() or unstandardise() to each predictor's coefficients.
template <typename Convert>
arma::vec converted(const Problem& problem, Index predictors, arma::vec x, Convert convert) {
  const Index p = problem.columns();
  for (Index k = 0; k < predictors && !x.empty(); ++k)
    x.subvec(k * p, k * p + p - 1) = convert(problem.scaling, arma::vec(x.memptr() + k * p, p));
  return x;
}

arma::vec parameters_from(SEXP parameters, const Problem& problem, const JointModel& model) {
  numbers(parameters, model.size());
  return converted(problem, model.predictors(), doubles(parameters), standardise);
}

// The covariance is zero for what is fixed, and empty unless it is wanted.
Rcpp::List describe(const Summit& summit, const Problem& problem, Index predictors,
                    bool with_covariance) {
  const auto in_user_units = [&](const arma::vec& x) {
    return converted(problem, predictors, x, unstandardise);
  };
  const auto size = static_cast<int>(with_covariance ? summit.point.coefficients().n_elem : 0);
  Rcpp::NumericMatrix out(size, size);
  if (with_covariance) {
    arma::mat covariance(out.begin(), size, size, false, true);
    summit.root.invert(every_column(summit.root.shape), problem.executor, out.begin());
    for (int side = 0; side < 2; ++side) {
      for (int j = 0; j < size; ++j) covariance.col(j) = in_user_units(covariance.col(j));
      arma::inplace_trans(covariance);
    }
  }
  return Rcpp::List::create(
      Named("parameters") = to_r(in_user_units(summit.point.coefficients())),
      Named("covariance") = out, Named("likelihood") = -summit.point.loss / 2,
      Named("converged") = summit.converged, Named("iterations") = summit.iterations,
      Named("onward") = to_r(in_user_units(summit.onward)),
      Named("eigenvalue") = summit.definite ? summit.root.smallest_eigenvalue() : 0);
}

}  // namespace

SEXP engine_joint(SEXP task, SEXP control, SEXP start, const std::vector<int>& fixed, bool rugged,
                  bool with_covariance) {
  return with_conditions([&] {
    const Task bound(task, control, R_NilValue);
    const Problem& problem = bound.problem;
    JointModel model = model_from(task, problem);
    if (static_cast<Index>(fixed.size()) != model.size())
      Rcpp::stop("the parameters do not match the model");
    const Summit summit = climb(model, problem, parameters_from(start, problem, model),
                                arma::conv_to<arma::uvec>::from(fixed),
                                predictor_distance(problem, model.predictors()),
                                {rugged, std::min(1.0, problem.weight / problem.rows_with_weight)});
    return describe(summit, problem, model.predictors(), with_covariance);
  });
}

Rcpp::NumericMatrix engine_joint_scores(SEXP task, SEXP parameters) {
  const Task bound(task);
  const JointModel model = model_from(task, bound.problem);
  const Index count = model.size() - model.predictors() * (bound.problem.columns() - 1);
  Rcpp::NumericMatrix out(static_cast<int>(bound.problem.rows.local->data.design.rows()),
                          static_cast<int>(count));
  model.write_scores(parameters_from(parameters, bound.problem, model), out.begin());
  return out;
}

// Which columns are `aliased`, whether that is in doubt, and their `sizes` in the user's units.
SEXP engine_columns(SEXP task, SEXP control) {
  return with_conditions([&] {
    const Task bound(task, control, R_NilValue);
    const Aliasing found = aliased_columns(bound.problem);
    const arma::vec sizes = found.norms / std::sqrt(bound.problem.weight);
    return Rcpp::List::create(
        Named("aliased") = Rcpp::LogicalVector(found.left_out.begin(), found.left_out.end()),
        Named("doubtful_rank") = found.doubtful,
        Named("sizes") = to_r(arma::vec(sizes / arma::vec(bound.problem.scaling.scale))));
  });
}

// The probabilities of the intervals that some cuts make, for a latent variable about each eta.
SEXP interval_probabilities(const Rcpp::NumericVector& eta, std::vector<double> cuts,
                            const std::string& link, int threads) {
  const Latent latent = latent_named(link);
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

// The dispersion and the power, as TweedieModel has them, at the means of some coefficients.
SEXP engine_tweedie(SEXP task, SEXP control, SEXP coefficients, const std::vector<double>& start,
                    const std::vector<double>& powers) {
  return with_conditions([&] {
    const Task bound(task, control, R_NilValue);
    TweedieModel model(bound.problem.rows, bound.position(coefficients),
                       {powers.at(0), powers.at(1)});
    const arma::uvec fixed{0, static_cast<arma::uword>(powers[0] == powers[1])};
    const auto distance = [](const arma::vec& change) { return arma::abs(change).max(); };
    return describe(climb(model, bound.problem, {start.at(0), start.at(1)}, fixed, distance, {}),
                    bound.problem, 0, true);
  });
}
