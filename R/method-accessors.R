# Small methods: those that count rows, and those that a slim fit must refuse.

# These name the method of glm that they extend, since NextMethod() fails when a package fetches a
# method and calls it by another name.

#' @export
nobs.fastirls <- function(object, ...) {
  warn_unused(...)("nobs()", "use.fallback")
  engine_of(object)$rows_with_weight
}

#' @export
logLik.fastirls <- function(object, ...) {
  warn_unused(...)("extra arguments discarded: logLik()")
  structure(log_likelihood(object), nobs = counted_rows(object))
}

#' @export
extractAIC.fastirls <- function(fit, scale = 0, k = 2, ...) {
  warn_unused(...)("extractAIC()")
  parameters <- aic_parameters(fit)
  c(parameters, misfit(fit, parameters) + k * parameters)
}

#' @export
fitted.fastirls <- function(object, ...) {
  warn_unused(...)("fitted()")
  need_rows(object, "fitted()")
  napredict(object$na.action, object$fitted.values)
}

#' @export
weights.fastirls <- function(object, type = c("prior", "working"), ...) {
  warn_unused(...)("weights()")
  need_rows(object, "weights()")
  utils::getS3method("weights", "glm")(object, type)
}

# lmtest's Wald test asks this. At full rank it needs no rows.
#' @export
alias.fastirls <- function(object, ...) {
  if (is_slim(object)) {
    object[["qr"]] <- compact_qr(object) %||% need_rows(object, "alias()")
    class(object) <- plain_classes(object)
  }
  utils::getS3method("alias", "lm")(object, ...)
}

#' @export
variable.names.fastirls <- function(object, full = FALSE, ...) {
  warn_unused(...)("variable.names()")
  aliased <- is.na(object$coefficients)
  names(aliased)[c(which(!aliased), if (full) which(aliased))]
}
