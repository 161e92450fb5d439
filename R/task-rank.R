# A rank that rounding may have changed.

# `result` is the engine's, which could not confirm the rank by pivoting.
warn_of_doubtful_rank <- function(result) {
  if (result$doubtful_rank) {
    warn(
      "fastirls_limit", "Some columns are so nearly dependent that rounding may have decided the ",
      "design's rank. Subtract their mean from times and other large numbers, use poly() for ",
      "powers, and give an ordered factor treatment contrasts in its interactions."
    )
  }
}

# A time stamp varies in its seventh digit or later. Its product with another such number can then
# have too few digits to tell it from its margins. If the model has those, centring the number
# changes no span, and so shows the true rank. A source cannot be centred, and is warned of on
# suspicion.
check_fit_rank <- function(fit, model, task, control) {
  check_rank(task, model$terms, is.na(fit$coefficients), fit$rank, model, function(task) {
    settings <- engine_control(replace(control, "maxit", 1), diagnose = FALSE)
    centred <- if_any_valid(run_engine(without_likelihood(task), settings))
    if (is.null(centred)) NA else rank_of(centred, task)
  })
}

# The same for a part from new_part(), which has these terms.
check_part_rank <- function(part, terms, model) {
  task <- part$task
  task$design$assign <- part$numbers[match(task$design$assign, part$ids)]
  task$design[c("ids", "scaling")] <- list(part$numbers, NULL)
  check_rank(task, terms, part$aliased, sum(!part$aliased), model, function(task) {
    sum(!engine_columns(task, engine_control(the$control))$aliased)
  })
}

check_rank <- function(task, terms, aliased, found, model, rank_of_task) {
  if (!is.null(task[["chunks"]])) {
    far <- far_variables(task$design, terms, function(x, name) model$stand_ins[[name]])
    if (any(aliased[task$design$assign %in% far$fragile])) {
      warn_of_far_variables(far, "has aliased columns of which rounding may be the only cause")
    }
    return(invisible())
  }
  far <- far_variables(task$design, terms, function(x, name) used_rows(x, task$response$used))
  task$design$terms <- far$terms
  rank <- if (length(far$names) > 0L) rank_of_task(task) else NA
  if (!is.na(rank) && rank != found) {
    warn_of_far_variables(far, paste("has rank", found, "by rounding, and", rank, "if centred"))
  }
}

warn_of_far_variables <- function(far, fault) {
  warn(
    "fastirls_limit", "The design ", fault, ". ", ticked(far$names), " varies too little about ",
    "its mean to be in an interaction: subtract that mean from it."
  )
}

# The `names` of the numbers in interactions that are far from zero, and the design's `terms` with
# those centred. The `fragile` terms multiply them by other numbers.
far_variables <- function(design, terms, values_of) {
  has <- attr(terms, "factors") > 0L
  far <- list(names = character(), terms = design$terms, fragile = integer())
  for (k in which(vapply(design$terms, is.list, NA) & lengths(design$terms) > 1L)) {
    id <- design$ids[[k]]
    members <- which(has[, id])
    for (v in seq_along(members)) {
      x <- design$terms[[k]][[v]]
      name <- rownames(has)[[members[[v]]]]
      has_margin <- any(colSums(has != replace(has[, id], members[[v]], FALSE)) == 0L)
      values <- if (!is.list(x) && NCOL(x) == 1L && has_margin) values_of(x, name)
      ends <- if (length(values) > 0L) as.double(range(unclass(values)))
      if (is.null(ends) || abs(ends[[1L]]) < 1e3 * diff(ends)) next
      far$terms[[k]][[v]] <- as.double(unclass(x)) - ends[[1L]]
      far$names <- union(far$names, name)
      if (!all(vapply(design$terms[[k]][-v], is.list, NA))) far$fragile <- c(far$fragile, id)
    }
  }
  far
}
