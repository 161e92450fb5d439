# A glm keeps the QR decomposition of its weighted model matrix. Ours makes it when it is asked for.

qr_components <- c("qr", "R", "effects")

#' @export
`$.fastirls` <- function(x, name) {
  value <- .subset2(x, name, exact = FALSE)
  if (is.null(value)) component_on_demand(x, name) else value
}

#' @export
`[[.fastirls` <- function(x, i, ...) {
  value <- NextMethod()
  if (is.null(value) && is_string(i)) component_on_demand(x, i) else value
}

#' @export
`$.fastirls_fit` <- `$.fastirls`

#' @export
`[[.fastirls_fit` <- `[[.fastirls`

component_on_demand <- function(fit, name) {
  if (!name %in% qr_components || is.null(.subset2(fit, "engine")) || is_slim(fit)) {
    return(NULL)
  }
  decompose_fit(fit)[[name]]
}

decompose_fit <- function(fit) {
  coefficients <- fit$coefficients
  if (length(coefficients) == 0L) {
    return(list(qr = NULL, R = NULL, effects = NULL))
  }
  x <- attr(fit, "inputs")$x %||% expand_design(fit_design(fit), row_names = names(fit$weights))
  if (isS4(x)) {
    abort_input("The QR decomposition of a sparse fit would be dense. Use vcov() or summary().")
  }
  used <- fit$prior.weights > 0
  root <- sqrt(fit$weights[used])
  # The engine has decided the rank, so the columns come in their final order and none is moved.
  pivot <- order(is.na(coefficients))
  x <- x[used, pivot, drop = FALSE] * root
  decomposition <- qr(x, tol = 0)
  decomposition$rank <- fit$rank
  decomposition$pivot <- pivot
  decomposition$tol <- min(1e-7, engine_of(fit)$control$epsilon / 1000)

  triangle <- diag(ncol(x))
  triangle[seq_len(min(dim(x))), ] <- qr.R(decomposition)
  dimnames(triangle) <- list(colnames(x), colnames(x))

  # The first effects are R times the coefficients; the others rotate the working residuals.
  estimable <- seq_len(fit$rank)
  effects <- unname(qr.qty(decomposition, root * lagged_residuals(fit)[used]))
  effects[estimable] <- triangle[
    estimable, estimable,
    drop = FALSE
  ] %*% coefficients[pivot[estimable]]
  names(effects) <- c(colnames(x)[estimable], character(nrow(x) - fit$rank))
  list(qr = decomposition, R = triangle, effects = effects)
}

# The working response of the last solve, less the final linear predictor.
lagged_residuals <- function(fit) {
  inputs <- attr(fit, "inputs")
  design <- if (is.null(inputs)) fit_design(fit) else matrix_design(inputs$x)
  change <- linear_predictor(design, engine_of(fit)$previous - fit$coefficients, 1L)
  eta <- fit$linear.predictors + change
  change + (fit_response(fit) - fit$family$linkinv(eta)) / fit$family$mu.eta(eta)
}

#' @export
qr.fastirls <- function(x, ...) {
  need_rows(x, "qr()")
  NextMethod()
}

#' @export
effects.fastirls <- function(object, ...) {
  need_rows(object, "effects()")
  NextMethod()
}

#' A plain glm
#'
#' For code that tests the class of a fit exactly, or takes it apart without `$`.
#' The result holds the full QR decomposition, and so takes as much memory as a
#' fit by [stats::glm()]. It refits by `glm` too, which is why a fit with
#' `firth = TRUE` is refused.
#'
#' @param fit A fit from [fastglm()] or [fastglm_nb()] that has its rows.
#' @return An object of class `c("glm", "lm")`, or `c("negbin", "glm", "lm")`.
#' @examples
#' class(as_glm(fastglm(am ~ wt, binomial(), mtcars)))
#' @export
as_glm <- function(fit) {
  check_fit(fit)
  refuse_firth(fit, "as_glm()")
  plain_glm(fit)
}

check_fit <- function(fit) {
  check_argument(!missing(fit) && inherits(fit, "fastirls"), "fit", "a fit made by fastglm()")
  engine_of(fit)
}

plain_glm <- function(fit) {
  need_rows(fit, "as_glm()")
  plain <- unclass(fit)
  plain[qr_components] <- decompose_fit(fit)
  plain[c("engine", "class")] <- NULL
  plain$method <- "glm.fit"
  plain$control <- engine_of(fit)$control[c("epsilon", "maxit", "trace")]
  fitter <- if (inherits(fit, "negbin")) quote(MASS::glm.nb) else quote(stats::glm)
  call <- plain$call
  tuned <- any(c("control", "epsilon", "maxit") %in% names(call))
  call <- call[!names(call) %in% c(names(the$control), "control", "method", "firth")]
  call[[1L]] <- fitter
  if (tuned) call$control <- plain$control
  plain$call <- call
  structure(plain, class = setdiff(class(fit), "fastirls"))
}
