#' Methods for categories, grades and excess zeros
#'
#' Fits from [fastglm_multinom()], [fastglm_ordinal()], [fastglm_hurdle()] and [fastglm_zeroinfl()]
#' have the `coef()`, `vcov()`, `predict()`, `fitted()`, `summary()`, `logLik()`, `confint()` and
#' `update()` methods of their counterparts in nnet, MASS and pscl, with the same names, signs and
#' shapes. They work with broom, sandwich, lmtest, emmeans and marginaleffects.
#'
#' `anova()` gives likelihood-ratio tests between fits, or for one fit as its terms are added in
#' turn. In a model of two parts, `anova()` and `drop1()` remove a term from both parts at once.
#' `update()` takes `. ~ . + a | . - b`, and without the bar it changes both parts.
#'
#' A fit to a [source][file_source] keeps no rows, like one from [slim()]. So `anova()` of one fit,
#' `drop1()` and profile intervals need data in memory or a [cache_source()]. `predict()` takes a
#' source as `newdata` too, and [new_levels].
#'
#' `simulate()` draws counts from a hurdle or zero-inflated fit, with the arguments and the result
#' of [stats::simulate()], so DHARMa can check it. As for a Poisson `glm`, it ignores prior weights,
#' with a warning.
#'
#' @section Robust errors:
#' With `vcov`, the standard errors and `confint()` use the covariance that [sandwich::vcovCL()] or
#' [sandwich::sandwich()] gives for the fit. As there, it treats `theta` as known, and the standard
#' error of `log(theta)` remains the model's. A row's score includes its weight, so weights count as
#' sampling weights, and their scale does not matter. A cluster that has only rows of zero weight is
#' not counted. To call `vcovCL()` on a model of two parts, give `cluster` as a vector.
#'
#' @section Differences from nnet, MASS and pscl:
#' * `predict(type = "class")` gives a tie to the first category, where they choose at random.
#' * `predict()` always includes the offset, which polr's leaves out.
#' * `na.exclude` pads every result that has a value for each row.
#' * emmeans refuses a fit with aliased coefficients.
#'
#' @section Hard cases:
#' An aliased column gets `NA`, as in `glm`. A category without rows is left out, with a warning.
#'
#' The likelihood may have no maximum, as when a rare category never occurs with some level of a
#' factor. A warning of class `fastirls_separation` then names the estimates that are infinite. The
#' other estimates, the fitted values and the likelihood are right. There is also a warning if the
#' data do not identify some parameters, or if the maximum under a log link has probabilities of 1.
#'
#' @param object A fit.
#' @param ... For `anova()`, further fits of the same kind to the same rows.
#' @param scope A formula or a character vector of the terms to drop; by default, all that are in no
#'   interaction.
#' @param test A string: `"Chisq"` for likelihood-ratio tests; `"Wald"` for tests by the fit's own
#'   covariance, as in [fastirls-methods], which need no rows; or `"none"`.
#' @param k A number: the penalty for each parameter in the AIC.
#' @param model A string, for a model of two parts: `"full"` drops a term from both, and `"count"`
#'   or `"zero"` only from that one.
#' @return A data frame of class `"anova"`.
#' @examples
#' fit <- fastglm_ordinal(factor(gear) ~ mpg + hp, mtcars)
#' anova(fit)
#' drop1(fit, test = "Chisq")
#' @name fastirls-outcomes
NULL

#' @export
getCall.fastirls_joint <- function(x, ...) callable(x$call)

#' @export
vcov.fastirls_joint <- function(object, complete = TRUE, ...) {
  warn_of_infinite_variances(object)
  known <- complete | !is.na(engine_of(object)$parameters)
  multi_covariance(object)[known, known, drop = FALSE]
}

multi_covariance <- function(fit) robust_part(fit)$covariance %||% engine_of(fit)$covariance

