residual_types <- c("deviance", "pearson", "working", "response", "partial", "anscombe")

#' @rdname fastirls-methods
#' @export
residuals.fastirls <- function(object,
                               type = c(
                                 "deviance", "pearson", "working", "response", "partial",
                                 "anscombe"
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

anscombe_residuals <- function(family, y, mu, weights) {
  variance <- function(mu) rep_len(call_family(family$object, "variance", mu), length(mu))
  form <- family$variance_power
  if (is.na(form)) form <- if (family$native && family$proportions) "binomial" else variance
  sqrt(weights) * anscombe_differences(form, y, mu) / variance(mu)^(1 / 6)
}
