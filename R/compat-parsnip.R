# The engine "fastirls" of parsnip's linear, logistic and Poisson regressions.

register_parsnip_engine <- function() {
  if ("fastirls" %in% parsnip::show_engines("linear_reg")$engine) {
    return(invisible())
  }
  for (model in names(parsnip_models)) {
    mode <- parsnip_models[[model]]$mode
    parsnip::set_model_engine(model, mode, "fastirls")
    parsnip::set_dependency(model, "fastirls", "fastirls", mode)
    for (name in names(parsnip_penalty)) {
      parsnip::set_model_arg(
        model, "fastirls", name, parsnip_penalty[[name]], list(pkg = "dials", fun = name), FALSE
      )
    }
    parsnip::set_fit(model, mode, "fastirls", list(
      interface = "formula", protect = c("formula", "data", "weights"),
      func = c(pkg = "fastirls", fun = "fastglm"),
      defaults = list(family = parsnip_models[[model]]$family)
    ))
    parsnip::set_encoding(model, mode, "fastirls", list(
      predictor_indicators = "traditional", compute_intercept = TRUE, remove_intercept = TRUE,
      allow_sparse_x = FALSE
    ))
    predictions <- parsnip_predictions(mode)
    for (type in names(predictions)) {
      parsnip::set_pred(model, mode, "fastirls", type, predictions[[type]])
    }
  }
}

parsnip_models <- list(
  linear_reg = list(mode = "regression", family = "gaussian"),
  logistic_reg = list(mode = "classification", family = quote(stats::binomial)),
  poisson_reg = list(mode = "regression", family = quote(stats::poisson))
)

# Each type of prediction is a call of predict(), and a function that reshapes its result.
parsnip_predictions <- function(mode) {
  by_predict <- function(post, ...) {
    arguments <- list(object = quote(object$fit), newdata = quote(new_data), ...)
    list(pre = NULL, post = post, func = c(fun = "predict"), args = arguments)
  }
  means <- function(post) by_predict(post, type = "response")
  common <- list(
    raw = by_predict(NULL), conf_int = by_predict(parsnip_interval, type = "link", se.fit = TRUE)
  )
  if (mode == "regression") {
    return(c(common, list(numeric = means(NULL))))
  }
  c(common, list(
    class = means(function(p, object) unname(object$lvl[1L + (p >= 0.5)])),
    prob = means(function(p, object) tibble::as_tibble(setNames(list(1 - p, p), object$lvl)))
  ))
}

# An interval on the scale of the link, by Student's t as in parsnip's engine "glm". With two
# classes, each gets its own.
parsnip_interval <- function(link, object) {
  options <- object$spec$method$pred$conf_int$extras
  margin <- qt((1 + options$level) / 2, object$fit$df.residual) * link$se.fit
  ends <- lapply(c(-1, 1), function(side) object$fit$family$linkinv(link$fit + side * margin))
  limits <- list(
    .pred_lower = pmin(ends[[1L]], ends[[2L]]), .pred_upper = pmax(ends[[1L]], ends[[2L]])
  )
  if (object$spec$mode == "classification") {
    limits <- setNames(
      list(1 - limits[[2L]], 1 - limits[[1L]], limits[[1L]], limits[[2L]]),
      paste0(names(limits), "_", rep(object$lvl, each = 2L))
    )
  }
  if (isTRUE(options$std_error)) limits$.std_error <- link$se.fit
  tibble::as_tibble(limits)
}
