#' Methods for a conditional logistic fit
#'
#' A fit from [fastglm_conditional()] has the `coef()`, `vcov()`, `summary()`, `logLik()`, `AIC()`,
#' `nobs()` and `update()` methods of a clogit fit. `anova()`, `drop1()`, `add1()` and `step()` use
#' the likelihood, and keep the strata. `confint()` gives profile intervals, or with `vcov` Wald's.
#' It works with [slim()], [relativities()], [survival::concordance()], broom, emmeans and
#' marginaleffects.
#'
#' Only differences of the linear predictor within a stratum have a meaning. So in emmeans, read the
#' contrasts and not the means. marginaleffects changes a variable in all the rows at once, which
#' changes no probability; its slopes and comparisons are therefore for `type = "lp"` or `"risk"`.
#'
#' @section Predictions:
#' | `type` | Prediction |
#' |---|---|
#' | `"lp"` or `"link"` | The linear predictor, measured from the `reference` |
#' | `"risk"` | Its exponential: an odds ratio |
#' | `"terms"` | Each term's part of the linear predictor |
#' | `"expected"`, `"response"` or `"probs"` | An event's probability, given the stratum's total |
#'
#' The probabilities are among the rows of `newdata` that are complete, so give whole strata. They
#' may be new ones. Their numbers of events come from the response, which may be left out if no
#' fitted stratum had more than one; each then has one. survival's `"expected"` and its residuals
#' are the same for the fitted rows of strata with one event, and otherwise only approximate.
#'
#' @param object A fit from [fastglm_conditional()].
#' @param newdata A data frame, or `NULL` for the fitted rows.
#' @param type A string. For `predict()`, see below. For `residuals()`, `"martingale"` or
#'   `"response"` for the response less its probability; or `"deviance"`, as survival defines it; or
#'   `"pearson"`.
#' @param se.fit `TRUE` or `FALSE`: whether to give standard errors, for any type but probabilities.
#'   Those of `"risk"` are the delta method's; survival's are these over the root of the risk.
#' @param reference A string: `"strata"` subtracts the mean of the columns in the row's stratum;
#'   `"sample"` their mean in all the fitted rows, except for columns of only -1, 0 and 1; and
#'   `"zero"` nothing. A stratum that the fit does not have, as a slim fit has none, is measured
#'   from its mean in `newdata`, with a message. As in survival, an offset is always less its fitted
#'   mean.
#' @param new_levels `NULL` or a string: see [new_levels].
#' @param test A string: `"Chisq"` for likelihood-ratio tests, `"Wald"` for tests by the fit's own
#'   covariance, or `"none"`.
#' @param conf.int A number: the level of the summary's Wald limits for the odds ratios.
#' @param ... For `anova()`, further fits to the same rows and strata. Otherwise not used.
#' @return `predict()` returns a vector, or for `"terms"` a matrix; with `se.fit`, a list of `fit`
#'   and `se.fit`. `summary()` returns a list with survival's `coefficients`, `conf.int`, `logtest`,
#'   `waldtest` and `sctest`.
#' @examples
#' fit <- fastglm_conditional(case ~ spontaneous + induced + strata(stratum), infert)
#' anova(fit)
#' predict(fit, infert[infert$stratum == 3, ], type = "expected")
#' @name fastirls-conditional
NULL

# step() leaves the terms, which have no strata, in place of the call's formula.
#' @export
formula.fastirls_conditional <- function(x, ...) {
  with_specials(formula(x$terms), engine_of(x)$options$specials)
}

#' @export
getCall.fastirls_conditional <- function(x, ...) {
  if (inherits(x$call$formula, "terms")) x$call$formula <- formula(x)
  callable(x$call)
}

#' @export
nobs.fastirls_conditional <- function(object, ...) object$nevent

#' @export
weights.fastirls_conditional <- function(object, ...) naresid(object$na.action, object$weights)

#' @export
model.matrix.fastirls_conditional <- function(object, ...) {
  x <- model.matrix.fastirls_joint(object)
  structure(
    x[, -1L, drop = FALSE], assign = attr(x, "assign")[-1L], contrasts = attr(x, "contrasts")
  )
}

#' @export
confint.fastirls_conditional <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)("confint()", "trace")
  slope_limits(object, parm, level)
}

#' @rdname fastirls-conditional
#' @export
residuals.fastirls_conditional <- function(object, type = "martingale", ...) {
  warn_unused(...)("residuals()")
  type <- check_choice(type, c("martingale", "deviance", "pearson", "response"), "type")
  need_rows(object, "residuals()")
  r <- row_part(object, "residuals")
  p <- row_part(object, "fitted.values")
  naresid(object$na.action, switch(type,
    deviance = sign(r) * sqrt(pmax(-2 * (r + ifelse(object$y == 1, log(p), 0)), 0)),
    pearson = ifelse(r == 0, 0, r / sqrt(p * (1 - p))),
    r
  ))
}

