# The methods of ordinal fits, as MASS defines them.

#' @export
predict.fastirls_ordinal <- function(object, newdata = NULL, type = c("class", "probs"), ...,
                                     new_levels = NULL) {
  warn_unused(...)("predict()")
  probabilities <- function(frame, design, threads) {
    eta <- ordinal_predictor(design, object$coefficients, frame_offset(frame), threads)
    interval_probabilities(eta, object$zeta, engine_of(object)$options$link, threads)
  }
  predict_categories(object, newdata, type, new_levels, object$lev, probabilities)
}

#' @export
summary.fastirls_ordinal <- function(object, correlation = FALSE, ...) {
  warn_unused(...)("summary()", "digits")
  table <- z_table(object)[, 1:3, drop = FALSE]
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
  engine <- engine_of(object)
  check_refittable(object, "confint(), unlike confint.default(),")
  task <- fit_task(object)
  model <- describe_again(object, task)
  height <- qnorm((1 + level) / 2)
  units <- model$whole$design$predictors$scaling$scale
  if (length(engine$infinite) == 0L) units <- 1.05 * height * sqrt(diag(engine$covariance))
  for (k in which(!is.na(object$coefficients[chosen]))) {
    j <- chosen[[k]]
    name <- names(engine$parameters)[[j]]
    sides <- setdiff(c(-1, 1), sign(engine$infinite[name]))[!name %in% engine$either_sign]
    point_at <- ordinal_profile(engine, model, j)
    limits[k, ] <- profile_limits(object, point_at, j, sides, height, units[[j]])
  }
  drop(limits)
}

# As profile_function() is for a GLM. A start may put the thresholds out of order, or have no
# likelihood, and the next is then tried.
ordinal_profile <- function(engine, model, j) {
  estimates <- engine$parameters
  is_fixed <- seq_along(estimates) == j
  slopes <- seq_along(estimates) < length(model$parts[[1L]]$names)
  function(value, start = NULL) {
    null <- ifelse(slopes, 0, cumsum(!slopes))
    for (from in Filter(length, list(start, if (length(engine$infinite) == 0L) estimates, null))) {
      found <- tryCatch(
        model$estimate(replace(from, j, value), is_fixed, FALSE), fastirls_input = function(e) NULL
      )
      if (isTRUE(found$converged)) break
    }
    if (!is.null(found)) {
      if (!found$converged) warn("fastirls_convergence", "A profile's fit did not converge.")
      c(sqrt(2 * max(0, engine$likelihood - found$likelihood)), found$parameters)
    }
  }
}
