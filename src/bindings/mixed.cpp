// Mixed models, called from R/task-mixed.R.
#include "bindings/r_task.h"

#include "base/memory.h"
#include "mixed/dense.h"
#include "mixed/starts.h"

using namespace fastirls;

namespace {

// A dense block may take this share of the machine's memory.
double most_dense_bytes() { return 0.6 * machine_memory(); }

arma::mat square_from(SEXP x, Index width) {
  const Numbers values = numbers(x, width * width);
  arma::mat square(width, width);
  for (Index k = 0; k < width * width; ++k) square[k] = values[k];
  return square;
}

SEXP matrix_to_r(const arma::mat& x) {
  const Rcpp::RObject out =
      fresh_matrix(static_cast<Index>(x.n_rows), static_cast<Index>(x.n_cols));
  std::copy(x.begin(), x.end(), REAL(out));
  return out;
}

// A task's mixed model. R's parameters are the objective's, but for the coefficients, which there
// are all the design's, in the user's units.
struct BoundMixed {
  BoundMixed(Task& task, SEXP random, SEXP options)
      : problem(task.problem),
        layout(layout_of(random)),
        likelihood(problem, layout, settings_from(options)),
        objective(problem, likelihood, structure_from(random)),
        to_user(likelihood.basis()) {
    for (arma::uword j = 0; j < to_user.n_cols; ++j)
      to_user.col(j) = unstandardise(problem.scaling, to_user.col(j));
  }

  MixedSettings settings_from(SEXP options) const {
    const Numbers powers = numbers(element(options, "powers"), 2);
    const MixedSettings settings{choice<Shape>(options, "shape", {"none", "theta", "power"}),
                                 {powers[0], powers[1]},
                                 whole(options, "nodes"),
                                 flag(options, "restricted"),
                                 most_dense_bytes()};
    if (settings.nodes > 1 && layout.factors.size() > 1)
      Rcpp::stop("quadrature is for one grouping factor");
    return settings;
  }

  CovarianceStructure structure_from(SEXP random) const {
    CovarianceStructure structure;
    for (const Grouping& own : layout.factors) {
      SEXP factor =
          VECTOR_ELT(element(random, "factors"), static_cast<R_xlen_t>(structure.bases.size()));
      structure.widths.push_back(indices(element(factor, "widths")));
      SEXP basis = element(factor, "rotation");
      structure.bases.push_back(Rf_isNull(basis) == TRUE ? arma::eye(own.width, own.width)
                                                         : square_from(basis, own.width));
    }
    return structure;
  }

  Index others() const { return objective.size() - objective.coefficients(); }
  arma::vec whole_vector(SEXP x) const {
    numbers(x, problem.columns() + others());
    return doubles(x);
  }
  arma::vec standardised(const arma::vec& x) const {
    return standardise(problem.scaling, x.head(problem.columns()));
  }
  arma::vec parameters_from(SEXP given) const {
    const arma::vec x = whole_vector(given);
    return arma::join_cols(likelihood.coordinates_of(standardised(x)), x.tail(others()));
  }
  // Each row of x, which is for the objective's parameters, as one for R's.
  arma::mat in_user_units(const arma::mat& x) const {
    const arma::mat leading = x.head_rows(objective.coefficients());
    return arma::join_cols(product(to_user, leading, problem.executor), x.tail_rows(others()));
  }
  // Derivatives in the objective's parameters, as ones in R's, a column for each.
  arma::mat by_user_units(const arma::mat& slopes) const {
    arma::mat rates(objective.coefficients(), problem.columns());
    for (Index j = 0; j < problem.columns(); ++j) {
      arma::vec unit(problem.columns(), arma::fill::zeros);
      unit[j] = 1;
      rates.col(j) = likelihood.coordinates_of(standardised(unit));
    }
    return arma::join_rows(
        product(slopes.memptr(), static_cast<Index>(slopes.n_rows), rates, problem.executor),
        slopes.tail_cols(others()));
  }

