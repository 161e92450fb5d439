# Absorbed factors: from `absorb` to a task, and from the engine's result to a fit.
#
# The task's design has no intercept, and `absorbed`: its `factors`, from the most levels to the
# fewest, and their `rank`. All that has a value for each level follows that order of the factors.

check_absorbable <- function(absorb, control, keep) {
  group_terms(absorb, "absorb")
  check_argument(!keep$x, "x", "FALSE when `absorb` is given, since the effects have no columns")
  check_argument(control$solver == "auto", "solver", "left out when `absorb` is given")
}

without_intercept <- function(design) subset_design(design, setdiff(design$ids, 0L))

with_absorbed <- function(design, factors, rank) {
  design <- c(without_intercept(design), design[c("contrasts", "xlevels")])
  design$absorbed <- list(factors = factors, rank = rank)
  design
}

# The task with its factors absorbed, and with no weight on the groups that they fit perfectly.
absorbing <- function(task, frame, absorb) {
  if (!is.null(task[["chunks"]])) {
    return(absorbing_source(task, absorb))
  }
  factors <- absorbed_factors(frame, absorb)
  response <- task$response
  aside <- effects_set_aside(factors, task$family, response)
  aside$count <- length(aside$rows)
  report_set_aside(aside, task$totals)
  if (aside$count > 0L) {
    aside$weights <- response$weights[aside$rows]
    response$weights <- weighted_rows(response$weights, NULL, task$design$rows, task$threads)
    overwrite_rows(response$weights, aside$rows, numeric(length(aside$rows)))
    if (!task$family$native) response$used <- rows_with_weight(response$weights)
  }
  connections <- find_connections(factors, response$weights)
  design <- with_absorbed(task$design, factors, connections$rank)
  absorbed <- new_task(design, response, task$family, task$threads)
  absorbed$check_data <- task$check_data
  c(absorbed, list(aside = aside, connections = connections))
}

report_set_aside <- function(aside, totals) {
  if (aside$count == totals$rows_with_weight) {
    abort_input(
      "No rows are left to fit: the absorbed effects fit them all perfectly, since the response ",
      "never varies within their groups. Absorb fewer or coarser factors."
    )
  }
  if (aside$count > 0L) message(describe_set_aside(aside$count, sum(aside$rounds != 0L)))
}

describe_set_aside <- function(rows, groups) {
  paste0(
    with_commas(rows), ngettext(rows, " row", " rows"), " in ", with_commas(groups),
    ngettext(groups, " absorbed group", " absorbed groups"), ngettext(rows, " is", " are"),
    " fitted perfectly (all zeros, or all ones) and set aside."
  )
}

# A start for the regressors alone is completed by the effects that suit it best. A refit with held
# coefficients does better from the response.
with_starting_effects <- function(task, settings, start, fixed) {
  if (is.null(task$design[["absorbed"]]) || length(start) != length(task$design$assign)) {
    return(start)
  }
  if (is.null(fixed) && length(start) > 0L) {
    settings[c("diagnose", "report", "parts")] <- list(FALSE, NULL, NULL)
    effects <- if_any_valid(run_engine(task, settings, fixed = start))$effects
    if (!is.null(effects)) c(start, effects$values)
  }
}

# The fit of an absorbing task, with what its methods need; CONTRIBUTING.md describes the fields.
as_absorbed_fit <- function(fit, task) {
  classes <- c("fastirls_absorbed", class(fit))
  fit <- unclass(fit)
  factors <- task$design$absorbed$factors
  found <- fit$engine$absorbed
  aside <- task$aside
  connections <- task$connections
  absorbed <- c(connections[c("rank", "exact", "checks")], list(
    factors = lapply(factors, `[`, c("count", "levels", "position")),
    values = with_reference_levels(found$values, factors, connections$shifts),
    projections = found$projections, coefficients = fit$coefficients, rounds = aside$rounds,
    rows_aside = aside$count, aside = aside$rows
  ))
  absorbed$values[!connections$identified] <- NA
  if (is_slim(fit)) absorbed$previous <- found$previous
  fit$engine$absorbed <- absorbed
  fit$method <- absorbed_method

  if (!is_slim(fit) && has_zero_weights(fit)) correct_zero_weight_rows(fit, task)
  class(fit) <- classes
  fit
}

# The engine has no effects for the rows without weight. The fit's own vectors are changed in place.
correct_zero_weight_rows <- function(fit, task) {
  aside <- task$aside
  zero_weight <- zero_weight_rows(task)
  sums <- sum_effects(fit$engine$absorbed, row_places(task$design$absorbed$factors, zero_weight))
  rows <- zero_weight[!is.finite(sums)]
  if (length(rows) > 0L) {
    eta <- sums[!is.finite(sums)]
    overwrite_rows(fit$linear.predictors, rows, eta)
    overwrite_rows(fit$fitted.values, rows, limiting_means(fit$family, eta))
    overwrite_rows(fit$residuals, rows, ifelse(is.na(eta), NA_real_, 0))
  }
  overwrite_rows(fit$prior.weights, aside$rows, rep_len(aside$weights %||% 1, length(aside$rows)))
}

limiting_means <- function(family, eta) {
  rep_len(family$linkinv(pmax(pmin(eta, .Machine$double.xmax), -.Machine$double.xmax)), length(eta))
}

# Other code refits through a fit's `method`, with only the regressors' columns.
absorbed_method <- as.function(
  alist(... = , stop("This refit would leave out the absorbed effects.", call. = FALSE)), baseenv()
)

# A `start` has no effects, so another minimum of an absorbing task in memory is given by its eta.
with_starting_eta <- function(minimum, task) {
  if (!is.null(task$design[["absorbed"]])) {
    if (is.null(task[["chunks"]])) {
      eta <- linear_predictor(task$design, minimum$start, task$threads)
      minimum$etastart <- eta + (task$response$offset %||% 0)
    }
    minimum$start <- minimum$start[seq_along(task$design$assign)]
  }
  minimum
}
