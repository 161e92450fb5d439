#' Methods for a fit
#'
#' A fit from [fastglm()] works wherever a `glm` does, and gives the same results. The methods below
#' have an extra argument or option.
#'
#' `summary()`, `predict()`, the influence measures, `anova()`, `drop1()`, `add1()`, `step()`,
#' `profile()`, `confint()` and `sandwich::vcovHC()` work without building the model matrix.
#' `fit$qr`, `fit$R` and `fit$effects` are computed each time that you ask for them, which is as
#' slow as in `glm`. [stats::lm.influence()] is slow for the same reason. So are `covratio()` and,
#' before R 4.6, `dffits()`, unless you give them `infl = influence(fit)`.
#'
#' A method warns of any argument that it does not use. Except with `type = "terms"`, `predict()`
#' with `newdata` still works after a fit's data and per-row components have been removed, for
#' example by [slim()]. It takes [new_levels], for levels that the fit has not seen.
#'
#' Anscombe residuals are `sqrt(w) (A(y) - A(mu)) / V(mu)^(1/6)`, where `w` is the
#' prior weight and `A` the integral of `V^(-1/3)`. That has a closed form for the
#' binomial variance and for powers of the mean, and is found by quadrature for
#' any other.
#'
#' `vignette("comparison", package = "fastirls")` lists the differences from `glm`.
#'
#' @section Wald tests:
#' `drop1()` and `anova()` take `test = "Wald"`, which uses the fit's own covariance: the robust one
#' if it has `vcov`. Nothing is refitted, so that works for every kind of fit but a path, even a
#' slim one. The tests are F tests where `summary()` has t tests, and otherwise chi-squared.
#'
#' * `drop1()` tests each term given all the others.
#' * `anova()` of several fits tests the coefficients that the smaller of each pair lacks, by the
#'   covariance of the larger.
#' * `anova()` of one fit tests each term given those before it. The later terms are taken out by
#'   the fit's last weighted least squares, which is exact for a linear model.
#'
#' A test is `NA`, with a warning, if it has as many coefficients as there are clusters, if an
#' estimate is infinite, or if an aliased column of another term could replace the one dropped.
#'
#' @param object A fit from [fastglm()].
#' @param type A string: `"deviance"`, `"pearson"`, `"working"`, `"response"`,
#'   `"partial"` or `"anscombe"`.
#' @param complete `TRUE` or `FALSE`: whether aliased coefficients get rows and
#'   columns of `NA`.
#' @param dispersion A number, or `NULL` for the one that `summary()` uses.
#' @param information A string: `"expected"` for the Fisher information, or
#'   `"observed"` for minus the Hessian of the log-likelihood.
#' @param ... Not used: any argument here gives a warning.
#' @return `residuals()` returns a numeric vector (a matrix for `"partial"`), and
#'   `vcov()` a matrix. `summary()` returns the components of [stats::summary.glm()]
#'   and, under separation, `infinite` and `either_sign` as in [fastirls-package].
#' @seealso [fastirls-packages] for other packages' functions;
#'   [vcovHC.fastirls()] for robust covariances.
#' @references
#' McCullagh, P. and Nelder, J. A. (1989). *Generalized Linear Models*, 2nd edition.
#' Chapman and Hall.
#' @examples
#' fit <- fastglm(Ozone ~ Temp + Wind, Gamma("log"), airquality)
#' head(residuals(fit, "anscombe"))
#' vcov(fit, information = "observed")
#' @name fastirls-methods
NULL

# The dispersion that inference uses, and whether it is an estimate.
fit_dispersion <- function(fit, given = NULL, warn_zero = FALSE) {
  if (!is.null(given)) {
    ok <- is.numeric(given) && length(given) == 1L && !isTRUE(given < 0)
    check_argument(ok, "dispersion", "one positive number")
  }
  fixed <- given %||% known_dispersion(fit)
  if (!is.null(fixed)) {
    return(list(value = fixed, estimated = FALSE))
  }
  if (!inherits(fit, c("fastirls", "fastirls_fit"))) {
    return(list(value = summary(fit)$dispersion, estimated = TRUE))
  }
  engine <- engine_of(fit)
  if (warn_zero && engine$rows_with_weight < counted_rows(fit) && fit$df.residual > 0) {
    warning("observations with zero weight not used for calculating dispersion", call. = FALSE)
  }
  list(value = per_residual_df(engine$lagged_pearson, fit), estimated = TRUE)
}

per_residual_df <- function(total, fit) if (fit$df.residual > 0) total / fit$df.residual else NaN

scaled_by <- function(covariance, dispersion) {
  if (isTRUE(dispersion == 1)) covariance else dispersion * covariance
}

