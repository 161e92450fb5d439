#' Fit a Tweedie model and its power
#'
#' For amounts that are zero or positive, such as the cost of claims. The variance is
#' `phi * mu^power`, with a power between 1 and 2, so that a response is a Poisson sum of gamma
#' variables. The coefficients, the power and `phi` are estimated by maximum likelihood, and
#' `logLik()` and `AIC()` are those of the Tweedie density. The statmod package must be installed.
#'
#' A row of prior weight `w` has dispersion `phi / w`, as a cost for each unit of an exposure `w`
#' does. The standard errors are `glm`'s at the estimated power, so they use the Pearson dispersion;
#' `summary(fit, dispersion = fit$phi)` uses the other. `anova()` of several fits tests their
#' likelihood ratios. So do `drop1()`, `add1()` and `step()`, whose AIC and likelihood-ratio tests
#' estimate the power and `phi` again for each model. Their deviances, F and score tests hold the
#' power fixed, as do `confint()`, `car::Anova()` and `anova()` of one fit.
#'
#' The power is sought from 1.01 to 1.99. If the likelihood still rises at an end, the fit is at
#' that end, with a warning. Near 1 the density has many modes, and for responses on a grid, such as
#' counts, the likelihood has no upper bound there. The estimate is then the maximum that is
#' reached from a power of 1.5.
#'
#' @inheritParams fastglm_nb
#' @param power A number between 1 and 2 at which to hold the power, or `NULL` to estimate it.
#' @param link `log`, `sqrt`, `identity` or `inverse`, as a name or a string; or a number, the power
#'   of the mean, with 0 for the log.
#' @return A fit as from [fastglm()] with the family [statmod::tweedie()], and these components:
#'   * `power`, and its standard error `SE.power`, which is `NA` if it is held or at an end;
#'   * `phi`: the maximum likelihood dispersion, which is also `dispersion(fit, "ml")`;
#'   * `twologlik`: twice the log-likelihood.
#' @seealso `vignette("outcomes", package = "fastirls")`; [fastglm_path()] for penalties at a known
#'   power.
#' @references
#' Dunn, P. K. and Smyth, G. K. (2005). Series evaluation of Tweedie exponential dispersion model
#' densities. *Statistics and Computing* 15, 267--280. \doi{10.1007/s11222-005-4070-y}
#' @examplesIf requireNamespace("statmod", quietly = TRUE)
#' set.seed(1)
#' d <- data.frame(x = runif(500))
#' d$cost <- rgamma(500, shape = 2 * rpois(500, exp(d$x - 1)), scale = 100)
#' summary(fastglm_tweedie(cost ~ x, d))
#' @export
fastglm_tweedie <- function(formula, data, weights, subset, na.action, start = NULL, etastart,
                            mustart, control = list(...), method = "fastglm_fit", model = TRUE,
                            x = FALSE, y = TRUE, contrasts = NULL, ..., power = NULL, link = log,
                            offset, absorb = NULL, vcov = NULL) {
  call <- match.call()
  env <- parent.frame()
  need_package("statmod", "fastglm_tweedie()")
  check_argument(
    is.null(power) || (is_number(power) && power > 1 && power < 2), "power",
    "NULL, or one number between 1 and 2"
  )
  link <- link_power(substitute(link), function() link)
  dots <- check_features("fastglm_tweedie", list(...))
  control <- merge_control(if (!missing(control)) control, dots)
  check_argument(is_own_method(method), "method", "left out, or \"model.frame\"")
  fit_formula(
    call, env, formula, data, describe_family(tweedie_family(power %||% 1.5, link)), contrasts,
    control, method, start, kept_parts(model, x, y), absorb, vcov,
    function(model, task) fit_tweedie(model, task, link, control, power)
  )
}

tweedie_family <- function(power, link) statmod::tweedie(as.double(power), link)

tweedie_powers <- c(1.01, 1.99)

link_power <- function(expression, value) {
  powers <- c(log = 0, sqrt = 0.5, identity = 1, inverse = -1)
  is_named <- is.name(expression) && as.character(expression) %in% names(powers)
  if (is_named) value <- function() as.character(expression)
  link <- with_input_errors(value(), "`link` is not valid")
  if (inherits(link, "link-glm")) link <- link$name
  if (is_string(link)) link <- unname(powers[link])
  check_argument(is_number(link), "link", "log, sqrt, identity, inverse or a power of the mean")
  as.double(link)
}

