# The null model is the intercept, if there is one, and the offset.
null_deviance <- function(task, control, intercept) {
  task$design <- if (is.null(task$design[["absorbed"]])) {
    subset_design(task$design, 0L)
  } else {
    intercept_design(task$design$rows)
  }
  if (!intercept) {
    return(engine_statistics(connected(task), numeric())[["deviance"]])
  }
  start <- null_start(task)
  if (!is.null(start) && task$family$name == "poisson") {
    found <- engine_statistics(connected(task), start)
    if (isTRUE(abs(found[["size"]] / task$totals$weighted_y - 1) < 1e-10)) {
      return(found[["deviance"]])
    }
  }
  settings <- engine_control(control, diagnose = FALSE)
  null <- if_any_valid(run_engine(without_likelihood(task), settings, start))
  if (!isTRUE(null$converged)) {
    warn(
      "fastirls_convergence",
      "fitting to calculate the null deviance did not converge -- increase 'maxit'?"
    )
  }
  null$statistics[["deviance"]] %||% NA_real_
}

# For counts with a log link, the intercept that makes the means add up to the responses is at or
# near the optimum. Under the Poisson variance, a sweep's `size` is the sum of the means.
null_start <- function(task) {
  family <- task$family
  if (family$name %in% c("poisson", "negative_binomial") && family$link == "log") {
    at_zero <- engine_statistics(connected(with_family(task, poisson())), 0)
    start <- log(task$totals$weighted_y / at_zero[["size"]])
    if (is.finite(start)) start
  }
}
