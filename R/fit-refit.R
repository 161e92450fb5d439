# What the analysis of deviance, single-term changes and profiles share: refits on the engine.

check_refittable <- function(fit, what) {
  if (!is_cached(fit)) need_rows(fit, what)
  check_likelihood(fit, what)
}

# What source_model() needs to make a fit's task again, with these terms.
refit_setup <- function(fit, terms) {
  engine <- engine_of(fit)
  setup <- list(call = fit$call, formula = terms)
  if (inherits(fit, "glm")) {
    return(c(setup, list(family = describe_family(fit$family), contrasts = fit$contrasts)))
  }
  family <- outcome_family(engine$kind, engine$options[["terms"]])
  c(setup, list(family = family, contrasts = merged_codings(engine$codings, "contrasts")))
}

# The task of a fit, or of other rows or columns with its family. One on a cached source lasts until
# the caller returns.
fit_task <- function(fit, design = fit_design(fit), given = NULL) {
  if (is_cached(fit) && missing(design)) {
    return(checked_cached_task(fit, parent.frame()))
  }
  if (is.null(design[["absorbed"]])) refuse_absorbed(fit, "This refit")
  given <- given %||% list(y = fit_response(fit), weights = fit_weights(fit), offset = fit$offset)
  family <- describe_family(fit$family)
  response <- suppressWarnings(prepare_response(given, family, "y", NULL, design))
  new_task(design, response, family, fit_threads(fit))
}

# The engine's result for a task, with its rank and deviance. Rows that are out of memory are not
# kept, but only what gives them again. A caller that `adds_missed` loss to the deviance needs no
# warning of it.
refit <- function(task, control, ..., keep_rows = FALSE, adds_missed = FALSE) {
  in_memory <- is.null(task[["chunks"]])
  settings <- engine_control(control, diagnose = FALSE)
  result <- run_engine(without_likelihood(task), settings, ..., keep_rows = keep_rows && in_memory)
  warn_unless_converged(result)
  if (!adds_missed) warn_about_capped_deviance(result)
  if (keep_rows && !in_memory) {
    task$working <- c(sweep_model(task), result[c("previous", "coefficients")])
    task$working$effects <- result$effects[c("values", "previous")]
    result$rows <- list(task = task, squares = result$lagged_pearson)
  }
  c(result, rank = rank_of(result, task), deviance = result$statistics[["deviance"]])
}

# Rao's score statistic for a larger design, from the working residuals and weights of a smaller
# fit: the sum of squares that the design explains in them.
rao_score <- function(design, rows, threads) {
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

is_cached <- function(fit) !is.null(.subset2(fit, "engine")[["cache"]])

# The task of a fit to a cached source, for these terms. It lasts as long as the call of `frame`.
cached_task <- function(fit, terms, frame) {
  engine <- engine_of(fit)
  workers <- open_workers(engine$cache$source, engine$control, frame)
  withCallingHandlers(
    fastirls_cache = function(e) abort_no_rows(conditionMessage(e), " Then refit."),
    fastirls_reading = function(m) invokeRestart("muffleMessage"),
    {
      found <- source_model(workers, refit_setup(fit, terms), engine$cache$na_action)
      task <- c(found$task, list(prototype = found$model$frame))
      if (is_absorbed(fit)) suppressMessages(absorbing_source(task, fit$call$absorb)) else task
    }
  )
}

# A function or a constant of the formula may have changed since the fit.
checked_cached_task <- function(fit, frame) {
  task <- cached_task(fit, fit$terms, frame)
  is_same <- identical(task$design$names, c(character(), names(fit$coefficients))) &&
    length(task$design[["absorbed"]]$empty) == length(engine_of(fit)$absorbed$values) && {
    coefficients <- c(fit$coefficients, engine_of(fit)$absorbed$values)
    coefficients[is.na(coefficients)] <- 0
    deviance <- engine_statistics(connected(task), coefficients)[["deviance"]]
    !isTRUE(abs(deviance - fit$deviance) > 1e-6 * (fit$deviance + 0.1))
  }
  if (!is_same || task$totals$rows != engine_of(fit)$rows) abort_changed(NULL, "Refit it.")
  task
}