fit_tweedie <- function(model, task, link, control, power) {
  check_some_counts(task$totals, model$terms)
  found <- estimate_power(task, link, control, model$start, power)
  task <- with_family(task, tweedie_family(found$power, link))
  result <- run_fit(
    task, replace(control, "algorithm", "newton"), found$coefficients, lagged = FALSE
  )
  fit <- unclass(new_fit(model, task, result, control))
  fit[power_components] <- list(found$power, found$error, found$phi, 2 * found$likelihood)
  fit$engine$parameters <- 1L + is.null(power)
  fit$aic <- 2 * (fit$rank + fit$engine$parameters) - fit$twologlik
  fit$converged <- fit$converged && found$converged
  structure(fit, class = c("fastirls", "glm", "lm"))
}

power_components <- c("power", "SE.power", "phi", "twologlik")

# Alternates between the coefficients and the other two. They are orthogonal in expectation, so a
# few rounds suffice.
estimate_power <- function(task, link, control, start, power) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  settings <- engine_control(replace(control, "algorithm", "newton"), diagnose = FALSE)
  ends <- if (is.null(power)) tweedie_powers else c(power, power)
  found <- list(power = mean(ends), parameters = NULL)
  for (round in seq_len(control$maxit)) {
    own <- with_family(task, tweedie_family(found$power, link))
    means <- run_engine(own, settings, start)
    start <- restart_from(means)
    before <- found$power
    found <- power_at_means(own, settings, start, means$statistics, found$parameters, ends)
    if (control$trace) cat("Power = ", found$power, " Iterations - ", round, "\n", sep = "")
    show_progress(progress, "Round ", round, ", power ", format(found$power, digits = 8))
    settled <- abs(found$power - before) < max(control$epsilon, 1e-10)
    if (settled) break
  }
  found$converged <- found$converged && settled
  if (is.null(power) && found$power %in% ends) {
    warn(
      "fastirls_convergence", "The likelihood is highest at the end of the power's range, ",
      found$power, ", so the fit is there. A ",
      if (found$power < 1.5) "quasipoisson" else "Gamma", " model may suit these data."
    )
  } else if (!found$converged) {
    warn(
      "fastirls_convergence",
      "alternation limit reached: the power did not converge. Raise `maxit`."
    )
  }
  c(found, list(coefficients = start))
}

# The dispersion and the power that are best for some coefficients. `parameters` are the engine's
# from the last round, or NULL.
power_at_means <- function(task, settings, coefficients, statistics, parameters, ends) {
  if (!isTRUE(statistics[["deviance"]] > 1e-11 * statistics[["size"]])) {
    abort_input("The model fits the response exactly, so the dispersion is zero. Use fewer terms.")
  }
  # A zero's deviance is that of its exact probability, and a positive amount's nearly so.
  first <- log(statistics[["deviance"]] / task$totals$rows_with_weight)
  climb <- function(start, ends) {
    explaining_failure(task, engine_tweedie(connected(task), settings, coefficients, start, ends))
  }
  found <- climb(c(parameters[1L] %||% first, max(min(parameters[2L] %||% 0, 6), -6)), ends)
  share <- plogis(found$parameters[[2L]])
  power <- ends[[1L]] + diff(ends) * share
  error <- diff(ends) * share * (1 - share) * sqrt(max(found$covariance[2L, 2L], 0))
  if (min(share, 1 - share) < 1e-6) power <- ends[[1L + (share > 0.5)]]
  if (power %in% ends && diff(ends) > 0) {
    at_end <- climb(c(found$parameters[[1L]], 0), c(power, power))
    found[c("likelihood", "converged")] <- at_end[c("likelihood", "converged")]
    found$parameters[[1L]] <- at_end$parameters[[1L]]
  }
  c(
    found, power = power, phi = exp(found$parameters[[1L]]),
    error = if (power %in% ends) NA_real_ else error
  )
}
