# The task of a model with absorbed factors.
#
# Its design has no intercept, and `absorbed`: its `factors`, from the most columns to the
# fewest, and their `rank`. All that has a value for each level follows that order of the factors.

without_intercept <- function(design) subset_design(design, setdiff(design$ids, 0L))

with_absorbed <- function(design, factors, rank) {
  design <- c(without_intercept(design), design[c("contrasts", "xlevels")])
  design$absorbed <- list(factors = factors, rank = rank)
  design
}

# The task with its factors absorbed, and with no weight on the groups that they fit perfectly.
absorbing <- function(task, frame, absorb) {
  factors <- absorbed_factors(frame, absorb)
  response <- task$response
  check_slope_values(factors, response$row_names, response$used)
  perfect <- perfect_groups(with_raw_slopes(factors), task$family, response, task$threads)
  perfect$splits <- if (any(is.finite(perfect$splits))) perfect$splits
  perfect$count <- length(perfect$rows)
  report_perfect_groups(perfect, task$totals)
  if (perfect$count > 0L) {
    perfect$weights <- response$weights[perfect$rows]
    weights <- response$weights %||% rep.int(1L, task$design$rows)
    weights[perfect$rows] <- 0L
    response$weights <- weights
    if (!task$family$native) response$used <- rows_with_weight(response$weights)
  }
  factors <- with_slope_bases(factors, response$weights, task$threads)
  connections <- find_connections(factors, response$weights, task$threads)
  design <- with_absorbed(task$design, factors, connections$rank)
  absorbed <- new_task(design, response, task$family, task$threads)
  absorbed$check_data <- task$check_data
  c(absorbed, list(perfect = perfect, connections = connections))
}

report_perfect_groups <- function(perfect, totals) {
  if (perfect$count == totals$rows_with_weight) {
    abort_input(
      "No rows are left to fit: the absorbed effects fit them all perfectly, since the response ",
      "never varies within their groups",
      if (!is.null(perfect[["splits"]])) ", or is separated by their slopes",
      ". Absorb fewer or coarser factors."
    )
  }
  if (perfect$count > 0L) {
    groups <- sum(perfect$rounds != 0L)
    message(describe_perfect_groups(perfect$count, groups, !is.null(perfect[["splits"]])))
  }
}

describe_perfect_groups <- function(rows, groups, by_slopes = FALSE) {
  paste0(
    with_commas(rows), ngettext(rows, " row", " rows"), " in ", with_commas(groups),
    ngettext(groups, " absorbed group", " absorbed groups"), ngettext(rows, " is", " are"),
    " fitted perfectly (all zeros, ",
    if (by_slopes) "all ones, or separated by a slope" else "or all ones", ") and set aside."
  )
}

# A start for the regressors alone is completed by the effects that suit it best. A refit with fixed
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