#' @export
summary.fastirls <- function(object, dispersion = NULL, correlation = FALSE, symbolic.cor = FALSE,
                             ...) {
  warn_unused(...)("summary()")
  engine <- engine_of(object)
  robust <- robust_part(object, dispersion)
  dispersion <- fit_dispersion(object, dispersion, warn_zero = TRUE)
  unscaled <- unscaled_covariance(object)
  scaled <- scaled_by(unscaled, dispersion$value)
  if (!is.null(robust)) {
    scaled <- robust_covariance(object)
    infinite <- rownames(scaled) %in% infinite_under_robust(object)
    scaled[infinite, ] <- scaled[, infinite] <- NA
  }
  variances <- diag(scaled, names = FALSE)
  df <- if (is.null(robust) && dispersion$estimated) max(object$df.residual, 1) else robust[["df"]]
  aliased <- is.na(object$coefficients)
  copied <- c(
    "call", "terms", "family", "deviance", "aic", "contrasts", "df.residual", "null.deviance",
    "df.null", "iter", "na.action"
  )
  result <- c(.subset(object, intersect(copied, names(object))), list(
    deviance.resid = if (!engine$slim) {
      tryCatch(padded_residuals(object, "deviance"), fastirls_no_rows = function(e) NULL)
    },
    coefficients = coefficient_table(object, variances, df),
    aliased = aliased, dispersion = dispersion$value,
    df = c(sum(!aliased), object$df.residual, length(aliased)),
    cov.unscaled = unscaled, cov.scaled = scaled
  ))
  if (correlation && !all(aliased)) {
    result$correlation <- cov2cor(if (is.null(robust)) unscaled else scaled)
    result$symbolic.cor <- symbolic.cor
  }
  if (length(engine$infinite) > 0L) result$infinite <- engine$infinite
  if (length(engine$either_sign) > 0L) result$either_sign <- engine$either_sign
  if (isTRUE(engine$undecided)) result$undecided <- TRUE
  if (is_on_boundary(object)) result$boundary <- TRUE
  result$separated <- engine[["separated"]]
  result$robust <- robust[intersect(c("label", "counts", "df"), names(robust))]
  if (is_absorbed(object)) result$absorbed <- absorbed_facts(engine$absorbed)
  if (engine$slim) result$omitted <- engine$omitted
  extend_summary(object, structure(result, class = c("summary.fastirls", "summary.glm")))
}

# With `df` the tests are t tests.
coefficient_table <- function(fit, variances, df) {
  estimate <- fit$coefficients[!is.na(fit$coefficients)]
  error <- sqrt(replace(variances, which(variances < 0), NaN))
  statistic <- estimate / error
  tail <- if (is.null(df)) pnorm(-abs(statistic)) else pt(-abs(statistic), df)
  letter <- if (!is.null(df) || fit$rank == 0L) "t" else "z"
  columns <- c("Estimate", "Std. Error", paste(letter, "value"), paste0("Pr(>|", letter, "|)"))
  matrix(
    c(estimate, error, statistic, 2 * tail), ncol = 4L, dimnames = list(names(estimate), columns)
  )
}

#' @export
print.summary.fastirls <- function(x, ...) {
  print_table(x, ...)
  print_notes(x, x[["omitted"]], x[["absorbed"]], isTRUE(x[["boundary"]]))
  writeLines(strwrap(few_clusters_note(x[["robust"]])))
  invisible(x)
}

print_table <- function(x, ...) UseMethod("print_table", estimator_of(x))

#' @export
print_table.default <- function(x, ...) print_table_as("summary.glm", x, ...)

print_table_as <- function(classes, x, ...) {
  plain <- structure(x, class = classes)
  if (is.null(x[["deviance.resid"]])) {
    # Before R 4.3 the printed summary always has a section of residuals, which is cut out.
    plain$deviance.resid <- 0
    lines <- utils::capture.output(print(plain, ...))
    first <- grep("^Deviance Residuals", lines)
    if (length(first) > 0L) {
      lines <- lines[-(first[[1L]] + 0:(match("", lines[-seq_len(first[[1L]])])))]
    }
    writeLines(lines)
  } else {
    print(plain, ...)
  }
}

# As in glm, `boundary` is also TRUE for a model without coefficients.
is_on_boundary <- function(fit) isTRUE(.subset2(fit, "boundary")) && fit$rank > 0L

# `facts` is a fit's engine or its summary.
print_notes <- function(facts, omitted, absorbed, on_boundary = FALSE) {
  df <- facts[["robust"]][["df"]]
  notes <- c(
    if (isTRUE(omitted > 0)) {
      paste0("(", with_commas(omitted), " observations deleted due to missingness)")
    },
    if (!is.null(absorbed)) describe_absorbed(absorbed),
    if (!is.null(facts[["robust"]])) paste0("Standard errors: ", facts$robust$label, "."),
    if (!is.null(df)) paste0("The t tests have ", with_commas(df), " degrees of freedom."),
    if (on_boundary) paste0("Warning: ", boundary_note),
    separation_notes(facts), estimator_note(facts)
  )
  if (length(notes) > 0L) writeLines(strwrap(notes))
}

#' @export
print.fastirls <- function(x, ...) {
  utils::getS3method("print", "glm")(x, ...)
  engine <- .subset2(x, "engine")
  absorbed <- if (is_absorbed(x)) absorbed_facts(engine$absorbed)
  print_notes(engine, if (is_slim(x)) engine$omitted, absorbed, is_on_boundary(x))
  invisible(x)
}

#' @export
summary.fastirls_fit <- function(object, ...) summary.fastirls(object, ...)
