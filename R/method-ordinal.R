# The methods of ordinal fits, as MASS defines them.

#' @export
predict.fastirls_ordinal <- function(object, newdata = NULL, type = c("class", "probs"), ...) {
  warn_unused(...)("predict()")
  type <- category_type(type)
  new <- prediction_frame(object, newdata, na.pass)
  threads <- fit_threads(object)
  eta <- ordinal_predictor(new$designs[[1L]], object$coefficients, frame_offset(new$frame), threads)
  probabilities <- interval_probabilities(eta, object$zeta, engine_of(object)$options$link, threads)
  dimnames(probabilities) <- list(new$names, object$lev)
  category_predictions(object, probabilities, type, is.null(newdata))
}

#' @export
summary.fastirls_ordinal <- function(object, correlation = FALSE, ...) {
  warn_unused(...)("summary()", "digits")
  table <- z_table(c(object$coefficients, object$zeta), vcov(object))[, 1:3, drop = FALSE]
  colnames(table) <- c("Value", "Std. Error", "t value")
  multi_summary(object, list(
    coefficients = table, pc = length(object$coefficients),
    correlation = if (correlation) cov2cor(vcov(object, complete = FALSE))
  ))
}

#' @export
print.fastirls_ordinal <- function(x, ...) {
  print_multi(x, list(Coefficients = x$coefficients, Intercepts = x$zeta), deviance_lines(x), ...)
}

#' @export
print.summary.fastirls_ordinal <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  is_slope <- seq_len(nrow(x$coefficients)) <= x$pc
  tables <- list(
    Coefficients = x$coefficients[is_slope, , drop = FALSE],
    Intercepts = x$coefficients[!is_slope, , drop = FALSE],
    `Correlation of Coefficients` = x$correlation
  )
  print_multi(x, tables, deviance_lines(x), digits = digits, ...)
}

#' @export
confint.fastirls_ordinal <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)("confint()", "trace")
  if (missing(parm)) parm <- seq_along(object$coefficients)
  chosen <- coefficient_positions(parm, object$coefficients, "parm")
  limits <- wald_limits(object, level)[chosen, , drop = FALSE]
  if (!is.null(robust_part(object))) {
    return(drop(limits))
  }
  model <- describe_again(object, multi_task(object, "confint(), unlike confint.default(),"))
  for (k in which(!is.na(limits[, 1L]))) {
    limits[k, ] <- vapply(c(-1, 1), profile_limit, 0, object, model, chosen[[k]], level)
  }
  drop(limits)
}

# Where the root of the likelihood ratio reaches its critical value, on one side of an estimate.
profile_limit <- function(side, fit, model, j, level) {
  engine <- engine_of(fit)
  estimates <- engine$parameters
  if (isTRUE(sign(engine$infinite[names(estimates)[[j]]]) == side)) {
    return(side * Inf)
  }
  critical <- qnorm((1 + level) / 2)
  is_finite <- length(engine$infinite) == 0L
  # The other estimates follow along the quadratic, or else start again from nothing.
  excess <- function(value) {
    along <- seq_along(estimates) == j
    if (is_finite) along <- engine$covariance[, j] / engine$covariance[j, j]
    starts <- list(estimates + (value - estimates[[j]]) * along, replace(estimates, j, value))
    for (start in starts) {
      found <- tryCatch(
        model$estimate(start, seq_along(estimates) == j, FALSE), fastirls_input = function(e) NULL
      )
      if (!is.null(found)) break
    }
    sqrt(2 * max(0, engine$likelihood - (found$likelihood %||% -1e6))) - critical
  }
  step <- side * min(
    critical * sqrt(engine$covariance[j, j]), if (!is_finite) max(abs(estimates[[j]]) / 4, 0.1)
  )
  near <- c(estimates[[j]], -critical)
  for (doubling in 0:40) {
    far <- estimates[[j]] + 1.05 * step * 2^doubling
    far <- c(far, excess(far))
    if (far[[2L]] >= 0) {
      ends <- if (side > 0) rbind(near, far) else rbind(far, near)
      found <- uniroot(
        excess, ends[, 1L], f.lower = ends[1L, 2L], f.upper = ends[2L, 2L], tol = 1e-7 * abs(step)
      )
      return(found$root)
    }
    near <- far
  }
  side * Inf
}
