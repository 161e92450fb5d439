residual_types <- c("deviance", "pearson", "working", "response", "partial", "anscombe")

#' @rdname fastirls-methods
#' @export
residuals.fastirls <- function(object,
                               type = c(
                                 "deviance", "pearson", "working", "response", "partial", "anscombe"
                               ), ...) {
  warn_unused(...)("residuals()")
  type <- check_choice(type, residual_types, "type")
  need_rows(object, "residuals()")
  if (type == "partial") {
    return(padded_residuals(object, "working") + predict(object, type = "terms"))
  }
  padded_residuals(object, type)
}

padded_residuals <- function(fit, type) naresid(fit$na.action, row_residuals(fit, type))

row_residuals <- function(fit, type) {
  if (type == "working") {
    return(row_part(fit, "residuals"))
  }
  y <- fit_response(fit)
  mu <- row_part(fit, "fitted.values")
  if (type == "response") {
    return(y - mu)
  }
  if (type == "deviance" && fit$df.residual == 0) {
    return(numeric(length(mu)))
  }
  family <- describe_family(fit$family)
  if (family$native && type != "anscombe") {
    response <- list(y = y, weights = fit_weights(fit))
    return(family_residuals(family, response, mu, type == "pearson", fit_threads(fit)))
  }
  used <- rows_with_weight(row_part(fit, "prior.weights"))
  y[] <- covered_rows(y, used)
  mu[] <- covered_rows(mu, used)
  if (type == "anscombe") {
    anscombe_residuals(family, y, mu, fit$prior.weights)
  } else if (type == "pearson") {
    (y - mu) * sqrt(fit$prior.weights / fit$family$variance(mu))
  } else {
    sign(y - mu) * sqrt(pmax(fit$family$dev.resids(y, mu, fit$prior.weights), 0))
  }
}

# sqrt(w) (A(y) - A(mu)) / V(mu)^(1/6), where A is the integral of V^(-1/3).
anscombe_residuals <- function(family, y, mu, weights) {
  variance <- function(mu) rep_len(call_family(family$object, "variance", mu), length(mu))
  exponent <- 1 - family$variance_power / 3
  difference <- if (family$native && family$proportions) {
    beta(2 / 3, 2 / 3) * (pbeta(y, 2 / 3, 2 / 3) - pbeta(mu, 2 / 3, 2 / 3))
  } else if (is.na(exponent)) {
    integrate_rows(function(x) variance(x)^(-1 / 3), unname(mu), unname(y))
  } else if (exponent == 1) {
    y - mu
  } else {
    mu^exponent * if (exponent == 0) log(y / mu) else expm1(exponent * log(y / mu)) / exponent
  }
  sqrt(weights) * difference / variance(mu)^(1 / 6)
}

# Tanh-sinh quadrature. With x = from + (to - from) plogis(pi sinh t), the integrand vanishes so
# fast towards both ends that the trapezoid rule in t converges despite a singularity there. Each
# level halves the step, for the rows whose integrals have not settled. Beyond `reach` the nodes
# are within rounding of the ends.
integrate_rows <- function(f, from, to, reach = 5, levels = 9, tolerance = 1e-9) {
  width <- to - from
  sums <- integrals <- numeric(length(to))
  open <- seq_along(to)
  for (level in 0:levels) {
    last <- reach * 2^level
    for (t in if (level == 0L) -last:last else seq(1 - last, last, 2) / 2^level) {
      near <- plogis(-pi * sinh(abs(t)))
      values <- f(if (t > 0) to[open] - near * width[open] else from[open] + near * width[open])
      # A node may round onto the singular end, where its weight is negligible.
      values[is.infinite(values)] <- 0
      sums[open] <- sums[open] + pi * cosh(t) * near * (1 - near) * values
    }
    before <- integrals[open]
    integrals[open] <- sums[open] * width[open] / 2^level
    if (level > 1L) open <- open[which(abs(integrals[open] - before) > tolerance * abs(before))]
    if (length(open) == 0L) break
  }
  integrals
}
