# What the analysis of deviance, single-term changes and profiles share: refits on the engine.

check_refittable <- function(fit, what) {
  need_rows(fit, what)
  check_likelihood(fit, what)
}

# The task of a fit, or of other rows or columns with its family.
fit_task <- function(fit, design = fit_design(fit), given = NULL) {
  if (is.null(design[["absorbed"]])) refuse_absorbed(fit, "This refit")
  given <- given %||% list(y = fit_response(fit), weights = fit_weights(fit), offset = fit$offset)
  family <- describe_family(fit$family)
  response <- suppressWarnings(prepare_response(given, family, "y", NULL, design))
  new_task(design, response, family, fit_threads(fit))
}

# The engine's result for a task, with its rank and deviance.
refit <- function(task, control, ...) {
  result <- run_engine(without_likelihood(task), engine_control(control, diagnose = FALSE), ...)
  warn_unless_converged(result)
  c(result, rank = rank_of(result, task), deviance = result$statistics[["deviance"]])
}

# Rao's score statistic for a larger design, from the working residuals and weights of a smaller
# fit: the sum of squares that the design explains in them.
rao_score <- function(design, rows, threads) {
  response <- list(y = rows$residuals, weights = rows$weights)
  task <- new_task(design, response, describe_family(gaussian()), threads)
  sum(times_weights(rows$weights, rows$residuals^2)) - refit(task, the$control)$deviance
}
