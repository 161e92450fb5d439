# Penalised paths with absorbed factors, whose effects have no penalty.

# The engine centres the columns on an intercept. The effects take its place in the result.
with_intercept_column <- function(task) {
  design <- task$design
  task$design[c("terms", "names", "assign", "ids", "centred")] <- list(
    c(list(list()), design$terms), c("(Intercept)", design$names), c(0L, design$assign),
    c(0L, design$ids), TRUE
  )
  task
}

# The engine's path from the fit of the effects alone. Its `coefficients` are by lambda, for the
# columns and then the levels.
solve_absorbed_path <- function(task, penalty, control, lambda, report) {
  start <- run_engine(with_terms(task, integer()), engine_control(control))
  penalty$ridge_deviance <- null_deviance(task, control, TRUE)
  if (isTRUE(start$statistics[["deviance"]] <= 1e-9 * penalty$ridge_deviance)) {
    abort_input(
      "The absorbed effects fit the response perfectly, so there is no path. Absorb fewer or ",
      "coarser factors."
    )
  }
  effects <- start$effects$values
  result <- solve_path(task, penalty, control, lambda, 0L, report, effects)
  columns <- length(task$design$assign)
  result$coefficients <- matrix(0, columns + length(effects), length(result$deviance))
  result$coefficients[cbind(result$column, result$solution)] <- result$value
  entries <- c("column", "solution", "value")
  result[entries] <- lapply(result[entries], `[`, result$column > 1L & result$column <= columns)
  result$null_deviance <- penalty$ridge_deviance
  result$separated <- start$separation$rows
  result
}

# What sum_effects() needs. The `values` are zero, or NA for the levels that have no effect.
zero_effects <- function(task) {
  list(
    factors = lapply(task$design$absorbed$factors, `[`, c("count", "levels", "position")),
    values = ifelse(task$connections$identified, 0, NA), checks = task$connections$checks,
    rounds = task$perfect$rounds, rows_aside = task$perfect$count
  )
}

with_path_effects <- function(path, task, result) {
  if (result$separated > 0) {
    warn(
      "fastirls_separation", "The absorbed effects together separate ",
      with_commas(result$separated), " of the rows, so some effects are infinite and predictions ",
      "that need them are arbitrary. Absorb fewer or coarser factors."
    )
  }
  absorbed <- zero_effects(task)
  values <- absorbed$values + result$coefficients[-seq_along(task$design$assign), , drop = FALSE]
  first <- seq_len(absorbed$factors[[1L]]$count)
  values[first, ] <- values[first, ] + rep(result$coefficients[1L, ], each = length(first))
  engine <- path$engine
  path$engine[c("names", "assign", "column", "absorbed")] <- list(
    engine$names[-1L], engine$assign[-1L], engine$column - 1L,
    replace(absorbed, "values", list(values))
  )
  path
}

reweighted <- function(task, weights) {
  task$response[c("weights", "used")] <- list(weights, rows_with_weight(weights))
  new_task(task$design, task$response, task$family, task$threads)
}

# The `deviances` by lambda and fold, the `weights` of the rows that they are for, and how many rows
# are `unscored`. Each fold leaves its own perfectly fitted groups and connections, so it is a task
# of its own. A row is scored if the other folds give it a finite sum of effects.
validate_absorbed <- function(task, penalty, settings, lambda, report) {
  prior <- task$response$weights %||% rep(1, task$design$rows)
  places <- row_places(task$design$absorbed$factors)
  labels <- settings$folds$labels
  held_out <- lapply(seq_along(labels), function(k) which(settings$folds$codes == k & prior > 0))
  deviances <- matrix(NaN, length(lambda), length(labels))
  weights <- numeric(length(labels))
  scores <- no_scores(length(prior), length(lambda), length(labels), settings$scoring)
  unscored <- 0
  separated <- NULL
  for (k in which(lengths(held_out) > 0L)) {
    rest <- reweighted(task, replace(prior, held_out[[k]], 0))
    rest <- naming_fold(labels[[k]], suppressMessages(settings$absorbing(rest)))
    rest$design <- task$design
    sums <- sum_effects(zero_effects(rest), lapply(places, `[`, held_out[[k]]))
    rows <- held_out[[k]][is.finite(sums)]
    unscored <- unscored + length(held_out[[k]]) - length(rows)
    weights[[k]] <- sum(prior[rows])
    if (length(rows) == 0L) next
    own_report <- if (!is.null(report)) function(fold, ...) report(k, ...)
    result <- naming_fold(
      labels[[k]], solve_absorbed_path(rest, penalty, settings$control, lambda, own_report)
    )
    if (result$separated > 0) separated <- c(separated, k)
    scored <- reweighted(task, replace(numeric(length(prior)), rows, prior[rows]))
    deviances[seq_along(result$deviance), k] <- engine_deviances(scored, result$coefficients)
    if (!settings$scoring$is_asked) next
    coefficients <- function(block) result$coefficients[, block, drop = FALSE]
    own <- score_fold(task, rows, coefficients, length(result$deviance), settings$scoring)
    scores <- with_fold_scores(scores, k, rows, own)
  }
  report_absorbed_folds(weights, unscored, labels[separated])
  list(deviances = deviances, weights = weights, scores = scores, unscored = unscored)
}

naming_fold <- function(label, code) {
  withCallingHandlers(code, fastirls_input = function(e) {
    e$message <- paste0("Without the rows of fold ", label, ": ", conditionMessage(e))
    stop(e)
  })
}

report_absorbed_folds <- function(weights, unscored, separated) {
  if (sum(weights > 0) < 2L) {
    abort_input(
      "The held-out rows cannot be predicted: the other folds give their absorbed levels no ",
      "finite effects. Give `folds` that spread the rows of each level over several folds."
    )
  }
  if (unscored > 0) message(describe_unscored(unscored))
  if (length(separated) > 0L) {
    warn(
      "fastirls_separation", "Without the rows of fold ", separated[[1L]], " the absorbed effects ",
      "together separate some rows, so the validation curve may rest on arbitrary predictions. ",
      "Absorb fewer or coarser factors, or use more folds."
    )
  }
}

describe_unscored <- function(rows) {
  paste0(
    "Cross-validation leaves out ", with_commas(rows), ngettext(rows, " row", " rows"),
    " whose absorbed levels the other folds lack, fit perfectly or do not connect."
  )
}

# The sums of the effects of a new frame's rows, by row and lambda.
new_path_effects <- function(path, frame, lambda) {
  values <- engine_of(path)$absorbed$values
  # These sums are zero, but for the rows whose sum is NA or infinite at every lambda.
  rows <- new_row_effects(path, frame, 0 * values[, 1L])
  ends <- interpolation(path, lambda)
  values <- sweep(values[, ends$above, drop = FALSE], 2L, 1 - ends$share, "*") +
    sweep(values[, ends$below, drop = FALSE], 2L, ends$share, "*")
  total <- Reduce(`+`, lapply(rows$places, function(own) values[own, , drop = FALSE]))
  replace(total, is.na(total), 0) + rows$sums
}

absorbed_notes <- function(engine) {
  facts <- absorbed_facts(engine$absorbed)
  counts <- paste0(names(facts$levels), " (", with_commas(facts$levels), ")")
  c(
    paste("Absorbed levels:", toString(counts)),
    if (facts$rows_aside > 0L) describe_perfect_groups(facts$rows_aside, facts$groups_aside),
    if (isTRUE(engine$unscored > 0)) describe_unscored(engine$unscored)
  )
}
