# Methods of insight, ggeffects and performance, whose own would overlook absorbed effects.

# As for a fit of fixest, the absorbed variables are a component of their own, and categorical.
#' @exportS3Method insight::find_predictors
find_predictors.fastirls_absorbed <- function(x, effects = "fixed", component = "all",
                                              flatten = FALSE, ...) {
  found <- insight::find_predictors(
    structure(x, class = plain_classes(x)), effects = effects, component = component, ...
  )
  if (effects[[1L]] != "random" && component[[1L]] == "all") {
    absorbed <- group_terms(x$call$absorb, "absorb")
    names_at <- function(at) unique(unlist(lapply(absorbed$variables[unlist(at)], all.vars)))
    found$conditional <- union(found$conditional, names_at(absorbed[["slopes"]]))
    found$cluster <- names_at(absorbed$terms)
  }
  if (flatten) unique(unlist(found, use.names = FALSE)) else found
}

# Where the data are gone, insight takes the model frame.
#' @exportS3Method insight::get_data
get_data.fastirls_absorbed <- function(x, ...) {
  data <- NextMethod()
  absent <- setdiff(all.vars(x$call$absorb), names(data))
  if (length(absent) > 0L && !is_slim(x) && NROW(data) == engine_of(x)$rows) {
    frame <- fit_frame(x)
    for (name in absent) data[[name]] <- frame[[paste0("(absorb ", name, ")")]]
  }
  data
}

# insight would pair all the rows with the weights of only those that count.
#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.fastirls_absorbed <- function(x, ...) {
  if (engine_of(x)$absorbed$rows_aside > 0L) logLik(x) else NextMethod()
}

#' @exportS3Method insight::get_predicted_ci
get_predicted_ci.fastirls_absorbed <- function(x, predictions = NULL, data = NULL, se = NULL,
                                               ci = 0.95, ci_type = "confidence", vcov = NULL,
                                               ...) {
  is_gaussian <- x$family$family == "gaussian"
  is_resampled <- !is.null(attr(predictions, "iterations"))
  if (!is.null(ci) && is.null(se) && !is_resampled && (ci_type == "confidence" || is_gaussian)) {
    se <- link_errors(x, data, vcov)
    if (ci_type != "confidence") se <- sqrt(se^2 + fit_dispersion(x)$value)
  }
  method <- method_in("insight", "get_predicted_ci")
  method(x, predictions, data = data, se = se, ci = ci, ci_type = ci_type, ...)
}

# The standard errors of the linear predictor, or NA if they would lack the effects' own.
link_errors <- function(fit, data, vcov) {
  if (!is.null(vcov)) {
    warn_of_unknown_errors(lacking_covariance)
    return(rep(NA_real_, nrow(data) %||% engine_of(fit)$rows))
  }
  unname(predict(fit, data, se.fit = TRUE)$se.fit)
}

# ggeffects calls predict.glm() by name, which knows neither the effects nor a robust covariance.
#' @exportS3Method ggeffects::get_predictions
get_predictions.fastirls <- function(model, data_grid = NULL, ci_level = 0.95, type = NULL,
                                     vcov = NULL, interval = "confidence", link_inverse = NULL,
                                     ...) {
  is_plain <- !identical(type, "simulate") && !identical(interval, "prediction")
  if (!is_absorbed(model) && (is.null(robust_part(model)) || !is.null(vcov) || !is_plain)) {
    return(NextMethod())
  }
  if (!is_plain) refuse_absorbed(model, "A simulation or prediction interval of ggeffects")
  link_inverse <- link_inverse %||% model$family$linkinv
  eta <- unname(predict(model, data_grid))
  # ggeffects would print a column of NA as ones.
  if (all(is.na(eta))) {
    abort_input(
      "The grid has no absorbed levels that were fitted, as when it takes a number's mean. Choose ",
      "them, as in `condition = c(year = 2001)`; or use ggaverage()."
    )
  }
  errors <- if (isTRUE(ci_level > 0)) link_errors(model, data_grid, vcov)
  ggeffects_table(model, data_grid, eta, errors, ci_level, link_inverse)
}

