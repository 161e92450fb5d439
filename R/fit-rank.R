# A column that is aliased only by rounding.
#
# A time stamp varies in its seventh digit or later. Its products with polynomial contrasts, or with
# another such number, can then be too nearly dependent to tell apart. If the model has the term's
# margin, centring that number changes no span, and so shows the true rank. A source cannot be
# centred, and is warned of on suspicion.

warn_of_short_rank <- function(fit, model, task, control) {
  in_memory <- is.null(task[["pieces"]])
  ends_of <- function(x, name) {
    values <- if (in_memory) used_rows(x, task$response$used) else model$stand_ins[[name]]
    if (length(values) > 0L) range(unclass(values))
  }
  far <- far_variables(task$design, model$terms, ends_of)
  if (length(far$names) == 0L) {
    return(invisible())
  }
  loss <- if (in_memory) {
    task$design$terms <- far$terms
    settings <- engine_control(replace(control, "maxit", 1), diagnose = FALSE)
    centred <- if_any_valid(run_engine(without_likelihood(task), settings))
    rank <- if (!is.null(centred)) rank_of(centred, task)
    if (isTRUE(rank > fit$rank)) paste0("has rank ", rank, ", but rounding has left it ", fit$rank)
  } else if (anyNA(fit$coefficients[task$design$assign %in% far$fragile])) {
    "has aliased columns of which rounding may be the only cause"
  }
  if (!is.null(loss)) {
    warn(
      "fastirls_limit", "The design ", loss, ". ", ticked(far$names), " varies too little about ",
      "its mean to be in an interaction: subtract that mean from it."
    )
  }
}

# The `names` of the numbers in interactions that are far from zero, and the design's `terms` with
# those centred. The `fragile` terms multiply them by more than indicators.
far_variables <- function(design, terms, ends_of) {
  has <- attr(terms, "factors") > 0L
  far <- list(names = character(), terms = design$terms, fragile = integer())
  is_indicators <- function(part) is.list(part) && is.null(part$contrast)
  for (k in which(vapply(design$terms, is.list, NA) & lengths(design$terms) > 1L)) {
    id <- design$ids[[k]]
    members <- which(has[, id])
    for (v in seq_along(members)) {
      x <- design$terms[[k]][[v]]
      name <- rownames(has)[[members[[v]]]]
      has_margin <- any(colSums(has != replace(has[, id], members[[v]], FALSE)) == 0L)
      ends <- if (!is.list(x) && NCOL(x) == 1L && has_margin) as.double(ends_of(x, name))
      if (length(ends) == 0L || abs(ends[[1L]]) < 1e3 * diff(ends)) next
      far$terms[[k]][[v]] <- as.double(unclass(x)) - ends[[1L]]
      far$names <- union(far$names, name)
      if (!all(vapply(design$terms[[k]][-v], is_indicators, NA))) far$fragile <- c(far$fragile, id)
    }
  }
  far
}
