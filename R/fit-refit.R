# A fit's task made again, and refits on it. Tests, single-term changes and profiles use these.

check_refittable <- function(fit, what) {
  if (!is_cached(fit)) need_rows(fit, what)
  check_likelihood(fit, what)
}

is_cached <- function(fit) !is.null(.subset2(fit, "engine")[["cache"]])

# The task of a fit, with its `frame`. One on a cached source lasts until the `caller` returns.
fit_task <- function(fit, caller = parent.frame()) {
  if (!is_cached(fit)) {
    return(memory_task(fit))
  }
  task <- cached_task(fit, whole_terms(fit), caller)
  # A function or a constant of the formula may have changed since the fit.
  expected <- fit_size(fit)[["deviance"]]
  is_same <- task$totals$rows == engine_of(fit)$rows &&
    !isTRUE(abs(deviance_on(fit, task) - expected) > 1e-6 * (expected + 0.1))
  if (!is_same) abort_changed(NULL, "Refit it.")
  task
}

cached_task <- function(fit, terms, caller) {
  engine <- engine_of(fit)
  workers <- open_workers(engine$cache$source, engine$control, caller)
  setup <- c(list(call = fit$call, formula = terms), fitted_model(fit))
  withCallingHandlers(
    fastirls_cache = function(e) abort_no_rows(conditionMessage(e), " Then refit."),
    fastirls_reading = function(m) invokeRestart("muffleMessage"),
    {
      found <- source_model(workers, setup, engine$cache$na_action)
      with_fitted_effects(fit, c(found$task, found$model["frame"]))
    }
  )
}

# The fit without the terms of these labels, in the chosen `parts`. The result has the `rank` and
# the `deviance`.
refit_without <- function(fit, task, labels, parts = TRUE, ...) {
  own <- lapply(part_terms(fit), spelled_as_in, fit)
  kept <- lapply(own, seq_along)
  kept[parts] <- lapply(own[parts], function(x) which(!x %in% labels))
  refit_terms(fit, task, kept, ...)
}

# A GLM's refit, as the engine's result with its `rank`, `deviance` and `task`. Rows that are out of
# memory are not kept, but only what gives them again. A caller that `adds_missed` loss to the
# deviance needs no warning of it.
refit <- function(task, control, ..., keep_rows = FALSE, adds_missed = FALSE) {
  in_memory <- is.null(task[["chunks"]])
  settings <- engine_control(control, diagnose = FALSE)
  result <- run_engine(without_likelihood(task), settings, ..., keep_rows = keep_rows && in_memory)
  warn_unless_converged(result)
  if (!adds_missed) warn_about_capped_deviance(result)
  result$task <- task
  if (keep_rows && !in_memory) {
    task$working <- c(sweep_model(task), result[c("previous", "coefficients")])
    task$working$effects <- result$effects[c("values", "previous")]
    result$rows <- list(task = task, squares = result$lagged_pearson)
  }
  c(result, rank = rank_of(result, task), deviance = result$statistics[["deviance"]])
}

# Rao's score statistic for a larger design, from the working residuals and weights of a smaller
# fit: the sum of squares that the design explains in them. Without those `rows` it is NA.
rao_score <- function(design, rows, threads) {
  if (is.null(rows)) {
    return(NA)
  }
  family <- describe_family(gaussian())
  task <- if (is.null(rows[["task"]])) {
    new_task(design, list(y = rows$residuals, weights = rows$weights), family, threads)
  } else {
    rows$task$totals[c("null_mean", "null_eta")] <- 0
    replace(rows$task, c("design", "family"), list(design, family))
  }
  squares <- rows[["squares"]] %||% sum(times_weights(rows$weights, rows$residuals^2))
  squares - refit(task, the$control)$deviance
}

# A GLM's task on other rows or columns.
task_with <- function(fit, design, given = NULL) {
  if (is.null(design[["absorbed"]])) refuse_absorbed(fit, "This refit")
  given <- given %||% list(y = fit_response(fit), weights = fit_weights(fit), offset = fit$offset)
  family <- describe_family(fit$family)
  response <- suppressWarnings(prepare_response(given, family, "y", NULL, design))
  new_task(design, response, family, fit_threads(fit))
}

# What a model supplies for the above. The defaults are a GLM's.

# The `rank` and the `deviance`, which but for a GLM is minus twice the log-likelihood.
fit_size <- function(fit) {
  engine <- engine_of(fit)
  if (is.null(engine[["likelihood"]])) {
    return(c(rank = fit$rank, deviance = fit$deviance))
  }
  c(rank = engine$df, deviance = -2 * engine$likelihood)
}

# The `family` and the `contrasts` of its setup.
fitted_model <- function(fit) UseMethod("fitted_model")

#' @export
fitted_model.default <- function(fit) {
  list(family = describe_family(fit$family), contrasts = fit$contrasts)
}

# A task on a cache, with any absorbed or random effects.
with_fitted_effects <- function(fit, task) UseMethod("with_fitted_effects")

#' @export
with_fitted_effects.default <- function(fit, task) {
  if (is_absorbed(fit)) suppressMessages(absorbing_source(task, fit$call$absorb)) else task
}

memory_task <- function(fit) UseMethod("memory_task")

#' @export
memory_task.default <- function(fit) task_with(fit, fit_design(fit))

# The deviance of a task at the fit's estimates, or Inf if it has other parameters.
deviance_on <- function(fit, task) UseMethod("deviance_on")

#' @export
deviance_on.default <- function(fit, task) {
  effects <- engine_of(fit)$absorbed$values
  is_alike <- identical(task$design$names, c(character(), names(fit$coefficients))) &&
    length(task$design[["absorbed"]]$empty) == length(effects)
  values <- c(fit$coefficients, effects)
  values[is.na(values)] <- 0
  if (is_alike) engine_statistics(connected(task), values)[["deviance"]] else Inf
}

# `kept` has the numbers of some terms for each part.
refit_terms <- function(fit, task, kept, ...) UseMethod("refit_terms")

#' @export
refit_terms.default <- function(fit, task, kept, ...) {
  refit(with_terms(task, c(0L, kept[[1L]])), engine_of(fit)$control, ...)
}