#' @rdname fastirls-conditional
#' @export
anova.fastirls_conditional <- function(object, ..., test = c("Chisq", "Wald", "none")) {
  traits <- lapply(list(object, ...), function(fit) {
    check_argument(inherits(fit, "fastirls_conditional"), "...", "fits from the same function")
    c(fit$nevent, fit$strata, sort(vapply(engine_of(fit)$options$strata, deparse1, "")))
  })
  if (length(unique(lapply(traits, unname))) > 1L) {
    abort_input("These fits have different rows or strata. Fit them to the same complete rows.")
  }
  if (identical(test, "LRT")) test <- "Chisq"
  test <- check_choice(test, c("Chisq", "Wald", "none"), "test")
  fits <- list(object, ...)
  if (test == "Wald") {
    return(wald_anova(fits))
  }
  warn_model_variance(robust_among(fits), "anova()")
  is_single <- length(fits) == 1L
  sizes <- if (is_single) sequential_sizes(object) else compared_sizes(fits)
  tests <- ratio_tests(sizes$rank, sizes$deviance)
  table <- data.frame(
    loglik = -sizes$deviance / 2, Chisq = abs(tests$LRT), Df = abs(tests$Df),
    row.names = if (is_single) c("NULL", term_labels(object)) else seq_along(fits)
  )
  if (test != "none") table$`Pr(>|Chi|)` <- tests$`Pr(>Chi)`
  heading <- c(
    "Analysis of Deviance Table\n", model_lines(fits),
    if (is_single) "Terms added sequentially (first to last)", ""
  )
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

#' @rdname fastirls-conditional
#' @export
summary.fastirls_conditional <- function(object, conf.int = 0.95, ...) {
  warn_unused(...)("summary()")
  # marginaleffects changes the coefficients, and reads them back from the summary.
  object$engine$parameters <- object$coefficients
  tests <- z_table(object)
  is_robust <- !is.null(robust_part(object))
  table <- cbind(
    coef = tests[, 1L], `exp(coef)` = exp(tests[, 1L]),
    `se(coef)` = sqrt(diag(engine_of(object)$covariance)),
    `robust se` = tests[, 2L], z = tests[, 3L], `Pr(>|z|)` = tests[, 4L]
  )
  rownames(table) <- rownames(tests)
  ratios <- if (!isFALSE(conf.int)) {
    limits <- exp(cbind(tests[, 1L], -tests[, 1L], wald_limits(object, conf.int)))
    ends <- paste0(c("lower .", "upper ."), round(100 * conf.int, 2L))
    `colnames<-`(limits, c("exp(coef)", "exp(-coef)", ends))
  }
  df <- engine_of(object)$df
  test <- function(x) c(test = x, df = df, pvalue = pchisq(x, df, lower.tail = FALSE))
  ratio <- 2 * diff(object$loglik)
  multi_summary(object, list(
    coefficients = table[, is_robust | colnames(table) != "robust se", drop = FALSE],
    conf.int = ratios, logtest = test(ratio), waldtest = test(object$wald.test),
    sctest = test(object$score), used.robust = is_robust, linear.predictors = NULL,
    rsq = c(rsq = -expm1(-ratio / object$n), maxrsq = -expm1(2 * object$loglik[[1L]] / object$n))
  ))
}

# `tests` names those of the summary `x` to show.
print_conditional <- function(x, tables, tests, digits, ...) {
  labels <- c(logtest = "Likelihood ratio test", waldtest = "Wald test", sctest = "Score test")
  lines <- vapply(tests[x$logtest[["df"]] > 0], FUN.VALUE = "", function(name) {
    paste0(
      labels[[name]], ": ", format(x[[name]][["test"]], digits = digits), " on ", x[[name]][["df"]],
      " df, p-value: ", format.pval(x[[name]][["pvalue"]], digits),
      if (x$used.robust && name != "waldtest") " (not robust)"
    )
  })
  left_out <- x$strata[["uninformative"]]
  counts <- paste0(
    with_commas(x$n), " rows and ", with_commas(x$nevent), " events in ",
    with_commas(sum(x$strata)), ngettext(sum(x$strata), " stratum", " strata"),
    if (left_out > 0) paste(";", with_commas(left_out), "without information left out"), "."
  )
  print_multi(x, tables, c(lines, counts), digits = digits, ...)
}

#' @export
print.fastirls_conditional <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  own <- summary(x)
  print_conditional(own, list(Coefficients = own$coefficients), "logtest", digits, ...)
  invisible(x)
}

#' @export
print.summary.fastirls_conditional <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  tables <- list(Coefficients = x$coefficients, `Odds ratios` = x$conf.int)
  print_conditional(x, tables, c("logtest", "waldtest", "sctest"), digits, ...)
}

#' @export
linear_part.fastirls_conditional <- function(fit, ...) {
  engine <- engine_of(fit)
  null_space <- engine[["null_space"]]
  list(
    terms = fit$terms, contrasts = fit$contrasts, link = "logit", coefficients = fit$coefficients,
    covariance = multi_covariance(fit),
    infinite = names(fit$coefficients) %in% names(engine$infinite),
    null_direction = if (!is.null(null_space)) {
      drop(null_space %*% sqrt(1 + seq_len(ncol(null_space)) / pi))
    }
  )
}
