# A task is all that the engine needs for a fit: a family's description, a design, totals over the
# response, a thread count, and the rows. These are in `response`, or out of memory behind `pieces`.
new_task <- function(design, response, family, threads, totals = NULL) {
  faults <- NULL
  if (!family$native) {
    faults <- new.env(parent = emptyenv())
    family$evaluate <- foreign_evaluator(family, response, faults)
  }
  list(
    design = design, response = response, family = family, threads = threads, faults = faults,
    totals = totals %||% complete_totals(additive_totals(response), family)
  )
}

# The same task with only some terms, given by their numbers.
with_terms <- function(task, ids) {
  task$design <- subset_design(task$design, ids)
  task
}

with_family <- function(task, family) {
  task$family <- describe_family(family)
  task
}

# Gives a task whose rows are out of memory the function through which the engine sweeps them.
connected <- function(task) {
  if (!is.null(task[["pieces"]])) {
    model <- list(family = task$family, ids = task$design$ids, scaling = task$design$scaling)
    # A native family needs its object only to name itself in errors, which came before any sweep.
    if (task$family$native) model$family$object <- task$family$object[c("family", "linkfun")]
    task$sweep <- function(request) task$pieces("sweep", model, request)
  }
  task
}

engine_control <- function(control, report = NULL, firth = FALSE, check_separation = TRUE,
                           lagged = TRUE) {
  list(
    epsilon = control$epsilon, maxit = control$maxit, newton = control$algorithm == "newton",
    by_coefficients = control$criterion == "coefficients", method = match(control$solver, solvers),
    firth = firth, check_separation = check_separation, lagged = lagged, report = report
  )
}

# The engine's result, or NULL if `optional` and no coefficients are valid. `held` is NA except for
# coefficients that are not to be estimated.
run_engine <- function(task, settings, start = NULL, held = NULL, keep_rows = FALSE,
                       optional = FALSE) {
  result <- engine_fit(connected(task), settings, start, held, keep_rows, task$response$row_names)
  if (is.character(result)) {
    if (!(optional && result == "no_valid_start")) explain_failure(task, result)
    return(NULL)
  }
  if (!result$converged && !is.null(task$faults$message)) abort_input(task$faults$message)
  result$exhausted <- result$iterations >= settings$maxit
  result
}

explain_failure <- function(task, failure) {
  if (failure == "out_of_memory") {
    abort_limit(
      "There is not enough memory for a design of ", with_commas(length(task$design$assign)),
      " columns. Use fewer terms or fewer `threads`."
    )
  }
  if (!is.null(task[["check_data"]])) task$check_data()
  if (!is.null(task$faults$message)) abort_input(task$faults$message)
  if (failure == "not_finite") {
    abort_input(
      "The fit's sums overflow: the predictors, their products, the weights or the response are ",
      "too large. Rescale them."
    )
  }
  abort_input(
    "no valid set of coefficients has been found: none puts every mean inside the range of the ",
    task$family$object$family, " family with this link. Add an intercept, check the offset, or ",
    "choose another link."
  )
}

# Finite predictors cost nothing to confirm; only a failed fit looks for the value at fault.
check_frame_finite <- function(frame) {
  pattern <- attr(attr(frame, "terms"), "factors")
  row_names <- attr(frame, "row.names")
  for (j in if (length(pattern) > 0L) which(rowSums(pattern) > 0)) {
    x <- frame[[j]]
    what <- paste("The predictor", ticked(names(frame)[[j]]))
    if (is.character(x)) x <- factor(x)
    check_finite(x, what, row_names)
  }
}

check_start <- function(start, design, response) {
  if (is.null(start)) {
    return(NULL)
  }
  columns <- length(design$assign)
  if (!is.numeric(start) || length(start) != columns || !all(is.finite(start))) {
    abort_input(
      "length of 'start' should equal ", columns, ", with a finite number for each of ",
      toString(design$names, width = 200), ". Correct `start`, or leave it out."
    )
  }
  if (is.null(response$etastart)) as.double(start)
}

