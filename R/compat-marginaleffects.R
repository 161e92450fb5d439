# marginaleffects differentiates a result by each of a model's parameters. Where the result depends
# on absorbed effects, they join the parameters of the copy of the fit that it works on.
#
# As in R/method-absorbed-variance.R, the effects are taken with the regressors' projections, so
# that they follow a change of the coefficients. That copy's `engine$varied` has the `levels` that
# are parameters, their fitted `values` and their `unit`; or the `reason` why they cannot be
# parameters. Its `engine$cancel` says that the result needs no effects.

# marginaleffects goes on with the model that this returns.
#' @exportS3Method marginaleffects::sanitize_model_specific
sanitize_model_specific.fastirls <- function(model, vcov = TRUE, calling_function = "", ...) {
  delayedAssign("asked", marginaleffects_frame())
  if (!is.null(small_sample_df(model))) model <- with_t_tests(model, isTRUE(vcov %||% TRUE), asked)
  if (is_absorbed(model)) {
    model$engine$cancel <- effects_cancel(model, asked)
    is_needed <- !isFALSE(vcov) && !model$engine$cancel &&
      (calling_function != "hypotheses" || depends_on_effects(asked[["hypothesis"]], model))
    model$engine$varied <- if (is_needed) varied_effects(model)
  }
  is_own <- is_slim(model) || is_absorbed(model) || !is.null(robust_part(model))
  # With the fit's own call, whatever is refitted is refitted as before.
  if (is_own) model else replace(plain_glm(model), "call", list(model$call))
}

# The frame of the function that is running, or NULL. A method is not given all its arguments.
# Where the frame or an argument is not found, the effects are taken to matter, and tests stay z.
marginaleffects_frame <- function(names = c("predictions", "comparisons", "hypotheses")) {
  known <- mget(names, asNamespace("marginaleffects"), ifnotfound = list(NULL))
  is_known <- function(k) any(vapply(known, identical, NA, sys.function(k)))
  found <- Find(is_known, seq_len(sys.nframe()), right = TRUE)
  if (!is.null(found)) sys.frame(found)
}

# marginaleffects asks no method for its degrees of freedom, so we fill in an omitted `df`. Only
# for a joint test does it ask insight for the residual ones.
with_t_tests <- function(fit, is_own_vcov, asked) {
  is_omitted <- is_own_vcov && "df" %in% names(asked) && eval(quote(missing(df)), asked)
  if (is_omitted && isFALSE(asked[["joint"]] %||% FALSE)) asked$df <- small_sample_df(fit)
  fit$engine$for_tests <- is_own_vcov
  fit
}

# They do in a difference or a slope of the linear predictor, between rows of the same levels. Under
# the log link, an elasticity is such a slope.
effects_cancel <- function(fit, asked) {
  if (!all(c("type", "variables", "comparison") %in% names(asked))) {
    return(FALSE)
  }
  variables <- asked$variables %||% insight::find_predictors(fit)$conditional
  if (is.list(variables)) variables <- names(variables)
  link <- if (identical(asked$type, "link")) "identity" else fit$family$link
  free <- switch(link, identity = c("difference", "dydx", "dyex"), log = c("eydx", "eyex"))
  !any(variables %in% all.vars(fit$call$absorb)) && is_string(asked$comparison) &&
    sub("(avg)?(wts)?$", "", asked$comparison) %in% free
}

# A hypothesis may be any function of the fit, such as one that predicts.
depends_on_effects <- function(hypothesis, fit) {
  values <- engine_of(fit)$absorbed$values
  moved <- fit
  moved$engine$absorbed$values <- values + sin(seq_along(values)) / 100
  is.function(hypothesis) && !identical(hypothesis(fit), hypothesis(moved))
}

