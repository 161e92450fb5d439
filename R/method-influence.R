# Leverage and the measures built on it. stats derives rstandard(), rstudent(), cooks.distance() and
# the plots from influence(), so those follow the running version of R.

# From R 4.6 the leave-one-out formulas take weighted working residuals in place of deviance ones,
# and do not estimate a dispersion that the family fixes.
has_working_influence <- function() getRversion() >= "4.6.0"

with_weight <- function(fit, x) {
  used_rows(x, if (has_zero_weights(fit)) rows_with_weight(fit_weights(fit)))
}

# Rows that na.exclude left out come back with the value `fill`.
pad_rows <- function(fit, x, fill = NA) {
  if (!inherits(fit$na.action, "exclude")) {
    return(x)
  }
  x <- naresid(fit$na.action, x)
  replace(x, is.na(x), fill)
}

#' @export
hatvalues.fastirls <- function(model, infl = NULL, ...) {
  warn_unused(...)("hatvalues()")
  need_rows(model, "hatvalues()")
  if (is.null(infl)) pad_rows(model, with_weight(model, leverages(model)), 0) else infl$hat
}

#' @export
influence.fastirls <- function(model, do.coef = TRUE, ...) {
  warn_unused(...)("influence()")
  need_rows(model, "influence()")
  design <- score_design(model)
  hat <- leverages(model, design)
  deviance <- setNames(row_residuals(model, "deviance"), names(hat))
  residual <- if (has_working_influence()) {
    times_weights(sqrt(model$weights), row_part(model, "residuals"))
  } else {
    deviance
  }
  left_out <- residual / (1 - hat)
  if (max(hat) == 1) left_out[hat == 1] <- 0
  squares <- sum(residual^2)
  whole_sigma <- sqrt(squares / model$df.residual)
  sigma <- sqrt((squares - residual * left_out) / (model$df.residual - 1))
  if (model$rank == 0L) sigma[] <- whole_sigma

  shown <- function(x, fill = NA) pad_rows(model, with_weight(model, x), fill)
  residuals <- list(dev.res = shown(deviance), pear.res = shown(row_residuals(model, "pearson")))
  c(
    list(hat = shown(hat, 0)),
    if (do.coef) list(coefficients = shown(coefficient_changes(model, design, left_out), 0)),
    list(sigma = shown(sigma, whole_sigma)),
    if (has_working_influence()) c(list(wt.res = shown(residual)), rev(residuals)) else residuals
  )
}

coefficient_changes <- function(fit, design, left_out) {
  map <- covariance_map(fit)
  changes <- design_multiply(in_fit_units(design, fit), map, fit_threads(fit)) *
    unname(sqrt(fit$weights) * left_out)
  dim(changes) <- c(design$rows, ncol(map))
  dimnames(changes) <- list(names(fit$weights), colnames(map))
  changes
}

#' @export
dfbeta.fastirls <- function(model, infl = influence(model), ...) {
  warn_unused(...)("dfbeta()")
  infl$coefficients
}

#' @export
dfbetas.fastirls <- function(model, infl = influence(model), ...) {
  warn_unused(...)("dfbetas()")
  is_fixed <- has_working_influence() && !is.null(fixed_dispersion(model$family))
  scale <- infl$sigma
  if (is_fixed) scale[] <- sqrt(sigma(model))
  dfbeta(model, infl) / outer(scale, sqrt(diag(unscaled_covariance(model))))
}

# The default of stats, lm.influence(), would need the QR decomposition.
#' @rawNamespace if (getRversion() >= "4.6.0") S3method(stats::dffits, fastirls)
dffits.fastirls <- function(model, infl = influence(model, do.coef = FALSE),
                            res = weighted.residuals(model), ...) {
  force(infl)
  # Rows of perfectly fitted groups have no influence measures.
  if (missing(res) && is_absorbed(model)) res <- infl$wt.res
  utils::getS3method("dffits", "glm")(model, infl, res, ...)
}
