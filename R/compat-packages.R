#' Fits in other packages
#'
#' A fit from [fastglm()] or [fastglm_nb()] gives the same results as one from `glm` or `glm.nb` in
#' arm, boot, broom, car, effects, emmeans, ggeffects, insight, lmtest, marginaleffects, MASS,
#' modelsummary, multcomp, MuMIn, parameters, performance, sandwich, texreg and tidypredict. A saved
#' fit loads fastirls when it is read, so it works in a new R session and on the workers of future
#' and parallel.
#'
#' @section Where as_glm() is needed:
#' These functions recognise a model only by the name of its class or its fitting function. Give
#' them `as_glm(fit)`: see [as_glm()].
#'
#' | Function | Without `as_glm()` |
#' |---|---|
#' | `stargazer::stargazer()` | Prints an error. For a negative binomial fit, attach MASS first. |
#' | `DHARMa::simulateResiduals()` | The same numbers, with a warning |
#' | `ggeffects::ggaverage()` | **Different intervals**, made on the scale of the response |
#' | marginaleffects, with `vcov = "unconditional"` | An error |
#' | `sandwich::vcovCL()`, of type HC2 or HC3 | The same numbers, with a warning |
#' | parameters and ggeffects, with an old insight (0.19, but not 1.1) | **Different numbers**: t
#' for z |
#'
#' A [slim()] fit cannot be converted. For such a fit, `marginaleffects::predictions()` computes its
#' intervals on the scale of the response, so they can leave the range of the mean. To avoid that,
#' give it `type = "link"` and `transform = family(fit)$linkinv`.
#'
#' @section t tests:
#' lmtest, car's Wald tests, multcomp, emmeans, broom, parameters, ggeffects, marginaleffects,
#' modelsummary and texreg make the t and F tests of `small_sample = TRUE`. marginaleffects must be
#' given `df` only with its own `vcov`, or when `hypotheses()` tests an earlier result. texreg's
#' `ci.force` gives normal intervals for every model.
#'
#' @section Tables:
#' For a fit with `absorb` or `vcov`, modelsummary and texreg add the absorbed factors, the kind of
#' standard error and an R-squared to `glm`'s statistics. That is `1 - deviance / null.deviance`, so
#' it includes the effects, and for a linear model it is the usual one. texreg leaves these rows out
#' with `include.groups`, `include.errors` or `include.rsquared = FALSE`.
#'
#' @section Absorbed effects:
#' marginaleffects, ggeffects and insight give the predictions and standard errors of a `glm` with
#' dummies. A grid takes the most common level of an absorbed variable that it is not given; if that
#' is a number, ggeffects needs it in `condition`.
#'
#' Slopes and differences of regressors on the scale of the link do not depend on the effects, nor
#' do elasticities under the log link, so they always have standard errors. Other standard errors
#' are `NA`, with a warning, in these cases:
#' * The clusters nest an absorbed factor: see [fixed_effects()].
#' * `vcov` is given to the package, not to the fit.
#' * In marginaleffects, the fit is slim, or has over 2,000 levels, or its levels times its rows
#'   exceed 100 million. Each level takes another prediction of all the rows.
#'
#' `marginaleffects::hypotheses(fit)` varies only the coefficients, so do not give it a function
#' that predicts. `ggeffects::ggemmeans()` averages over the effects, whatever level it prints.
#'
#' performance counts the effects among the parameters. Its measures from the likelihood or the
#' deviance leave out perfectly fitted groups, and those from the predictions include them.
#' `check_collinearity()` measures collinearity among the regressors, given the effects.
#'
#' `sandwich::vcovJK()` and `sandwich::vcovBS()` refit the effects for each sample of clusters. As
#' for a `glm`, they keep `theta` or the Tweedie power at its estimate.
#'
#' @section Mixed models:
#' A fit from [fastglm_mixed()] works as one of lme4 does in broom and broom.mixed, car (`Anova()`,
#' `linearHypothesis()`, `deltaMethod()` and `vif()`), emmeans, lmtest, marginaleffects, mice and
#' multcomp. With lme4 installed, it also works in DHARMa, ggeffects, insight, modelsummary,
#' parameters and performance. For other packages, use [as_mermod()].
#' * emmeans, car and multcomp make z and chi-squared tests, even for a linear model. For
#'   Satterthwaite's or Kenward and Roger's degrees of freedom, give them `as_mermod(fit)`.
#' * As for lme4, marginaleffects' standard errors take the random effects as known. Those of
#'   [predict()][predict.fastirls_mixed] do not.
#' * performance's `compare_performance()` and `test_*()` know models by their class, so they need
#'   `as_mermod(fit)`. Its `r2()` and `icc()` need the rows, which a slim fit lacks.
#'
#' @section parsnip:
#' Once fastirls is loaded, `linear_reg()`, `logistic_reg()`, `multinom_reg()` and `poisson_reg()`
#' have the engine `"fastirls"`. It takes case weights, predicts as the engine `"glm"` does,
#' and passes its other arguments, such as `family` or `firth`, to [fastglm()].
#'
#' With a `penalty`, which `multinom_reg()` needs, and optionally a `mixture`, it fits
#' [fastglm_path()] at that one penalty instead. `predict()`, `multi_predict()` and `tidy()` take
#' another `penalty` too, and refit the model there, so the fit keeps the columns of the data that
#' it used. `tune_grid()` can vary either argument or both, and fits each point of its grid. All
#' these fits are exact, whereas the engine `"glmnet"` interpolates on its path, and below the
#' path's end takes the last fit.
#' @seealso [fastirls-methods] for the methods of stats; [vcovHC.fastirls()].
#' @examplesIf requireNamespace("broom", quietly = TRUE)
#' broom::tidy(fastglm(am ~ wt, binomial(), mtcars), conf.int = TRUE)
#' @name fastirls-packages
NULL

