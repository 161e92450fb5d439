# A glm keeps the QR decomposition of its weighted model matrix. Ours makes it when it is asked for.

qr_components <- c("qr", "R", "effects")

#' @export
`$.fastirls` <- function(x, name) {
  value <- .subset2(x, name, exact = FALSE)
  if (is.null(value) || name == "model") component_on_demand(x, name) else value
}

#' @export
`[[.fastirls` <- function(x, i, ...) {
  value <- NextMethod()
  if (is_string(i) && (is.null(value) || i == "model")) component_on_demand(x, i) else value
}

# A frame that the user has replaced is the user's to vouch for.
#' @export
`[[<-.fastirls` <- function(x, i, value) {
  fit <- unclass(x)
  fit[[i]] <- value
  if (identical(i, "model") && !is.null(fit[["engine"]])) fit$engine$borrowed <- NULL
  structure(fit, class = class(x))
}

#' @export
`$<-.fastirls` <- function(x, name, value) { # nolint: object_name_linter.
  `[[<-.fastirls`(x, name, value)
}

#' @export
`$.fastirls_fit` <- `$.fastirls`

#' @export
`[[.fastirls_fit` <- `[[.fastirls`

component_on_demand <- function(fit, name) {
  if (name == "model") {
    return(kept_frame(fit))
  }
  if (!name %in% qr_components || is.null(.subset2(fit, "engine")) || is_slim(fit)) {
    return(NULL)
  }
  if (name != "qr") {
    return(decompose_fit(fit, name == "effects")[[name]])
  }
  tryCatch(decompose_fit(fit, FALSE)$qr, fastirls_no_rows = function(e) lost_qr(fit, e))
}

# The engine has decided the rank, so the columns come in their final order.
qr_summary <- function(fit) {
  list(
    rank = fit$rank, pivot = order(is.na(fit$coefficients)),
    tol = min(1e-7, engine_of(fit)$control$epsilon / 1000)
  )
}

# What is left of the decomposition without the rows. It lets `fit$qr$qr <- NULL` save space as on a
# glm, and gives the reason to whoever asks for the rest.
lost_qr <- function(fit, reason) {
  structure(qr_summary(fit), reason = conditionMessage(reason), class = c("fastirls_lost_qr", "qr"))
}

#' @export
`$.fastirls_lost_qr` <- function(x, name) {
  if (name %in% c("qr", "qraux")) abort_no_rows(attr(x, "reason"))
  .subset2(x, name)
}

decompose_fit <- function(fit, with_effects = TRUE) {
  coefficients <- fit$coefficients
  if (length(coefficients) == 0L) {
    return(list(qr = NULL, R = NULL, effects = NULL))
  }
  weights <- row_part(fit, "weights")
  x <- attr(fit, "inputs")$x %||% expand_design(fit_design(fit), row_names = names(weights))
  if (isS4(x)) {
    abort_input("The QR decomposition of a sparse fit would be dense. Use vcov() or summary().")
  }
  used <- row_part(fit, "prior.weights") > 0
  root <- sqrt(weights[used])
  decided <- qr_summary(fit)
  pivot <- decided$pivot
  x <- x[used, pivot, drop = FALSE] * root
  decomposition <- qr(x, tol = 0)
  decomposition[names(decided)] <- decided

  triangle <- diag(ncol(x))
  triangle[seq_len(min(dim(x))), ] <- qr.R(decomposition)
  dimnames(triangle) <- list(colnames(x), colnames(x))
  if (!with_effects) {
    return(list(qr = decomposition, R = triangle))
  }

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
  eta <- row_part(fit, "linear.predictors") + change
  eta <- covered_rows(eta, rows_with_weight(fit_weights(fit)))
  change + (fit_response(fit) - fit$family$linkinv(eta)) / fit$family$mu.eta(eta)
}

#' @export
qr.fastirls <- function(x, ...) {
  warn_unused(...)("qr()")
  need_rows(x, "qr()")
  NextMethod()
}

#' @export
effects.fastirls <- function(object, ...) {
  warn_unused(...)("effects()", "set.sign")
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
#' @return An object of class `c("glm", "lm")`, or `c("negbin", "glm", "lm")`, with
#'   the components that [fastglm()] lists but for `engine`.
#' @seealso [fastirls-packages] for the functions that need this.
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
  if (!is.null(plain[["model"]])) {
    plain$model <- with_own_columns(kept_frame(fit), engine_of(fit)$borrowed, fit_threads(fit))
  }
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
