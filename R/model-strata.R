# The strata of a conditional model, and its response.

stratum_specials <- c("strata", "cluster")

# The `formula` without its terms strata() and cluster(), which are the `specials`. Those give the
# variables of the `strata` and of the `cluster`.
split_specials <- function(formula) {
  specials <- steps <- list()
  x <- formula[[length(formula)]]
  is_special <- function(x) is.call(x) && function_name(x) %in% stratum_specials
  # A sum is as deep on its left as it is long, which is too deep for recursion.
  while (length(x) == 3L && (is_call_to(x, "+") || is_call_to(x, "-"))) {
    if (is_call_to(x, "+") && is_special(x[[3L]])) {
      specials <- c(x[[3L]], specials)
    } else {
      steps[[length(steps) + 1L]] <- as.list(x)[-2L]
    }
    x <- x[[2L]]
  }
  if (is_special(x)) {
    specials <- c(x, specials)
    x <- 1
  }
  for (step in rev(steps)) x <- as.call(append(step, list(x), 1L))
  for (inner in Filter(is_special, if (any(stratum_specials %in% all.names(x))) formula_calls(x))) {
    abort_input(
      ticked(deparse1(inner)), " must be a term of its own, added with `+`. For a slope in each ",
      "group, write `x:factor(group)`."
    )
  }
  of <- function(name) Filter(function(x) function_name(x) == name, specials)
  list(
    formula = with_right_side(formula, x), specials = specials,
    strata = unlist(lapply(of("strata"), stratum_variables), recursive = FALSE),
    cluster = unlist(lapply(of("cluster"), function(x) as.list(x)[-1L]), recursive = FALSE)
  )
}

# survival's other arguments only change the labels.
stratum_variables <- function(call) {
  variables <- as.list(call)[-1L]
  keeps_missing <- isTRUE(try_on(variables[["na.group"]], NULL, baseenv()))
  variables[c("na.group", "shortlabel", "sep")] <- NULL
  if (length(variables) == 0L) abort_input("`strata()` needs a variable, as in `strata(set)`.")
  unname(if (keeps_missing) lapply(variables, function(x) call("addNA", x)) else variables)
}

with_specials <- function(formula, specials) {
  with_right_side(formula, sum_of(c(formula[[length(formula)]], specials)))
}

frame_strata <- function(frame) .subset(frame, startsWith(names(frame), "(strata "))

# Without strata, all the rows are one.
stratum_codes <- function(columns, rows) {
  if (length(columns) == 0L) rep.int(1L, rows) else group_codes(columns)$codes
}

# The two values of the response, the event's last. As in survival, they may be 1 and 2.
case_values <- function(y, used = NULL) {
  if (is.factor(y)) {
    return(levels(y))
  }
  ends <- summarise_values(used_rows(y, used), length(used %||% y))
  if (isTRUE(ends[["low"]] == 1 && ends[["high"]] == 2)) c(1, 2) else c(0, 1)
}

# 1 for an event, and 0 for none.
case_indicator <- function(y, values, label, row_names, used = NULL) {
  what <- paste("The response", ticked(label))
  remedy <- "Give 0 and 1, a logical or a factor of two levels, with a row for each subject."
  if (NCOL(y) != 1L || length(values) != 2L || !(is.factor(y) || is.numeric(y) || is.logical(y))) {
    abort_input(what, " must tell the events from the other rows. ", remedy)
  }
  cases <- if (is.character(values)) match(y, values) - 1 else as.double(unclass(y)) - values[[1L]]
  own <- used_rows(cases, used)
  found <- summarise_values(own, length(own))
  if (!isTRUE(found[["low"]] >= 0 && found[["high"]] <= 1 && found[["fraction"]] == 0)) {
    is_bad <- !own %in% c(0, 1, NA)
    check_rows(is_bad, used_rows(y, used), what, used_row_names(row_names, used), remedy)
  }
  cases
}

#' @export
read_response.fastirls_conditional_family <- function(family, frame, design, row_names) {
  y <- .subset2(frame, 1L)
  given <- frame_response(frame)
  weights <- plain_numbers(given$weights, "`weights`", design$rows)
  used <- rows_with_weight(weights)
  values <- if (is.atomic(y) && !is.character(y) && NCOL(y) == 1L) case_values(y, used)
  given$y <- case_indicator(y, values, names(frame)[[1L]], row_names, used)
  response <- prepare_response(given, unclass(family), names(frame)[[1L]], row_names, design)
  c(response, list(outcomes = values))
}