varied_effects <- function(fit) {
  engine <- engine_of(fit)
  levels <- which(!is.na(engine$absorbed$values))
  if (engine$slim) {
    return(list(reason = "a slim fit does not keep. Use a fit that has its rows"))
  }
  hidden <- hidden_effects(fit)
  if (length(hidden) > 0L) {
    return(list(reason = hiding_clusters(hidden)))
  }
  # Each level takes a prediction of all the rows, and a column of the Jacobian.
  if (length(levels) > min(2000, 1e8 / engine$rows)) {
    return(list(reason = paste(
      "would take too long for", with_commas(length(levels)), "levels. Use predict(se.fit = TRUE)"
    )))
  }
  unit <- sqrt(fit_dispersion(fit)$value * nobs(fit) / sum(row_part(fit, "weights")))
  list(
    levels = levels, values = engine$absorbed$values[levels],
    unit = if (isTRUE(unit > 0)) unit else 1
  )
}

# The step of a numerical derivative is in proportion to the parameter, so none may be near zero.
effect_origin <- 1000

effect_parameters <- function(fit) {
  levels <- engine_of(fit)[["varied"]][["levels"]]
  setNames(rep(effect_origin, length(levels)), sprintf("(effect %d)", levels))
}

#' @exportS3Method marginaleffects::get_coef
get_coef.fastirls_absorbed <- function(model, ...) c(NextMethod(), effect_parameters(model))

#' @exportS3Method marginaleffects::set_coef
set_coef.fastirls_absorbed <- function(model, coefs, ...) {
  varied <- engine_of(model)[["varied"]]
  own <- seq_along(coefs) <= length(coefs) - length(varied[["levels"]])
  if (!all(own)) {
    moved <- varied$values + varied$unit * (unname(coefs[!own]) - effect_origin)
    model$engine$absorbed$values[varied$levels] <- moved
  }
  if (any(own)) method_in("marginaleffects", "set_coef", "glm")(model, coefs[own], ...) else model
}

# The method for a glm would answer an error by predicting without the effects.
#' @exportS3Method marginaleffects::get_predict
get_predict.fastirls_absorbed <- function(model, ...) {
  method <- method_in("marginaleffects", "get_predict")
  found <- method(model, ...)
  infinite <- is.infinite(found$estimate)
  # An infinite effect would not cancel, so it gets a large value, as in a glm with dummies.
  if (isTRUE(engine_of(model)[["cancel"]]) && any(infinite)) {
    rest <- method(without_effects(model), ...)$estimate
    found$estimate[infinite] <- (30 * sign(found$estimate) + rest)[infinite]
  }
  found
}

without_effects <- function(fit) {
  absorbed <- engine_of(fit)$absorbed
  absorbed$values[] <- absorbed$projections[] <- 0
  absorbed[c("checks", "members", "rows_aside")] <- list(list(), NULL, 0L)
  fit$engine$absorbed <- absorbed
  fit
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.fastirls_absorbed <- function(model, vcov = NULL, ...) {
  varied <- engine_of(model)[["varied"]]
  is_unprepared <- is.null(engine_of(model)[["cancel"]])
  if (is_unprepared && !is.null(marginaleffects_frame(c("predictions", "comparisons")))) {
    varied <- list(reason = "this version of marginaleffects cannot be given. Use predict()")
  }
  if (is.null(varied) || isFALSE(vcov)) {
    return(NextMethod())
  }
  names <- names(marginaleffects::get_coef(model))
  names <- names[!seq_along(names) %in% which(is.na(model$coefficients))]
  reason <- varied[["reason"]] %||% if (!isTRUE(vcov %||% TRUE)) lacking_covariance
  covariance <- if (is.null(reason)) {
    warn_of_infinite_variances(model)
    units <- rep(c(1, varied$unit), c(sum(!is.na(model$coefficients)), length(varied$levels)))
    joint_covariance(model) / outer(units, units)
  } else {
    warn_of_unknown_errors(
      reason, ", or ask for slopes or differences of regressors with `type = \"link\"`"
    )
    NA_real_
  }
  matrix(covariance, length(names), length(names), dimnames = list(names, names))
}
