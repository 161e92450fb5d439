# Where a fit with an estimated Tweedie likelihood differs from a glm of that family.

#' @export
log_likelihood.tweedie <- function(fit) {
  df <- fit$rank + engine_of(fit)$parameters
  structure(fit$twologlik / 2, nobs = nobs(fit), df = df, class = "logLik")
}

#' @export
aic_parameters.tweedie <- function(fit) attr(log_likelihood(fit), "df")

# A glm of this family holds the power fixed, and has no likelihood.
#' @export
as_counterpart.tweedie <- function(fit, plain) {
  plain[auxiliary_components$tweedie] <- NULL
  plain$aic <- NA_real_
  plain$call <- plain$call[!names(plain$call) %in% c("power", "link")]
  plain$call$family <- bquote(statmod::tweedie(.(fit$power), .(tweedie_link(fit))))
  plain
}

# The power, unless the fit fixed it, and the dispersion are estimated again.
#' @export
refitted_misfit.tweedie <- function(fit, result) {
  engine <- engine_of(fit)
  control <- replace(engine$control, c("trace", "progress"), FALSE)
  fixed <- if (engine$parameters == 1L) fit$power
  power <- tweedie_power(tweedie_link(fit), fixed)
  -2 * estimate_auxiliary(power, result$task, control, restart_from(result))$likelihood
}

#' @export
print_table.tweedie <- function(x, ...) {
  print_table_as("summary.glm", x, ...)
  cat(
    "Tweedie power: ", format(x$power, digits = 5),
    if (!is.na(x$SE.power)) paste0(" (standard error ", format(x$SE.power, digits = 3), ")"),
    "\nMaximum likelihood dispersion: ", format(x$phi, digits = 5), "\n\n",
    sep = ""
  )
}

# Deviances at different powers cannot be compared.
#' @export
analyse_deviance.tweedie <- function(fits, dispersion, test) {
  if (length(fits) == 1L) {
    return(analyse_deviance.default(fits, dispersion, test))
  }
  fits <- same_response(fits)
  check_same_rows(fits)
  is_tweedie <- vapply(fits, kind_of, "") == "tweedie"
  check_argument(all(is_tweedie), "...", "fits from fastglm_tweedie(), which have a likelihood")
  part <- function(f) vapply(fits, function(fit) as.double(f(fit)), 0)
  twice <- part(function(fit) fit$twologlik)
  table <- data.frame(
    Power = part(function(fit) fit$power), `Resid. Df` = part(df.residual), `2 x log-lik.` = twice,
    ratio_tests(part(function(fit) attr(logLik(fit), "df")), -twice), check.names = FALSE
  )
  models <- vapply(fits, function(fit) deparse1(formula(fit)), "")
  heading <- c(
    "Likelihood ratio tests of Tweedie models\n",
    paste0("Model ", seq_along(fits), ": ", models, collapse = "\n")
  )
  structure(table, heading = heading, class = c("anova", "data.frame"))
}
