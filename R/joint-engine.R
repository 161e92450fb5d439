# Models of several linear predictors, or of one with further constants: from their parts to a
# maximum of the likelihood. The models themselves are in joint-multinom.R and its neighbours.

# A part is one linear predictor's design, with its `aliased` columns, their `sizes` and an
# `offset`. `rows` is from joint_rows(); aliasing is among those that have weight.
new_part <- function(design, rows, offset = NULL) {
  if (length(design$assign) == 0L) {
    abort_input("Each part of the model needs a coefficient. Add an intercept or a predictor.")
  }
  task <- rows_task(design, rows)
  found <- explaining_failure(task, engine_columns(task, engine_control(the$control)))
  warn_of_doubtful_rank(found)
  c(found, list(design = design, offset = offset))
}

rows_task <- function(design, rows) {
  task <- new_task(design, rows$response, describe_family(gaussian()), rows$threads, rows$totals)
  task$check_data <- rows$check_data
  task
}

# The response `y` and the weights of a frame's rows, checked as those of any model are.
joint_rows <- function(frame, y, weights, control) {
  family <- describe_family(gaussian())
  response <- prepare_response(
    list(y = y, weights = weights), family, names(frame)[[1L]], frame_row_names(frame),
    list(rows = nrow(frame))
  )
  list(
    response = response, threads = resolve_threads(control$threads),
    totals = complete_totals(additive_totals(response), family),
    check_data = function() check_predictors(frame, attr(frame, "terms"), response)
  )
}

# `likelihood` is for model_from() in src/bind_joint.cpp, and `constants` counts its own parameters.
# The engine has one design for all the parts. Its parameters are a coefficient of every column for
# each part, and then the constants; ours are only those at `places`.
new_joint_task <- function(parts, rows, likelihood, constants = 0L) {
  shared <- shared_design(lapply(parts, `[[`, "design"))
  task <- rows_task(shared$design, rows)
  width <- length(shared$design$assign)
  task$size <- width * length(parts) + constants
  if (task$size > column_limit()) abort_too_wide("The model, in all its parts,", task$size)
  starts <- width * (seq_along(parts) - 1L)
  each <- function(name) unlist(lapply(parts, `[[`, name), use.names = FALSE)
  c(task, list(
    likelihood = likelihood, offsets = lapply(parts, `[[`, "offset"), parts = parts,
    places = c(
      unlist(Map(`+`, shared$columns, starts)), width * length(parts) + seq_len(constants)
    ),
    aliased = c(each("aliased"), logical(constants)), sizes = c(each("sizes"), rep(1, constants))
  ))
}

# One design with the terms of all, and each one's `columns` in it.
shared_design <- function(designs) {
  design <- designs[[1L]]
  keys <- function(x) {
    vapply(x$ids, function(id) paste(x$names[x$assign == id], collapse = "\n"), "")
  }
  own <- keys(design)
  design[c("assign", "ids")] <- list(match(design$assign, design$ids), seq_along(design$ids))
  columns <- lapply(designs, function(other) {
    unlist(Map(other$ids, other$terms, keys(other), f = function(id, term, key) {
      k <- Position(function(k) identical(design$terms[[k]], term), which(own == key))
      if (!is.na(k)) {
        return(which(design$assign == which(own == key)[[k]]))
      }
      own <<- c(own, key)
      added <- other$assign == id
      design$terms[[length(own)]] <<- term
      design$names <<- c(design$names, other$names[added])
      design$assign <<- c(design$assign, rep(length(own), sum(added)))
      which(design$assign == length(own))
    }))
  })
  design$centred <- all(vapply(designs, `[[`, NA, "centred"))
  list(design = design, columns = columns)
}

engine_parameters <- function(task, parameters) {
  replace(numeric(task$size), task$places, replace(parameters, is.na(parameters) | task$aliased, 0))
}

# The maximum from one start, at whose values the `fixed` parameters stay. Aliased ones are NA. If
# the maximum is at infinity, `infinite` has the sign of each parameter that runs there. NULL if the
# start is not valid.
climb_joint <- function(task, start, control, fixed = FALSE, with_covariance = TRUE) {
  progress <- new_progress(control$progress)
  on.exit(close_progress(progress))
  settings <- engine_control(control, iteration_reporter(control$trace, progress))
  is_fixed <- replace(rep(1L, task$size), task$places, as.integer(fixed | task$aliased))
  is_concave <- task$likelihood$kind %in% c("multinomial", "ordinal", "binary") &&
    !identical(task$likelihood$link, "cauchit")
  found <- if_any_valid(explaining_failure(task, engine_joint(
    task, settings, engine_parameters(task, start), is_fixed, !is_concave, with_covariance
  )))
  if (is.null(found)) {
    return(NULL)
  }
  found$parameters <- replace(found$parameters[task$places], task$aliased, NA)
  if (with_covariance) {
    found$covariance <- found$covariance[task$places, task$places, drop = FALSE]
    found$covariance[task$aliased, ] <- found$covariance[, task$aliased] <- NA
  }
  found$onward <- if (length(found$onward) > 0L) found$onward[task$places]
  found$infinite <- runaway_signs(found$onward, task$sizes)
  found
}

runaway_signs <- function(onward, sizes) {
  if (is.null(onward)) {
    return(numeric(length(sizes)))
  }
  moves <- abs(onward) * sizes
  sign(onward) * (moves > 1e-3 * max(moves))
}

# By more than two climbs to one maximum can differ.
is_higher <- function(found, than) {
  isTRUE(found$likelihood - than$likelihood > 1e-9 * abs(than$likelihood))
}

# The highest of the maxima from several starts.
best_climb <- function(task, starts, control, ...) {
  best <- NULL
  for (start in Filter(length, starts)) {
    found <- climb_joint(task, start, control, ...)
    if (is.null(best) || is_higher(found, best)) best <- found
    control$trace <- FALSE
  }
  best %||% abort_input(
    "The likelihood is zero at the starting values. Check the offset and `start`, or choose ",
    "another link."
  )
}

# Each row's score in the predictors and the constants, and from those in the parameters.
joint_scores <- function(task, parameters) {
  scores <- engine_joint_scores(task, engine_parameters(task, parameters))
  own <- Map(task$parts, seq_along(task$parts), f = function(part, k) {
    expand_design(part$design, scores[, k], task$threads)
  })
  cbind(do.call(cbind, own), scores[, -seq_along(task$parts), drop = FALSE])
}
