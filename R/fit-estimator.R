# Where the methods depend on how a fit was estimated. The defaults are for maximum likelihood.

# What these generics dispatch on, for a fit, its `engine` or its summary. A fit's own class cannot
# say that it is Firth's, since other packages and saved fits fix that class.
estimator_of <- function(fit) {
  firth <- if (is.list(fit)) isTRUE(.subset2(.subset2(fit, "engine") %||% fit, "firth"))
  negbin <- inherits(fit, c("negbin", "summary.negbin"))
  if (is.list(fit) && !is.null(.subset2(fit, "SE.power"))) {
    return(`class<-`(list(), "tweedie"))
  }
  `class<-`(list(), if (negbin) "negbin" else if (isTRUE(firth)) "firth" else "likelihood")
}

# Stops if `what` may not use the likelihood.
check_likelihood <- function(fit, what) UseMethod("check_likelihood", estimator_of(fit))

#' @export
check_likelihood.default <- function(fit, what) invisible()

# NULL if the dispersion is estimated.
known_dispersion <- function(fit) UseMethod("known_dispersion", estimator_of(fit))

#' @export
known_dispersion.default <- function(fit) fixed_dispersion(fit$family)

log_likelihood <- function(fit) UseMethod("log_likelihood", estimator_of(fit))

#' @export
log_likelihood.default <- function(fit) utils::getS3method("logLik", "glm")(fit)

# The parameters that extractAIC() counts. As in stats, rows of zero weight are among them.
aic_parameters <- function(fit) UseMethod("aic_parameters", estimator_of(fit))

#' @export
aic_parameters.default <- function(fit) counted_rows(fit) - fit$df.residual

# What extractAIC() adds its penalty to.
misfit <- function(fit, parameters) UseMethod("misfit", estimator_of(fit))

#' @export
misfit.default <- function(fit, parameters) fit$aic - 2 * parameters

# The `fitter` that makes such a fit outside this package; the `class` that simulates from it; and
# whether MASS `updates_terms` by calling the fitter again.
counterpart <- function(fit) UseMethod("counterpart", estimator_of(fit))

#' @export
counterpart.default <- function(fit) {
  list(fitter = quote(glm), class = c("glm", "lm"), updates_terms = FALSE)
}

# A plain glm's components, as that fitter would have them.
as_counterpart <- function(fit, plain) UseMethod("as_counterpart", estimator_of(fit))

#' @export
as_counterpart.default <- function(fit, plain) plain

# Minus twice the log-likelihood of a refit to `task`, where the deviance does not give it; or NA.
refitted_misfit <- function(fit, task, result) UseMethod("refitted_misfit", estimator_of(fit))

#' @export
refitted_misfit.default <- function(fit, task, result) NA

extend_summary <- function(fit, summary) UseMethod("extend_summary", estimator_of(fit))

#' @export
extend_summary.default <- function(fit, summary) summary

estimator_note <- function(fit) UseMethod("estimator_note", estimator_of(fit))

#' @export
estimator_note.default <- function(fit) NULL
