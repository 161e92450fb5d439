# A fit with absorbed factors. See R/task-absorb.R for their task.

# The fit of an absorbing task, with what its methods need; CONTRIBUTING.md describes the fields.
as_absorbed_fit <- function(fit, task) {
  classes <- c("fastirls_absorbed", class(fit))
  fit <- unclass(fit)
  factors <- task$design$absorbed$factors
  found <- fit$engine$absorbed
  perfect <- task$perfect
  connections <- task$connections
  absorbed <- c(connections[c("rank", "exact", "checks")], list(
    factors = lapply(change_slopes(factors, function(slope) slope["basis"]), function(own) {
      own[intersect(c("count", "levels", "position", "slopes"), names(own))]
    }),
    values = with_reference_levels(found$values, factors, connections$shifts),
    projections = found$projections, coefficients = fit$coefficients, rounds = perfect$rounds,
    rows_aside = perfect$count, aside = perfect$rows
  ))
  absorbed$members <- connections[["members"]]
  absorbed$splits <- perfect[["splits"]]
  absorbed$values[!connections$identified] <- NA
  if (is_slim(fit)) absorbed$previous <- found$previous
  fit$engine$absorbed <- absorbed
  fit$method <- absorbed_method

  if (!is_slim(fit) && has_zero_weights(fit)) correct_zero_weight_rows(fit, task)
  if (!is_slim(fit) && perfect$count > 0L) fit$prior.weights <- given_weights(task)
  class(fit) <- classes
  fit
}

# With T rows for each effect, a binary model's coefficients are too large by about 1 / T, however
# many the groups are.
tell_of_short_groups <- function(fit, totals) {
  absorbed <- engine_of(fit)$absorbed
  groups <- sum(!is.na(absorbed$values[level_places(absorbed$factors)[[1L]]]))
  size <- (if (totals$grouped > 0) totals$weight else totals$rows_with_weight) / groups
  is_binary <- fit$family$family == "binomial" && length(fit$coefficients) > 0L
  if (is_binary && groups >= 20L && size <= 20) {
    message(new_condition(c("fastirls_short_groups", "message"), paste0(
      "The groups of ", ticked(names(absorbed$factors)[[1L]]), " have only ", signif(size, 2L),
      " trials on average, so the coefficients are biased away from zero. For matched sets and ",
      "short panels, use fastglm_conditional().\n"
    )))
  }
}

# The engine has no slopes for the rows without weight, nor effects for the levels that have only
# such rows. The fit's own vectors are changed in place.
correct_zero_weight_rows <- function(fit, task) {
  zero_weight <- zero_weight_rows(task)
  absorbed <- fit$engine$absorbed
  places <- row_places(task$design$absorbed$factors, zero_weight)
  sums <- sum_effects(absorbed, places)
  if (has_slopes(absorbed$factors) && any(is.finite(sums))) {
    rows <- zero_weight[is.finite(sums)]
    entries <- row_entries(absorbed$factors, some_places(places, is.finite(sums)))
    slopes <- Filter(function(own) !is.null(own$values), entries)
    eta <- unname(fit$linear.predictors[rows]) + entry_sums(slopes, absorbed$values)
    mu <- limiting_means(fit$family, eta)
    overwrite_rows(fit$linear.predictors, rows, eta)
    overwrite_rows(fit$fitted.values, rows, mu)
    overwrite_rows(fit$residuals, rows, (task$response$y[rows] - mu) / fit$family$mu.eta(eta))
  }
  rows <- zero_weight[!is.finite(sums)]
  if (length(rows) > 0L) {
    eta <- sums[!is.finite(sums)]
    overwrite_rows(fit$linear.predictors, rows, eta)
    overwrite_rows(fit$fitted.values, rows, limiting_means(fit$family, eta))
    overwrite_rows(fit$residuals, rows, ifelse(is.na(eta), NA_real_, 0))
  }
}

# The task's weights, with those of the rows that were set aside.
given_weights <- function(task) {
  perfect <- task$perfect
  response <- task$response
  weights <- double_rows(response$weights, task$design$rows, response$row_names, task$threads)
  overwrite_rows(weights, perfect$rows, rep_len(perfect$weights %||% 1, length(perfect$rows)))
  weights
}

limiting_means <- function(family, eta) {
  rep_len(family$linkinv(pmax(pmin(eta, .Machine$double.xmax), -.Machine$double.xmax)), length(eta))
}

# Other code refits through a fit's `method`, with only the regressors' columns.
absorbed_method <- as.function(
  alist(... = , stop("This refit would leave out the absorbed effects.", call. = FALSE)), baseenv()
)

is_absorbed <- function(fit) is.list(fit) && !is.null(.subset2(fit, "engine")[["absorbed"]])

refuse_absorbed <- function(fit, what) {
  if (is_absorbed(fit)) {
    abort_no_rows(
      what, " needs a column for every level, which a fit with `absorb` does not have. See ",
      "?fixed_effects for what it can do, or put the factors in the formula."
    )
  }
}

# An absorbed fit saved by version 0.2.0 lacks its contrasts and levels, so a design may be another.
check_same_columns <- function(fit, design) {
  if (!identical(design$names[design$assign > 0L], c(character(), names(fit$coefficients)))) {
    abort_input(
      "These data give other columns than the fit's. It was saved by an earlier version of ",
      "fastirls, without its contrasts and levels: fit it again."
    )
  }
  design
}

# The rows that the fit counts, which those set aside are not.
counted_rows <- function(fit) {
  engine <- engine_of(fit)
  engine$rows - (engine$absorbed$rows_aside %||% 0L)
}

absorbed_rank <- function(fit) engine_of(fit)$absorbed$rank %||% 0L

# The sum of each row's effects; `places` are as from row_places(). It is infinite
# as the level that was set aside first is, and NA if it is not estimable.
sum_effects <- function(absorbed, places, values = absorbed$values) {
  at_places <- function(x) lapply(places, function(own) as.double(x[own]))
  entries <- row_entries(absorbed$factors, places)
  sums <- entry_sums(entries, as.double(values))
  if (!is.null(absorbed[["members"]])) {
    sizes <- Reduce(`+`, lapply(entries, function(own) abs(own$values %||% 1)))
    sums[which(rowSums(abs(entry_sums(entries, absorbed$members))) > 1e-6 * sizes)] <- NA
  }
  for (check in absorbed$checks) {
    sums[which(Reduce(`+`, at_places(check)) %% connection_prime != 0)] <- NA
  }
  if (absorbed$rows_aside > 0L) {
    urgency_of <- function(round) ifelse(round == 0, 0, 1 / round)
    splits <- if (!is.null(absorbed[["splits"]])) split_rounds(absorbed, places)
    urgency <- lapply(c(at_places(absorbed$rounds), lapply(splits, `[[`, "signed")), urgency_of)
    lead <- pmax(Reduce(pmax, urgency), 0) + pmin(Reduce(pmin, urgency), 0)
    for (own in splits) lead[urgency_of(own$open) >= Reduce(pmax, lapply(urgency, abs))] <- 0
    rows <- which(lead != 0)
    sums[rows] <- lead[rows] * Inf
  }
  sums
}
