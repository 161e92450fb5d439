# From the arguments of fastglm_path() to the engine's penalty: a list of units, each a run of
# columns with a factor and limits. A unit is a column, or with `grouped` a term.

describe_penalty <- function(design, settings) {
  penalised <- design$assign > 0L
  if (!any(penalised)) {
    abort_input("The model has no columns to penalise. Add predictors, or use fastglm().")
  }
  assign <- design$assign[penalised]
  sizes <- if (settings$grouped) rle(assign)$lengths else rep(1L, length(assign))
  first <- cumsum(sizes) - sizes + 1L
  units <- list(
    term = settings$labels[assign[first]], what = if (settings$grouped) "term" else "column",
    column = replace(design$names[penalised][first], sizes > 1L, NA)
  )
  factors <- unit_values(settings$penalty_factor %||% 1, "penalty_factor", units, 1)
  check_argument(
    all(factors >= 0) && any(factors > 0 & factors < Inf), "penalty_factor",
    "zero or more, and positive and finite for some column"
  )
  # As in glmnet, an infinite factor counts as 1 in the rescaling.
  factors <- factors / mean(replace(factors, factors == Inf, 1))
  lower <- unit_values(settings$lower, "lower", units, -Inf)
  upper <- unit_values(settings$upper, "upper", units, Inf)
  check_argument(all(lower <= 0), "lower", "zero or less, since a path starts from zero")
  check_argument(all(upper >= 0), "upper", "zero or more, since a path starts from zero")
  margins <- settings$margins[assign[first]]
  places <- which(penalised)[first]
  is_tied <- sizes > 1L | places %in% c(unlist(margins), places[lengths(margins) > 0L])
  for (k in which(is_tied & (lower > -Inf | upper < Inf))) {
    abort_input(
      "With `grouped`, the term ", ticked(units$term[[k]]), " cannot have limits, since its ",
      "coefficients depend on its coding. Name only other terms in `lower` and `upper`."
    )
  }
  for (k in which(factors == Inf & places %in% unlist(margins[factors < Inf]))) {
    abort_input(
      "With `grouped`, ", ticked(units$term[[k]]), " cannot be left out while an interaction that ",
      "has it stays. Give that a `penalty_factor` of Inf too."
    )
  }
  list(
    intercept = !all(penalised), standardize = settings$standardize, alpha = settings$alpha,
    relative_ridge = settings$relative_ridge, ridge_deviance = 0, sizes = sizes, factors = factors,
    lower = lower, upper = upper, margins = margins, first = places,
    names = if (settings$grouped) units$term else units$column,
    nlambda = settings$nlambda, classes = 1L, saturated = 0, grouped = settings$grouped,
    columns = length(design$assign),
    early_stop = early_stop_rule(settings$family, any(lower == 0 | upper == 0))
  )
}

# See EarlyStopRule in src/paths/path.h. With a limit of zero, a path can gain nothing for several
# values of lambda and then gain again.
early_stop_rule <- function(family, has_zero_limit) {
  if (has_zero_limit) {
    return("never")
  }
  switch(family$object$family,
    gaussian = "relative",
    poisson = "window",
    "absolute"
  )
}

# A value for each unit: from one for all, one for each, or some by name.
unit_values <- function(x, name, units, default) {
  count <- length(units$term)
  check_argument(is.numeric(x) && !anyNA(x), name, "numbers, without NA")
  if (is.null(names(x)) || identical(names(x), units$column)) {
    check_argument(
      length(x) %in% c(1L, count), name,
      paste0(
        "one number, one for each of the ", with_commas(count), " ", units$what, "s (without the ",
        "intercept), or named; but it has ", length(x)
      )
    )
    return(rep_len(as.double(x), count))
  }
  known <- unique(c(units$term, na.omit(units$column)))
  unknown <- setdiff(names(x), known)
  if (length(unknown) > 0L) {
    abort_input(
      ticked(name), " names ", ticked(unknown), ", which is no ", units$what, " of the model. ",
      "Choose among ", toString(paste0("`", known, "`"), width = 400), "."
    )
  }
  place <- match(units$column, names(x))
  place[is.na(place)] <- match(units$term, names(x))[is.na(place)]
  replace(as.double(x[place]), is.na(place), default)
}

# For each term, the columns of the earlier terms that another coding of its factors would mix with
# it: those with the same numbers and some of its factors. Where such a margin is not in the model,
# an earlier term that contains it stands for it.
term_margins <- function(pattern, frame, design) {
  if (length(pattern) == 0L) {
    return(NULL)
  }
  categorical <- !column_kinds(.subset(frame, seq_len(nrow(pattern)))) %in% c("numeric", "other")
  has <- pattern > 0L
  numbers <- apply(has & !categorical, 2L, function(x) paste(which(x), collapse = " "))
  margins <- vector("list", length(numbers))
  for (k in which(colSums(pattern == 1L & categorical) > 0)) {
    earlier <- which(seq_along(numbers) < k & numbers == numbers[[k]])
    others <- has[, earlier, drop = FALSE]
    found <- earlier[colSums(others & !has[, k]) == 0]
    for (j in which(pattern[, k] == 1L & categorical)) {
      rest <- replace(has[, k], j, FALSE)
      is_fitted <- any(colSums(others != rest) == 0) || (!any(rest) && 0L %in% design$assign)
      if (!is_fitted) found <- c(found, utils::head(earlier[colSums(rest & !others) == 0], 1L))
    }
    margins[[k]] <- c(found, unlist(margins[found]))
  }
  lapply(margins, function(ids) which(design$assign %in% ids))
}
