# Responses drawn from a fit. stats looks after the seed and the shape of the result.

#' @export
simulate.fastirls <- function(object, nsim = 1, seed = NULL, ...) {
  warn_unused(...)("simulate()")
  need_rows(object, "simulate()")
  if (startsWith(object$family$family, "Tweedie")) {
    return(simulate_rows(object, nsim, seed, tweedie_sampler(object)))
  }
  # The gaussian branch of stats takes its variance from the deviance, and needs no QR.
  simulate(structure(object, class = counterpart(object)$class), nsim = nsim, seed = seed)
}

# In either model, the chance of a count above k is `share` times the count distribution's.
#' @export
#' @rawNamespace S3method(simulate,fastirls_zeroinfl,simulate.fastirls_hurdle)
simulate.fastirls_hurdle <- function(object, nsim = 1, seed = NULL, ...) {
  warn_unused(...)("simulate()")
  need_rows(object, "simulate()")
  if (any(object$weights != 1)) warning("ignoring prior weights", call. = FALSE)
  mixture <- with_mixture(object, identity)
  simulate_rows(object, nsim, seed, function() {
    tails <- pmin(runif(length(mixture$mu)) / mixture$share, 1)
    qnbinom(tails, mixture$theta, mu = mixture$mu, lower.tail = FALSE)
  })
}

# `draw()` gives a response for each fitted row.
simulate_rows <- function(fit, nsim, seed, draw) {
  check_argument(is_count(nsim), "nsim", "a positive whole number")
  draws <- function(...) lapply(seq_len(nsim), function(k) napredict(fit$na.action, draw()))
  stand_in <- list(
    fitted.values = row_part(fit, "fitted.values"), na.action = fit$na.action,
    family = list(family = "drawn", simulate = draws)
  )
  simulate(structure(stand_in, class = c("glm", "lm")), nsim = nsim, seed = seed)
}

# A row of weight w has the dispersion phi / w, so a row without weight has no distribution.
tweedie_sampler <- function(fit) {
  power <- fit[["power"]] %||% signif(log2(fit$family$variance(2)), 12L)
  if (!isTRUE(power >= 1 && power <= 2)) {
    abort_input(
      "simulate() draws from a Tweedie family with a power from 1 to 2. For 0 or 3, fit ",
      "the gaussian or inverse.gaussian family."
    )
  }
  means <- unname(row_part(fit, "fitted.values"))
  weights <- unname(row_part(fit, "prior.weights"))
  rows <- which(weights > 0)
  mu <- means[rows]
  phi <- (fit[["phi"]] %||% fit_dispersion(fit)$value) / weights[rows]
  function() replace(rep(NA_real_, length(means)), rows, draw_tweedie(mu, phi, power))
}

# A Poisson number of gamma amounts, whose limits are a scaled Poisson and a gamma.
draw_tweedie <- function(mu, phi, power) {
  if (power == 2) {
    return(rgamma(length(mu), 1 / phi, scale = phi * mu))
  }
  claims <- rpois(length(mu), mu^(2 - power) / (phi * (2 - power)))
  if (power == 1) {
    return(phi * claims)
  }
  rgamma(length(mu), claims * (2 - power) / (power - 1), scale = phi * (power - 1) * mu^(power - 1))
}
