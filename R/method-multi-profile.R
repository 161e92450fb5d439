# Profile intervals of an ordinal or a conditional fit, whose `coefficients` are its first
# parameters.

slope_limits <- function(object, parm, level) {
  if (missing(parm)) parm <- seq_along(object$coefficients)
  chosen <- coefficient_positions(parm, object$coefficients, "parm")
  limits <- wald_limits(object, level)[chosen, , drop = FALSE]
  if (!is.null(robust_part(object))) {
    return(limits)
  }
  engine <- engine_of(object)
  check_refittable(object, "confint(), unlike confint.default(),")
  task <- fit_task(object)
  model <- describe_again(object, task)
  height <- qnorm((1 + level) / 2)
  units <- parameter_scaling(model$whole)$scale
  if (length(engine$infinite) == 0L) units <- 1.05 * height * sqrt(diag(engine$covariance))
  for (k in which(!is.na(object$coefficients[chosen]))) {
    j <- chosen[[k]]
    name <- names(engine$parameters)[[j]]
    sides <- setdiff(c(-1, 1), sign(engine$infinite[name]))[!name %in% engine$either_sign]
    point_at <- slope_profile(engine, model, j, length(object$coefficients))
    limits[k, ] <- profile_limits(object, point_at, j, sides, height, units[[j]])
  }
  limits
}

# As profile_function() is for a GLM. A start may put the thresholds out of order, or have no
# likelihood, and the next is then tried.
slope_profile <- function(engine, model, j, count) {
  estimates <- engine$parameters
  is_fixed <- seq_along(estimates) == j
  slopes <- seq_along(estimates) <= count
  function(value, start = NULL) {
    null <- ifelse(slopes, 0, cumsum(!slopes))
    for (from in Filter(length, list(start, if (length(engine$infinite) == 0L) estimates, null))) {
      found <- try_fit(model$estimate(replace(from, j, value), is_fixed, FALSE))
      if (isTRUE(found$converged)) break
    }
    if (!is.null(found)) {
      if (!found$converged) warn("fastirls_convergence", "A profile's fit did not converge.")
      c(sqrt(2 * max(0, engine$likelihood - found$likelihood)), found$parameters)
    }
  }
}