# The references count a category's weights as cases, and a count's rows.
#' @export
nobs.fastirls_joint <- function(object, ...) {
  engine <- engine_of(object)
  if (engine$kind %in% c("multinom", "ordinal")) engine$weight else engine$rows_with_weight
}

#' @export
logLik.fastirls_joint <- function(object, ...) {
  engine <- engine_of(object)
  structure(engine$likelihood, df = engine$df, nobs = nobs(object), class = "logLik")
}

#' @export
extractAIC.fastirls_joint <- function(fit, scale = 0, k = 2, ...) {
  engine <- engine_of(fit)
  c(engine$df, k * engine$df - 2 * engine$likelihood)
}

#' @export
fitted.fastirls_joint <- fitted.fastirls

#' @export
model.frame.fastirls_joint <- model.frame.fastirls

#' @export
model.matrix.fastirls_joint <- function(object, model = c("count", "zero"), ...) {
  need_rows(object, "model.matrix()")
  frame <- fit_frame(object)
  is_zero <- check_choice(model, c("count", "zero"), "model") == "zero"
  check_argument(!is_zero || length(part_terms(object)) > 1L, "model", "left out for this model")
  k <- 1L + is_zero
  coding <- engine_of(object)$codings[[k]]
  part_matrix(part_designs(object, frame)[[k]], coding, frame, fit_threads(object))
}

# Those of all the parameters. The robust one of an infinite estimate would be far too small.
standard_errors <- function(fit) {
  errors <- sqrt(diag(multi_covariance(fit)))
  replace(errors, names(errors) %in% infinite_under_robust(fit), NA)
}

z_table <- function(fit) {
  estimates <- engine_of(fit)$parameters
  errors <- standard_errors(fit)
  z <- estimates / errors
  cbind(Estimate = estimates, `Std. Error` = errors, `z value` = z, `Pr(>|z|)` = 2 * pnorm(-abs(z)))
}

is_two_part <- function(fit) engine_of(fit)$kind %in% c("hurdle", "zeroinfl")

# The coefficients that vcov() is for, as one named vector. Any theta is not among them.
flat_coefficients <- function(fit) {
  parameters <- engine_of(fit)$parameters
  if (is_two_part(fit)) parameters[seq_len(sum(lengths(fit$coefficients)))] else parameters
}

wald_limits <- function(fit, level) {
  check_argument(is_number(level) && level > 0 && level < 1, "level", "a number between 0 and 1")
  estimates <- flat_coefficients(fit)
  errors <- standard_errors(fit)[seq_along(estimates)]
  with_open_limits(wald_intervals(estimates, errors, level), fit)
}

multi_summary <- function(fit, more) {
  summary <- unclass(fit)
  summary[c("model", "fitted.values", "residuals", "lp", "x", "y", "weights", "offset")] <- NULL
  summary[names(more)] <- more
  structure(summary, class = paste0("summary.", class(fit)[[1L]]))
}

deviance_lines <- function(x) {
  paste(c("Residual Deviance:", "AIC:"), format(x$deviance + c(0, 2 * x$edf), nsmall = 2L))
}

print_multi <- function(x, tables, lines, ...) {
  cat("Call:\n", paste(deparse(x$call), collapse = "\n"), "\n", sep = "")
  tables <- Filter(length, tables)
  for (k in seq_along(tables)) {
    cat("\n", names(tables)[[k]], ":\n", sep = "")
    has_tests <- any(c("Pr(>|z|)", "Pr(>|W|)") %in% colnames(tables[[k]]))
    if (has_tests && any(is.finite(tables[[k]][, 1L]))) {
      printCoefmat(tables[[k]], signif.legend = k == length(tables), ...)
    } else {
      print(tables[[k]], ...)
    }
  }
  engine <- engine_of(x)
  cat("", lines, if (!x$converged) "The fit did not converge.", sep = "\n")
  print_notes(engine, engine$omitted, NULL, isTRUE(engine$boundary))
  invisible(x)
}