# The null model is the intercept, if there is one, and the offset.
null_deviance <- function(task, control, intercept) {
  task <- with_terms(task, 0L)
  if (!intercept) {
    return(engine_statistics(connected(task), numeric(), FALSE, FALSE)[["deviance"]])
  }
  null <- run_engine(
    without_likelihood(task), engine_control(control, check_separation = FALSE), null_start(task),
    optional = TRUE
  )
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
  if (family$name %in% c("poisson", "negative_binomial") && native_links[[family$link]] == "log") {
    at_zero <- engine_statistics(connected(with_family(task, poisson())), 0, FALSE, FALSE)
    start <- log(task$totals$weighted_y / at_zero[["size"]])
    if (is.finite(start)) start
  }
}

# For a fit whose AIC nobody will read.
without_likelihood <- function(task) {
  task$family$has_likelihood <- FALSE
  task
}

# Runs the engine for a user's own fit, with tracing, progress and warnings.
run_fit <- function(task, control, start = NULL, firth = FALSE, ...) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  settings <- engine_control(control, iteration_reporter(control$trace, progress), firth, ...)
  result <- run_engine(task, settings, start, keep_rows = is.null(task[["pieces"]]))
  close_progress(progress)
  names(result$coefficients) <- if (any(nzchar(task$design$names))) task$design$names
  result$infinite <- infinite_estimates(result)
  warn_about_fit(result, if (!firth) extreme_means(result$statistics, task$family$object))
  result
}

infinite_estimates <- function(result) {
  if (all(result$infinite == 0)) {
    return(numeric())
  }
  which <- which(result$infinite != 0)
  names <- names(result$coefficients)[which] %||% character(length(which))
  setNames(result$infinite[which] * Inf, ifelse(nzchar(names), names, paste("column", which)))
}

describe_infinite <- function(infinite) {
  shown <- utils::head(infinite, 20L)
  more <- length(infinite) - length(shown)
  paste0(
    paste0("`", names(shown), "` (", ifelse(shown > 0, "+Inf", "-Inf"), ")", collapse = ", "),
    if (more > 0L) paste(" and", more, "more")
  )
}

extreme_means <- function(statistics, family) {
  low <- statistics[["lowest_mu"]] < 10 * .Machine$double.eps
  high <- statistics[["highest_mu"]] > 1 - 10 * .Machine$double.eps
  if (family$family == "binomial" && (low || high)) {
    "fitted probabilities numerically 0 or 1 occurred"
  } else if (family$family == "poisson" && low) {
    "fitted rates numerically 0 occurred"
  }
}

warn_about_fit <- function(result, extreme) {
  separated <- length(result$infinite) > 0L
  if (separated) {
    warning(new_condition(c("fastirls_separation", "warning"), infinite = result$infinite, paste0(
      "separation: the estimates of ", describe_infinite(result$infinite), " are infinite",
      if (!is.null(extreme)) paste0(", and ", extreme), ". The values and standard errors shown ",
      "for them mean nothing. Merge or remove those terms, or use `firth = TRUE` in a binomial or ",
      "Poisson model."
    )))
  }
  warn_unless_converged(result)
  if (result$boundary) {
    warn(
      "fastirls_convergence", "algorithm stopped at boundary value: some fitted means are at the ",
      "end of their range, where standard errors and tests do not hold."
    )
  }
  if (!separated && !is.null(extreme)) warn("fastirls_convergence", extreme)
  if (!separated && !result$boundary && result$factor_error > 1e-6) {
    warn(
      "fastirls_limit", "The design is so ill conditioned that Cholesky's method kept only about ",
      max(0, floor(-log10(result$factor_error))), " digits. Use `solver = \"qr\"`."
    )
  }
}

warn_unless_converged <- function(result) {
  if (result$converged) {
    return(invisible())
  }
  advice <- if (result$boundary) {
    "There may be no solution with every mean inside its range: try another link."
  } else if (result$exhausted) {
    "Raise `maxit`, or give `start`."
  } else {
    "No further step improves the fit: give `start`, or simplify the model."
  }
  warn(
    "fastirls_convergence", "algorithm did not converge in ", result$iterations, " iterations. ",
    advice
  )
}
