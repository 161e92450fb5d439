# The engine "fastirls" of parsnip's linear, logistic, multinomial and Poisson regressions.

register_parsnip_engine <- function() {
  if ("fastirls" %in% parsnip::show_engines("linear_reg")$engine) {
    return(invisible())
  }
  for (model in names(parsnip_models)) {
    mode <- parsnip_models[[model]]$mode
    parsnip::set_model_engine(model, mode, "fastirls")
    parsnip::set_dependency(model, "fastirls", "fastirls", mode)
    # If `penalty` gave submodels, tune would fail on any grid that lacks it.
    for (name in names(parsnip_penalty)) {
      parsnip::set_model_arg(
        model, "fastirls", name, parsnip_penalty[[name]], list(pkg = "dials", fun = name), FALSE
      )
    }
    parsnip::set_fit(model, mode, "fastirls", list(
      interface = "formula", protect = c("formula", "data", "weights"),
      func = c(pkg = "fastirls", fun = "fastglm"),
      defaults = parsnip_models[[model]][-1L]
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

# Each one's mode, and its arguments for fastglm().
parsnip_models <- list(
  linear_reg = list(mode = "regression", family = "gaussian"),
  logistic_reg = list(mode = "classification", family = quote(stats::binomial)),
  multinom_reg = list(mode = "classification", family = "multinomial", .needs_penalty = TRUE),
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
    class = means(parsnip_classes),
    prob = means(function(p, object) tibble::as_tibble(parsnip_probabilities(p, object)))
  ))
}

# `p` is the probability of the second class, or has a column for each class that was fitted.
parsnip_classes <- function(p, object) {
  if (is.matrix(p)) colnames(p)[max.col(p, "first")] else unname(object$lvl[1L + (p >= 0.5)])
}

parsnip_probabilities <- function(p, object) {
  if (!is.matrix(p)) {
    return(setNames(list(1 - p, p), object$lvl))
  }
  lapply(setNames(nm = object$lvl), function(class) {
    unname(if (class %in% colnames(p)) p[, class] else 0 * p[, 1L])
  })
}

# The fit with exact solutions at these penalties. One that was saved without its data stays as it
# is, and the path's methods warn of a penalty that it lacks.
at_penalties <- function(object, penalty) {
  check_argument(
    is.numeric(penalty) && length(penalty) > 0L && all(is.finite(penalty) & penalty >= 0),
    "penalty", "finite numbers that are not negative"
  )
  refit <- engine_of(object$fit)[["refit"]]
  if (!is.null(refit) && !all(penalty %in% object$fit$lambda)) {
    object$fit <- do.call("fastglm_path", c(refit, list(lambda = penalty)))
  }
  object
}

# parsnip gives a fit the class of its engine's object, after an underscore.
# nolint start: object_name_linter.
#' @export
predict._fastirls_path <- function(object, new_data, type = NULL, opts = list(), penalty = NULL,
                                   ...) {
  if (!is.null(penalty)) {
    check_argument(is_number(penalty), "penalty", "one number. For several, use multi_predict()")
    object <- at_penalties(object, penalty)
    check_on_path(object$fit, penalty)
  }
  parsnip::predict.model_fit(object, new_data, type, opts, ...)
}

#' @rawNamespace S3method(parsnip::multi_predict, "_fastirls_path")
multi_predict._fastirls_path <- function(object, new_data, type = NULL, penalty = NULL, ...) {
  warn_unused(...)("multi_predict()")
  types <- if (object$spec$mode == "regression") "numeric" else c("class", "prob")
  type <- check_choice(type, types, "type")
  penalty <- penalty %||% object$fit$lambda
  object <- at_penalties(object, penalty)
  penalty <- sort(penalty)
  means <- parsnip::predict_raw(object, new_data, list(lambda = penalty, type = "response"))
  # By row and penalty, of which the second runs fastest.
  classes <- class_count(object$fit)
  means <- matrix(aperm(array(means, c(NROW(means), classes, length(penalty))), c(3L, 1L, 2L)),
                  ncol = classes, dimnames = list(NULL, if (classes > 1L) colnames(means)))
  if (classes == 1L) means <- c(means)
  columns <- switch(type,
    numeric = list(.pred = means),
    class = list(
      .pred_class = factor(parsnip_classes(means, object), object$lvl, ordered = object$ordered)
    ),
    prob = setNames(parsnip_probabilities(means, object), paste0(".pred_", object$lvl))
  )
  rows <- lapply(seq_len(NROW(means) / length(penalty)), function(row) {
    own <- lapply(columns, `[`, (row - 1L) * length(penalty) + seq_along(penalty))
    tibble::new_tibble(c(list(penalty = penalty), own), nrow = length(penalty))
  })
  tibble::tibble(.pred = rows)
}

#' @rawNamespace S3method(generics::tidy, "_fastirls_path")
tidy._fastirls_path <- function(x, ..., penalty = NULL) {
  if (is.null(penalty)) {
    return(tidy.fastirls_path(x$fit, ...))
  }
  tidy.fastirls_path(at_penalties(x, penalty)$fit, lambda = penalty, ...)
}
# nolint end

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
