# Where a negative binomial fit follows MASS::glm.nb() rather than glm().

#' @export
known_dispersion.negbin <- function(fit) 1

#' @export
log_likelihood.negbin <- function(fit) {
  structure(fit$twologlik / 2, df = fit$rank + 1L, class = "logLik")
}

#' @export
misfit.negbin <- function(fit, parameters) -fit$twologlik

#' @export
counterpart.negbin <- function(fit) {
  need_package("MASS", "A negative binomial fit")
  list(
    fitter = if (exists("glm.nb", globalenv())) quote(glm.nb) else quote(MASS::glm.nb),
    class = c(if (is.finite(fit$theta)) "negbin", "glm", "lm"), updates_terms = TRUE
  )
}

# Without a `control`, glm.nb() takes an `offset` for one of its settings.
#' @export
as_counterpart.negbin <- function(fit, plain) {
  if (!is.null(plain$call[["offset"]])) plain$call$control <- plain$control
  plain
}

# MASS rounds theta by its standard error, which an infinite one lacks.
#' @export
print_table.negbin <- function(x, ...) {
  if (isTRUE(x$SE.theta > 0) && requireNamespace("MASS", quietly = TRUE)) {
    return(print_table_as(c("summary.negbin", "summary.glm"), x, ...))
  }
  print_table_as("summary.glm", x, ...)
  cat("Theta:", x$theta, "\n2 x log-likelihood:", format(x$twologlik, nsmall = 3), "\n\n")
}

#' @export
analyse_deviance.negbin <- function(fits, dispersion, test) {
  if (length(fits) == 1L) {
    warning("tests made without re-estimating 'theta'", call. = FALSE)
    return(analyse_deviance.default(fits, dispersion, test %||% "Chisq"))
  }
  if (!is.null(dispersion)) {
    warning("`dispersion` is not used in comparing negative binomial fits.", call. = FALSE)
  }
  need_package("MASS", "Comparing negative binomial fits")
  check_same_rows(fits)
  do.call(utils::getS3method("anova", "negbin"), c(unname(fits), test = test))
}
