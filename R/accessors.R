# Small methods: those that count rows, and those that a slim fit must refuse.

#' @export
nobs.fastirls <- function(object, ...) engine_of(object)$rows_with_weight

#' @export
logLik.fastirls <- function(object, ...) {
  value <- if (inherits(object, "negbin")) {
    structure(object$twologlik / 2, df = object$rank + 1L, class = "logLik")
  } else {
    NextMethod()
  }
  structure(value, nobs = engine_of(object)$rows)
}

#' @export
extractAIC.fastirls <- function(fit, scale = 0, k = 2, ...) {
  parameters <- engine_of(fit)$rows - fit$df.residual
  misfit <- if (inherits(fit, "negbin")) -fit$twologlik else fit$aic - 2 * parameters
  c(parameters, misfit + k * parameters)
}

#' @export
fitted.fastirls <- function(object, ...) {
  need_rows(object, "fitted()")
  NextMethod()
}

#' @export
weights.fastirls <- function(object, ...) {
  need_rows(object, "weights()")
  NextMethod()
}

#' @export
simulate.fastirls <- function(object, nsim = 1, seed = NULL, ...) {
  need_rows(object, "simulate()")
  if (inherits(object, "negbin")) need_package("MASS", "Simulating from a negative binomial fit")
  plain <- object
  class(plain) <- c(if (isTRUE(is.finite(object$theta))) "negbin", "glm", "lm")
  # The gaussian branch of stats takes its variance from the deviance, and needs no QR.
  simulate(plain, nsim = nsim, seed = seed, ...)
}

#' @export
variable.names.fastirls <- function(object, full = FALSE, ...) {
  aliased <- is.na(object$coefficients)
  names(aliased)[c(which(!aliased), if (full) which(aliased))]
}

#' @export
model.frame.fastirls <- function(formula, ...) {
  need_rows(formula, "model.frame()")
  changes <- list(...)
  changes <- changes[names(changes) %in% c("data", "na.action", "subset")]
  if (length(changes) == 0L && !is.null(.subset2(formula, "model"))) {
    return(.subset2(formula, "model"))
  }
  call <- formula$call
  call[names(changes)] <- changes
  rebuild_frame(call, formula$terms)
}

rebuild_frame <- function(call, terms) {
  env <- environment(terms) %||% globalenv()
  data <- with_input_errors(
    eval(call[["data"]], env), "The fit's data could not be found", " Refit it with `model = TRUE`."
  )
  attr(terms, "dataClasses") <- NULL # nolint: object_name_linter.
  model_frame(call, terms, data %||% env, env, resolve_threads())
}
