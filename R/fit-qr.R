# A glm keeps the QR decomposition of its weighted model matrix. Ours makes it when it is asked for.

qr_components <- c("qr", "R", "effects")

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
    estimable, estimable, drop = FALSE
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
  utils::getS3method("qr", "lm")(x)
}

#' @export
effects.fastirls <- function(object, ...) {
  warn_unused(...)("effects()", "set.sign")
  need_rows(object, "effects()")
  utils::getS3method("effects", "glm")(object, ...)
}