# Most packages reach our methods through the generics of stats. Those below choose their behaviour
# by class(model)[1], so where they have a generic, our method calls it again on a plain glm.

method_in <- function(package, generic, class = "default") {
  utils::getS3method(generic, class, envir = asNamespace(package))
}

# A plain glm for code that seldom reads the QR decomposition, which the last class makes on demand.
briefly_as_glm <- function(fit) {
  need_rows(fit, "This function")
  plain <- unclass(fit)
  plain$model <- fit_frame(fit)
  if (is_absorbed(fit)) plain$prior.weights <- fit_weights(fit) %||% plain$prior.weights
  structure(plain, class = c(plain_classes(fit), "fastirls_components"))
}

# emmeans and effects read only the triangle of the decomposition.
#' @exportS3Method estimability::nonest.basis
nonest.basis.fastirls <- function(x, ...) {
  estimability::nonest.basis(compact_qr(x) %||% qr(x), ...)
}

# This reads only the class and the family, so it needs no decomposition.
#' @exportS3Method insight::find_statistic
find_statistic.fastirls <- function(x, ...) {
  if (!is.null(robust_part(x))) {
    return(if (is.null(small_sample_df(x))) "z-statistic" else "t-statistic")
  }
  insight::find_statistic(structure(x, class = plain_classes(x)), ...)
}

#' @exportS3Method insight::find_statistic
find_statistic.fastirls_joint <- function(x, ...) {
  insight::find_statistic(structure(x, class = class(x)[-(1:2)]), ...)
}

# tidypredict applies the link only for the class "glm", so a negative binomial fit is given that.
#' @exportS3Method tidypredict::parse_model
parse_model.fastirls <- function(model) {
  tidypredict::parse_model(structure(plain_glm(model), class = c("glm", "lm")))
}

#' @exportS3Method performance::r2
r2.fastirls <- function(model, ...) performance::r2(briefly_as_glm(model), ...)

#' @exportS3Method performance::r2_coxsnell
r2_coxsnell.fastirls <- function(model, ...) performance::r2_coxsnell(briefly_as_glm(model), ...)

#' @exportS3Method performance::r2_mcfadden
r2_mcfadden.fastirls <- function(model, ...) performance::r2_mcfadden(briefly_as_glm(model), ...)

#' @exportS3Method performance::r2_nagelkerke
r2_nagelkerke.fastirls <- function(model, ...) {
  performance::r2_nagelkerke(briefly_as_glm(model), ...)
}

# broom warns about any subclass of glm that has no tidier of its own, which these are.
without_subclass_warning <- function(code) {
  need_package("broom", "Tidying a fit")
  withCallingHandlers(code, warning = function(w) {
    if (grepl("maintained\\s+by\\s+the\\s+broom\\s+team", conditionMessage(w))) {
      invokeRestart("muffleWarning")
    }
  })
}

#' @exportS3Method generics::glance
glance.fastirls <- function(x, ...) without_subclass_warning(NextMethod())

#' @exportS3Method generics::augment
augment.fastirls <- function(x, ...) without_subclass_warning(NextMethod())

# broom needs every measure for every row, and its own error would not say why.
#' @exportS3Method generics::augment
augment.fastirls_absorbed <- function(x, data = model.frame(x), newdata = NULL, ...) {
  perfect <- engine_of(x)$absorbed[["aside"]]
  if (is.null(newdata) && length(perfect) > 0L) {
    abort_input(
      "augment() has no influence measures for the rows that `absorb` set aside. Give the data as ",
      "`newdata`, or refit with only the rows whose `predict(fit)` is finite."
    )
  }
  NextMethod()
}

# lmtest compares only models of one class.
as_common_class <- function(generic, object, others, env) {
  is_plain <- function(x) inherits(x, "glm") && !inherits(x, "fastirls")
  if (any(vapply(others, is_plain, NA))) {
    if (identical(generic, lmtest::waldtest)) {
      warn_model_variance(robust_among(c(list(object), others)), "waldtest() beside a plain glm")
    }
    models <- lapply(c(list(object), others), function(x) {
      if (inherits(x, "fastirls")) plain_glm(x) else x
    })
    do.call(generic, models, quote = TRUE, envir = env)
  }
}

#' @exportS3Method lmtest::lrtest
lrtest.fastirls <- function(object, ...) {
  for (model in list(object, ...)) check_likelihood(model, "lrtest()")
  warn_model_variance(robust_among(list(object, ...)), "lrtest()")
  warn_of_other_criteria(c(list(object), Filter(is_mixed, list(...))))
  as_common_class(lmtest::lrtest, object, list(...), parent.frame()) %||% NextMethod()
}

#' @exportS3Method lmtest::waldtest
waldtest.fastirls <- function(object, ...) {
  table <- as_common_class(lmtest::waldtest, object, list(...), parent.frame())
  if (!is.null(table)) {
    return(table)
  }
  table <- NextMethod()
  with_small_sample_tests(table, list(object, ...))
}

#' @exportS3Method car::outlierTest
outlierTest.fastirls <- function(model, ...) car::outlierTest(plain_glm(model), ...)

#' @exportS3Method car::residualPlots
residualPlots.fastirls <- function(model, ..., tests = TRUE) {
  if (tests) check_refittable(model, "residualPlots(), unless `tests = FALSE`,")
  NextMethod()
}