  Problem& problem;
  RandomLayout layout;
  MarginalLikelihood likelihood;
  MixedObjective objective;
  arma::mat to_user;
};

SEXP describe_mixed(BoundMixed& model, const MixedOptimum& optimum, bool is_final) {
  const MarginalLikelihood& likelihood = model.likelihood;
  const arma::vec& x = optimum.point.coefficients();
  const arma::vec u = model.objective.modes();
  const AuxiliaryParameters& auxiliary = likelihood.auxiliary;
  const double* information = likelihood.modes.information();
  Rcpp::RObject covariance;
  Rcpp::RObject slopes;
  if (is_final) {
    covariance =
        matrix_to_r(model.in_user_units(model.in_user_units(optimum.hessian.covariance).t()));
    slopes = matrix_to_r(model.by_user_units(model.objective.effect_slopes()));
  }
  const arma::mat gradient = model.by_user_units(-2 * arma::rowvec(optimum.point.quadratic.score));
  return named_list({
      {"parameters", to_r(model.in_user_units(x))},
      {"deviance", optimum.point.loss},
      {"gradient", to_r(gradient)},
      {"dispersion", auxiliary.dispersion()},
      {"shape", auxiliary.shape == Shape::none ? NA_REAL : auxiliary.shape_at(x.back())},
      {"effects", to_r(likelihood.system.times(u.memptr()))},
      {"spherical", to_r(u)},
      {"information", Rcpp::NumericVector(information, information + model.layout.entries)},
      {"residual_deviance", likelihood.modes.point().loss * auxiliary.dispersion()},
      {"covariance", covariance},
      {"effect_slopes", slopes},
      {"converged", optimum.converged},
      {"flat", optimum.hessian.flat},
      {"decrement", optimum.decrement},
      {"iterations", optimum.iterations},
      {"evaluations", model.objective.evaluations},
  });
}

// The result, or else the `dense_columns` that would need too many `bytes`.
template <typename Call>
SEXP unless_too_dense(Call call) {
  try {
    return call();
  } catch (const TooDense& found) {
    return named_list({{"dense_columns", static_cast<double>(found.columns)},
                       {"bytes", found.bytes},
                       {"most_bytes", most_dense_bytes()}});
  }
}

}  // namespace

// See mixed_maximum() in R/task-mixed.R.
SEXP engine_mixed(SEXP task, SEXP control, SEXP fixed, SEXP options) {
  return unless_too_dense([&] {
    return with_task(task, control, fixed, [&](Task&& bound) {
      bound.send_family(task);
      BoundMixed model(bound, element(task, "random"), options);
      MixedObjective& objective = model.objective;
      arma::vec start = mixed_start(objective, bound.problem,
                                    bound.position(element(options, "pooled")).coefficients);
      if (SEXP given = element(options, "start"); Rf_isNull(given) == FALSE) {
        const arma::vec own = model.parameters_from(given);
        for (Index j = 0; j < length_of(own); ++j)
          start[j] = std::isnan(own[j]) ? start[j] : own[j];
      }
      if (SEXP held = element(options, "constraint"); Rf_isNull(held) == FALSE) {
        const arma::vec normal = model.whole_vector(element(held, "normal"));
        const arma::vec leading = cross(model.to_user, normal.head(bound.problem.columns()), {});
        objective.constraint = {arma::join_cols(leading, normal.tail(model.others())),
                                number(held, "value"), number(held, "strength")};
      }
      const bool is_final = flag(options, "is_final");
      if (flag(options, "estimates"))
        return describe_mixed(model, maximise_mixed(objective, bound.problem, start, is_final),
                              is_final);
      const MixedOptimum at{objective.expand({start}, {})};
      if (!at.point.valid) throw NoValidStart();
      return describe_mixed(model, at, false);
    });
  });
}

// The effects' conditional covariance, on the cells of the layout.
SEXP engine_effect_covariance(SEXP random, SEXP information, SEXP lambda, int threads) {
  return unless_too_dense([&]() -> SEXP {
    const RandomLayout layout = layout_of(random);
    EffectsSystem system(layout, most_dense_bytes(), executor_with(threads));
    if (Rf_xlength(lambda) != static_cast<R_xlen_t>(layout.factors.size()) ||
        TYPEOF(information) != REALSXP)
      Rcpp::stop("the fit's random effects are damaged");
    for (const Grouping& own : layout.factors)
      system.lambda.push_back(
          square_from(VECTOR_ELT(lambda, static_cast<R_xlen_t>(system.lambda.size())), own.width));
    if (!system.factorise(numbers(information, layout.entries).real))
      Rcpp::stop("the fit's random effects are damaged");
    return Rcpp::wrap(system.from_spherical(system.inverse().data()));
  });
}
