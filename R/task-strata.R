# The strata of a conditional model, and the probabilities within them.

# The most rows times events in a stratum that has several of each outcome.
most_stratum_states <- 2e6

# Sorted groups, with each one's number of `events`, and whether it `is_informative`. `label` says
# which stratum a row is in.
counted_strata <- function(codes, y, used, label) {
  strata <- sorted_groups(codes, used)
  sizes <- strata$sizes
  if (!is.null(used)) y[-used] <- 0
  strata$events <- sums_by_code(list(codes), max(strata$codes), y, NULL)[[1L]][strata$codes]
  rarer <- pmin(strata$events, sizes - strata$events)
  for (k in utils::head(which(rarer > 1 & rarer * sizes > most_stratum_states), 1L)) {
    stop(new_condition(c("fastirls_limit", "fastirls_input", "error"), paste0(
      "The stratum of ", label(strata$rows[[first_in_groups(strata)[[k]]]]), " has ",
      with_commas(sizes[[k]]), " rows and ", with_commas(strata$events[[k]]), " events, which is ",
      "too large: the limit is ", with_commas(most_stratum_states), " for the rows times the ",
      "rarer outcome. Strata so long need no conditioning: use fastglm() with the binomial family ",
      "and `absorb = ~ set`."
    )))
  }
  c(strata, list(is_informative = rarer > 0))
}

# Each row's probability of an event, given the number in its stratum; NA for a row that is in none.
stratum_probabilities <- function(eta, y, strata, threads) {
  groups <- some_groups(strata, strata$is_informative)
  task <- list(
    design = without_intercept(intercept_design(length(y))), threads = threads,
    response = list(y = y, offset = eta), family = describe_family(gaussian()), totals = list()
  )
  found <- if (length(groups$rows) > 0L) {
    engine_strata(grouped_task(task, groups), numeric())$probabilities
  }
  if (is_every_row(groups$rows, length(y))) {
    return(found)
  }
  all <- if (length(strata$rows) == length(y)) y else replace(y * NA, strata$rows, y[strata$rows])
  replace(all, groups$rows, found)
}

fitted_strata <- function(frame, task, method) {
  response <- task$response
  columns <- frame_strata(frame)
  for (x in columns) {
    remedy <- "Fill it in, or use `na.action = na.omit`."
    check_group_variable(x, "The stratum", response$row_names, remedy)
  }
  label <- function(row) row_label(row, response$row_names)
  codes <- stratum_codes(columns, task$design$rows)
  strata <- counted_strata(codes, response$y, response$used, label)
  if (!any(strata$is_informative)) {
    abort_input(
      "No rows are left to fit: no stratum has both an event and a row without one. Check the ",
      "response and the strata."
    )
  }
  if (method != "exact" && any(strata$events > 1)) {
    abort_input(
      "fastglm_conditional() cannot take `method = \"", method, "\"` when a stratum has several ",
      "events: it would be biased towards zero. Use \"exact\", which also takes weights."
    )
  }
  row <- first_varying(response$weights, strata)
  if (!is.na(row)) {
    abort_input(
      "`weights` vary within the stratum of ", label(row), ". A weight counts a whole stratum, so ",
      "give its rows the same one; for counts of subjects, repeat the rows."
    )
  }
  strata
}

# The first row whose value is not that of its group's first row, or NA.
first_varying <- function(x, groups) {
  if (is.null(x)) {
    return(NA)
  }
  x <- .subset(x, groups$rows)
  groups$rows[match(TRUE, x != rep.int(x[first_in_groups(groups)], groups$sizes))]
}

# Whether the strata, or the other columns, leave next to nothing of some standardised column.
may_be_aliased <- function(information, weight) {
  if (length(information) == 0L) {
    return(FALSE)
  }
  squares <- diagonal_of(information)
  if (!isTRUE(all(squares > 1e-12 * weight))) {
    return(TRUE)
  }
  min(eigen(information / sqrt(outer(squares, squares)), TRUE, only.values = TRUE)$values) < 1e-8
}

with_stratum_effects <- function(task) {
  count <- length(task$group_sizes)
  codes <- rep.int(seq_len(count), task$group_sizes)
  task$design$absorbed <- list(factors = list(list(codes = codes, count = count)), rank = count)
  with_family(task, binomial())
}

conditional_rows <- function(task, strata, parameters) {
  response <- task$response
  eta <- linear_predictor(task$design, parameters, task$threads)
  if (!is.null(response$offset)) eta <- eta + response$offset
  list(eta = eta, fitted = stratum_probabilities(eta, response$y, strata, task$threads))
}
