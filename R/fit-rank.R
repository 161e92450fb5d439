# A column that is aliased only by rounding.
#
# A time stamp varies in its seventh digit or later. Its products with polynomial contrasts, or with
# another such number, can then be too nearly dependent to tell apart. If the model has the term's
# margin, centring that number changes no span, and so shows the true rank.

warn_of_short_rank <- function(fit, model, task, control) {
  design <- task$design
  far <- if (is.null(task[["pieces"]])) far_variables(design, model$terms, task$response$used)
  if (length(far$names) == 0L) {
    return(invisible())
  }
  task$design$terms <- far$terms
  settings <- engine_control(replace(control, "maxit", 1), diagnose = FALSE)
  centred <- if_any_valid(run_engine(without_likelihood(task), settings))
  rank <- if (!is.null(centred)) rank_of(centred, task)
  if (isTRUE(rank > fit$rank)) {
    warn(
      "fastirls_limit", "The design has rank ", rank, ", but rounding has left it ", fit$rank,
      ", so this is not the whole model. ", ticked(far$names), " varies too little about its mean ",
      "to be in an interaction: subtract that mean from it."
    )
  }
}

# The `names` of the numbers in interactions that are far from zero, and the design's `terms` with
# those centred.
far_variables <- function(design, terms, used) {
  has <- attr(terms, "factors") > 0L
  far <- list(names = character(), terms = design$terms)
  for (k in which(vapply(design$terms, is.list, NA) & lengths(design$terms) > 1L)) {
    members <- which(has[, design$ids[[k]]])
    for (v in seq_along(members)) {
      x <- design$terms[[k]][[v]]
      margin <- replace(has[, design$ids[[k]]], members[[v]], FALSE)
      if (is.list(x) || NCOL(x) > 1L || !any(colSums(has != margin) == 0L)) next
      ends <- range(used_rows(as.double(unclass(x)), used))
      if (abs(ends[[1L]]) < 1e3 * diff(ends)) next
      far$terms[[k]][[v]] <- as.double(unclass(x)) - ends[[1L]]
      far$names <- union(far$names, rownames(has)[[members[[v]]]])
    }
  }
  far
}
