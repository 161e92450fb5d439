# The task of a likelihood of several linear predictors, and its maximum.

# One of a design's `parts` on a task's rows: the `task` of its columns alone, with their `names`,
# `assign` and `sizes`, and which are `aliased` among the rows that have weight.
new_part <- function(task, part) {
  if (length(part$ids) == 0L) {
    abort_input("Each part of the model needs a coefficient. Add an intercept or a predictor.")
  }
  task$design <- select_terms(task$design, part$ids)
  found <- explaining_failure(task, engine_columns(connected(task), engine_control(the$control)))
  warn_of_doubtful_rank(found)
  c(found, part[c("ids", "numbers")], task$design[c("names", "assign")], list(task = task))
}

# See Likelihood in src/models/likelihood.h.
new_likelihood <- function(kind, largest, link = "logit", theta = Inf) {
  list(kind = kind, largest = largest, link = link, theta = theta, barrier = 0)
}

# Its parameters are the coefficients of each part in turn, and then some `auxiliary` ones. Those of
# an ordinal model are its thresholds, which stand for its intercept.
likelihood_task <- function(task, parts, likelihood, auxiliary = 0L) {
  is_ordinal <- likelihood$kind == "ordinal"
  own <- if (is_ordinal) -1L else TRUE
  ids <- aliased <- sizes <- NULL
  for (part in parts) {
    ids <- c(ids, part$ids[!part$ids %in% ids])
    aliased <- c(aliased, part$aliased[own])
    sizes <- c(sizes, part$sizes[own])
  }
  design <- task$design <- select_terms(task$design, c(ids[ids == 0L], ids[ids != 0L]))
  columns <- lapply(parts, function(part) term_columns(design, part$ids)[own])
  all <- unlist(columns)
  count <- length(all) + auxiliary
  if (count > column_limit()) abort_too_wide("The model, in all its parts,", count)
  last <- cumsum(lengths(columns))
  first <- last - lengths(columns) + 1L
  scaling <- list(
    centre = c(design$scaling$centre[all], numeric(auxiliary)),
    scale = c(design$scaling$scale[all], rep(1, auxiliary)),
    # See Intercept in src/design/design.h.
    intercepts = unname(if (is_ordinal) {
      rbind(last + seq_len(auxiliary), first, last, -1)
    } else {
      rbind(first, first, last, 1)
    })
  )
  task <- with_predictors(task, list(
    columns = unname(columns), auxiliary = auxiliary, scaling = scaling, is_coded = is_ordinal,
    shifts = if (is_ordinal) c(-1L, -2L) else integer(auxiliary)
  ))
  c(task, list(
    likelihood = likelihood, parts = parts,
    aliased = c(aliased, logical(auxiliary)), sizes = c(sizes, rep(1, auxiliary))
  ))
}

# See PredictorLayout in src/design/multi_design.h.
with_predictors <- function(task, predictors) {
  if (isTRUE(predictors$is_coded)) predictors$codes <- task[["response"]]$y
  task$design$predictors <- predictors
  task
}

# The maximum from one start, at whose values the `fixed` parameters stay; or NULL if the start is
# not valid. Aliased `parameters` are NA, and the `covariance` is that of the standardised ones. If
# the maximum seems to be at infinity, `infinite` has the sign of each parameter that runs there.
find_maximum <- function(task, start, control, fixed = FALSE, with_covariance = TRUE) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  settings <- engine_control(control, iteration_reporter(control$trace, progress))
  from <- function(start, barrier = 0, maxit = settings$maxit) {
    settings$maxit <- min(settings$maxit, maxit)
    task$likelihood$barrier <- barrier
    start <- replace(start, is.na(start) | task$aliased, 0)
    if_any_valid(explaining_failure(task, engine_maximum(
      connected(task), settings, start, replace(start, !(fixed | task$aliased), NA),
      with_covariance
    )))
  }
  has_boundary <- task$likelihood$link == "log"
  found <- from(start, maxit = if (has_boundary) 6L else Inf)
  if (is.null(found)) {
    return(NULL)
  }
  if (!found$converged && has_boundary) found <- at_boundary(found, start, from)
  found$parameters[task$aliased] <- NA
  direction <- found$divergent_direction
  moves <- abs(direction) * task$sizes
  found$infinite <- if (length(moves) > 0L) sign(direction) * (moves > 1e-3 * max(moves))
  found$infinite <- found$infinite %||% numeric(length(start))
  found
}

# Under the log link the maximum can have probabilities of 1, where Newton's method stalls. So a fit
# that is slow approaches its maximum from inside, under a barrier that is lowered by steps. That is
# on the boundary if it is no maximum without the barrier.
at_boundary <- function(stalled, start, from) {
  found <- replace(stalled, "parameters", list(start))
  for (barrier in 10^-c(2, 4, 6, 8, 10)) {
    lower <- from(found$parameters, barrier)
    if (is.null(lower)) {
      return(stalled)
    }
    found <- replace(lower, "iterations", found$iterations + lower$iterations)
  }
  found$boundary <- found$converged && !isTRUE(from(found$parameters, maxit = 2L)$converged)
  if (is_higher(stalled, found)) from(stalled$parameters) else found
}

# By more than two searches for one maximum can differ.
is_higher <- function(found, than) {
  isTRUE(found$likelihood - than$likelihood > 1e-9 * abs(than$likelihood))
}

# The highest of the maxima from several starts.
best_maximum <- function(task, starts, control, ...) {
  best <- NULL
  for (start in Filter(length, starts)) {
    found <- find_maximum(task, start, control, ...)
    if (is.null(best) || is_higher(found, best)) best <- found
    control$trace <- FALSE
  }
  best %||% abort_input(
    "The likelihood is zero at the starting values. Check the offset and `start`, or choose ",
    "another link."
  )
}

# A block is a likelihood's `task`, with the `places` of its parameters among those of a model, and
# the numbers of its `predictors` among the model's.
new_block <- function(task, places = seq_along(task$aliased), predictors = NULL) {
  layout <- task$design$predictors
  predictors <- predictors %||% seq_along(c(layout$columns, layout$shifts))
  list(task = task, places = places, predictors = predictors)
}

# What scored_rows() needs of a model. Only the parameters of the `whole` task have scores.
multi_plan <- function(whole, blocks, parameters, rows) {
  parameters <- replace(parameters, is.na(parameters), 0)
  blocks <- lapply(blocks, function(block) {
    list(model = sweep_model(block$task), at = parameters[block$places], to = block$predictors)
  })
  count <- length(new_block(whole)$predictors)
  structure(
    list(whole = sweep_model(whole), count = count, blocks = blocks, rows = rows),
    class = "fastirls_multi_plan"
  )
}

#' @export
scored_rows.fastirls_multi_plan <- function(plan, task) {
  scores <- matrix(0, task$design$rows, plan$count)
  for (block in plan$blocks) {
    own <- engine_predictor_scores(as_modelled(task, block$model), block$at)
    scores[, block$to] <- own[, seq_along(block$to)]
  }
  correction <- function(type) if (type == "HC1") plan$rows[["all"]] / plan$rows[["free"]] else 1
  list(
    design = as_modelled(task, plan$whole)$design, scores = scores,
    squares = function(type) scores * sqrt(correction(type))
  )
}
