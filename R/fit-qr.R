# A glm keeps the QR decomposition of its weighted model matrix. Ours makes it when it is asked for.

qr_components <- c("qr", "R", "effects")

# The engine has decided the rank, so the columns come in their final order.
qr_summary <- function(fit) {
  list(
    rank = fit$rank, pivot = order(is.na(fit$coefficients)),
    tol = min(1e-7, engine_of(fit)$control$epsilon / 1000)
  )
}

# The parts of the decomposition that need no rows. `fit$qr$qr <- NULL` then works as on a glm, and
# asking for the other parts is an error that says why the rows are missing.
lost_qr <- function(fit, reason) {
  structure(qr_summary(fit), reason = conditionMessage(reason), class = c("fastirls_lost_qr", "qr"))
}

#' @export
`$.fastirls_lost_qr` <- function(x, name) {
  if (name %in% c("qr", "qraux")) abort_no_rows(attr(x, "reason"))
  .subset2(x, name)
}

# What a fit stores as `qr`. Our `$` method ignores it and computes the whole decomposition. If
# other code replaces the fit's class, this still gives summary() and predict() the triangle.
stored_qr <- function(fit, engine, control) {
  parts <- list(rank = fit$rank, coefficients = fit$coefficients, engine = list(
    format = fit_format, scaling = engine$scaling, factor = engine$factor, control = control
  ))
  class(parts) <- c("fastirls_stored_qr", "qr")
  parts
}

#' @export
`$.fastirls_stored_qr` <- function(x, name) {
  fit <- unclass(x)
  if (name == "qraux") {
    abort_no_rows("This needs the whole QR decomposition. Use as_glm() before changing the class.")
  }
  if (name != "qr") {
    return(qr_summary(fit)[[name]])
  }
  triangle <- decompose_root(fit, root_matrix(fit$engine$factor))$qr
  triangle[, -seq_len(fit$rank)] <- NA
  triangle
}

#' @export
`[[.fastirls_stored_qr` <- function(x, i, ...) `$.fastirls_stored_qr`(x, i)

decompose_fit <- function(fit, with_effects = TRUE) {
  refuse_absorbed(fit, "The QR decomposition")
  coefficients <- fit$coefficients
  if (length(coefficients) == 0L) {
    return(list(qr = NULL, R = NULL, effects = NULL))
  }
  weights <- row_part(fit, "weights")
  used <- row_part(fit, "prior.weights") > 0
  root <- sqrt(weights[used])
  decided <- qr_summary(fit)
  pivot <- decided$pivot
  x <- attr(fit, "inputs")$x
  if (isS4(x)) {
    abort_input("The QR decomposition of a sparse fit would be dense. Use vcov() or summary().")
  }
  x <- if (is.null(x)) {
    expand_design(fit_design(fit), sqrt(weights), fit_threads(fit), names(weights))
  } else {
    x[, , drop = FALSE] * sqrt(weights)
  }
  if (!all(used) || is.unsorted(pivot)) x <- x[used, pivot, drop = FALSE]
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

# The decomposition of a square matrix with the weighted model matrix's cross-product, or NULL if it
# cannot be had. It serves code that reads only the triangle. At full rank it needs no rows.
compact_qr <- function(fit) {
  refuse_absorbed(fit, "This function")
  engine <- engine_of(fit)
  aliased <- is.na(fit$coefficients)
  if (fit$rank == 0L || (any(aliased) && engine$slim)) {
    return(NULL)
  }
  root <- root_matrix(engine$factor)
  if (any(aliased)) {
    # The engine's root need not describe the aliased columns, so their products are summed again.
    design <- in_fit_units(fit_design(fit), fit)
    products <- design_gram(design, row_part(fit, "weights"), fit_threads(fit))
    kept <- attr(root, "order")[!aliased[attr(root, "order")]]
    root[, aliased] <- 0
    root[kept, aliased] <- backsolve(
      root[kept, kept, drop = FALSE], products[kept, aliased, drop = FALSE], transpose = TRUE
    )
  }
  decompose_root(fit, root)
}

# `root` is for the standardised columns.
decompose_root <- function(fit, root) {
  scaling <- engine_of(fit)$scaling
  x <- root / rep(scaling$scale, each = nrow(root)) + outer(root[, 1L], scaling$centre)
  colnames(x) <- names(fit$coefficients)
  decided <- qr_summary(fit)
  decomposition <- qr(x[, decided$pivot, drop = FALSE], tol = 0)
  decomposition[names(decided)] <- decided
  decomposition
}

# A stored root as a square matrix, which is a triangle once its rows and columns are in `order`.
root_matrix <- function(stored) {
  diagonal <- stored$first_diagonal + seq_along(stored$root)
  dense <- setdiff(seq_len(stored$columns), diagonal)
  root <- matrix(0, stored$columns, stored$columns)
  root[cbind(diagonal, diagonal)] <- stored$root
  root[diagonal, dense] <- stored$border
  root[dense, dense][upper.tri(diag(length(dense)), diag = TRUE)] <- stored$triangle
  structure(root, order = c(diagonal, dense))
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
  refuse_absorbed(x, "qr()")
  utils::getS3method("qr", "lm")(x)
}

#' @export
effects.fastirls <- function(object, ...) {
  warn_unused(...)("effects()", "set.sign")
  need_rows(object, "effects()")
  utils::getS3method("effects", "glm")(object, ...)
}
