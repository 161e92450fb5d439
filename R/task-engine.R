# A task is all that the engine needs for a fit: a family's description, a design, totals over the
# response, a thread count, and the rows. These are in `response`, or out of memory behind `chunks`.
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

frame_task <- function(frame, design, family, threads) {
  response <- read_response(family, frame, design, frame_row_names(frame))
  task <- new_task(design, response, family, threads)
  task$check_data <- function() check_predictors(frame, attr(frame, "terms"), response)
  warn_about_response(task$totals, family)
  task
}

# The same task with only some terms, given by their numbers.
with_terms <- function(task, ids) {
  task$design <- subset_design(task$design, ids)
  task
}

# The same task, in which coefficient j can be fixed. Centring would mix a fixed intercept with the
# other coefficients.
with_fixed_coefficient <- function(task, j) {
  predictors <- task$design[["predictors"]]
  if (any(j %in% if (is.null(predictors)) 1L else predictors$scaling$intercepts[1L, ])) {
    task$design$centred <- FALSE
    if (!is.null(task$design[["scaling"]])) task$design$scaling$centre[] <- 0
    if (!is.null(predictors)) task$design$predictors$scaling$centre[] <- 0
  }
  task
}

with_family <- function(task, family) {
  task$family <- describe_family(family)
  task
}

# `estimator` is "likelihood" or "firth". Control in src/irls/problem.h explains the others.
engine_control <- function(control, report = NULL, estimator = "likelihood", diagnose = TRUE,
                           lagged = TRUE) {
  c(control, list(report = report, estimator = estimator, diagnose = diagnose, lagged = lagged))
}

# The engine's result. `fixed` is NA except for coefficients that are not to be estimated.
run_engine <- function(task, settings, start = NULL, fixed = NULL, keep_rows = FALSE) {
  start <- with_starting_effects(task, settings, start, fixed)
  result <- explaining_failure(
    task, engine_fit(connected(task), settings, start, fixed, keep_rows, task$response$row_names)
  )
  if (!result$converged) report_family_fault(task)
  if (keep_rows && !task$family$native) result$rows <- with_zero_weight_means(result$rows, task)
  c(result, estimator = settings$estimator, exhausted = result$iterations >= settings$maxit)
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

# For a fit whose AIC nobody will read.
without_likelihood <- function(task) {
  task$family$has_likelihood <- FALSE
  task
}

# The engine's result as the start of another fit to the same task.
restart_from <- function(result) {
  c(replace(result$coefficients, is.na(result$coefficients), 0), result$effects$values)
}

rank_of <- function(result, task) {
  sum(!is.na(result$coefficients), task$design[["absorbed"]]$rank)
}
