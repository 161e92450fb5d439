# Where the methods depend on how a fit was estimated. The defaults are for maximum likelihood.

# The kind of a fit, of its `engine` or of its summary. The class cannot say this, since other
# packages and saved fits depend on the class.
kind_of <- function(x) {
  # MASS makes a fit negative binomial, or a plain glm again, by replacing its class.
  is_ours <- !is.object(x) ||
    inherits(x, c("fastirls", "fastirls_fit", "fastirls_gee", "summary.fastirls"))
  facts <- if (is.list(x)) .subset2(x, "engine") %||% x
  (if (is_ours) .subset2(facts, "kind")) %||% inferred_kind(x, facts)
}

# For what an earlier release saved, and for the fits of other packages.
inferred_kind <- function(x, facts) {
  if (is.list(x) && !is.null(.subset2(x, "SE.power"))) {
    "tweedie"
  } else if (inherits(x, c("negbin", "summary.negbin"))) {
    "negbin"
  } else if (isTRUE(.subset2(facts, "firth"))) {
    "firth"
  } else {
    "glm"
  }
}

# What the generics below dispatch on.
estimator_of <- function(fit) `class<-`(list(), kind_of(fit))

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

# How such a fit is made outside this package: the name of its `fitter`, the `class` whose
# simulate() method suits it, and whether MASS adds and drops terms by refitting (`updates_terms`).
counterpart <- function(fit) UseMethod("counterpart", estimator_of(fit))

#' @export
counterpart.default <- function(fit) {
  list(fitter = quote(glm), class = c("glm", "lm"), updates_terms = FALSE)
}

# A plain glm's components, as that fitter would have them.
as_counterpart <- function(fit, plain) UseMethod("as_counterpart", estimator_of(fit))

#' @export
as_counterpart.default <- function(fit, plain) plain

# Minus twice the log-likelihood of a refit, where the deviance does not give it; or NA.
refitted_misfit <- function(fit, result) UseMethod("refitted_misfit", estimator_of(fit))

#' @export
refitted_misfit.default <- function(fit, result) NA

# The summary of a plain GLM has glm's components. Any other also has its kind, and that kind's own.
extend_summary <- function(fit, summary) {
  kind <- kind_of(fit)
  own <- auxiliary_components[[kind]]
  if (kind != "glm") summary[c("kind", own)] <- c(kind, .subset(fit, own))
  if (kind == "firth") summary$firth <- TRUE
  if (kind == "negbin") class(summary) <- append(class(summary), "summary.negbin", 1L)
  summary
}

estimator_note <- function(fit) UseMethod("estimator_note", estimator_of(fit))

#' @export
estimator_note.default <- function(fit) NULL