ggeffects_table <- function(model, data_grid, eta, errors, ci_level, link_inverse) {
  df <- insight::get_df(model, type = "wald")
  margin <- if (is.null(errors)) NA else qt((1 + ci_level) / 2, df) * errors
  ends <- list(link_inverse(eta - margin), link_inverse(eta + margin))
  data_grid$predicted <- link_inverse(eta)
  data_grid[c("conf.low", "conf.high")] <- list(do.call(pmin, ends), do.call(pmax, ends))
  structure(data_grid, std.error = errors)
}

# performance counts only the coefficients.
#' @exportS3Method performance::check_overdispersion
check_overdispersion.fastirls_absorbed <- function(x, ...) {
  need_rows(x, "check_overdispersion()")
  result <- NextMethod()
  if (!is.null(result[["residual_df"]])) {
    result$chisq_statistic <- engine_of(x)$pearson
    result$residual_df <- x$df.residual
    result$dispersion_ratio <- per_residual_df(result$chisq_statistic, x)
    result$p_value <- pchisq(result$chisq_statistic, x$df.residual, lower.tail = FALSE)
  }
  result
}

# performance would take the first coefficient for an intercept.
#' @exportS3Method performance::check_collinearity
check_collinearity.fastirls_absorbed <- function(x, ...) {
  x <- with_empty_model_matrix(x)
  x$formula <- update(formula(x), ~ . - 1)
  x$terms <- structure(terms(x$formula), dataClasses = attr(x$terms, "dataClasses"))
  suppressMessages(performance::check_collinearity(x, ...))
}

# Breusch and Pagan's test, in which performance's variance would count only the coefficients.
#' @exportS3Method performance::check_heteroscedasticity
check_heteroscedasticity.fastirls_absorbed <- function(x, ...) {
  result <- NextMethod()
  if (is.numeric(result)) {
    squares <- residuals(x, "pearson")^2
    explained <- fitted(lm(squares / mean(squares, na.rm = TRUE) ~ fitted(x))) - 1
    result[] <- pchisq(sum(explained^2) / 2, 1, lower.tail = FALSE)
  }
  result
}

#' @exportS3Method performance::r2
r2.fastirls_absorbed <- function(model, ci = NULL, ...) {
  check_argument(is.null(ci) || is.na(ci), "ci", "left out for a fit with `absorb`")
  if (is_linear_model(model)) {
    r2 <- deviance_r2(model)
    adjusted <- 1 - (1 - r2) * per_residual_df(model$df.null, model)
    values <- list(R2 = c(R2 = r2), R2_adjusted = c(`adjusted R2` = adjusted))
    return(structure(values, model_type = "Linear", class = "r2_generic"))
  }
  need_rows(model, "r2()")
  # The measures that take predictions need this class, and the check for grouped data a plain one.
  info <- insight::model_info(model)
  if (info$is_binomial && !info$is_bernoulli) {
    return(NextMethod())
  }
  method_in("performance", "r2", "glm")(model, ...)
}

# performance's null model would keep the effects.
#' @exportS3Method performance::r2_mcfadden
r2_mcfadden.fastirls_absorbed <- function(model, ...) {
  if (!model$family$family %in% c("poisson", "binomial")) {
    refuse_absorbed(model, "McFadden's R2, but for a Poisson or binomial model,")
  }
  own <- as.double(logLik(model))
  r2 <- 1 - (own - c(0, model$rank)) / (own - (model$null.deviance - model$deviance) / 2)
  values <- list(R2 = c(`McFadden's R2` = r2[[1L]]))
  values$R2_adjusted <- c(`adjusted McFadden's R2` = r2[[2L]])
  structure(values, model_type = "Generalized Linear", class = "r2_generic")
}
