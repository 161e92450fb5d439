# Absorbed factors in a model frame: their codes, and which of their levels the rows connect.

# The model frame holds the absorbed variables, so that they share its `subset` and `na.action`.
absorb_extras <- function(absorb, data, env) {
  if (!is.null(absorb)) {
    values <- group_values(absorb, "absorb", data, env)
    setNames(values, paste("absorb", names(values)))
  }
}

# For each absorbed term, its columns of a model frame.
absorbed_columns <- function(frame, absorb) {
  found <- group_terms(absorb, "absorb")
  labels <- names(found$variables)
  columns <- setNames(.subset(frame, paste0("(absorb ", labels, ")")), labels)
  lapply(found$terms, function(used) columns[used])
}

# Each has `codes`, their `count`, its `levels` as values of its variables, and its `position` in
# the formula. For its `slopes`, see R/model-slopes.R.
absorbed_factors <- function(frame, absorb) {
  terms <- absorbed_columns(frame, absorb)
  factors <- Map(terms, seq_along(terms), f = function(columns, position) {
    for (name in names(columns)) {
      check_group_variable(
        columns[[name]], paste("The absorbed variable", ticked(name)), attr(frame, "row.names"),
        "Fill it in, or use `na.action = na.omit`."
      )
    }
    found <- group_codes(columns)
    levels <- lapply(columns, function(x) unname(x[found$first]))
    list(codes = found$codes, count = length(found$first), levels = levels, position = position)
  })
  slopes <- if (asks_to_absorb_slopes(absorb)) Filter(length, slope_columns(frame, absorb))
  for (name in names(slopes)) {
    factors[[name]]$slopes <- lapply(slopes[[name]], function(x) list(x = x))
  }
  factors[order(-place_counts(factors))]
}

place_counts <- function(factors) {
  vapply(factors, function(own) own$count * (1L + length(own[["slopes"]])), 0L)
}

formula_order <- function(factors) order(vapply(factors, `[[`, 0L, "position"))

# For each factor, the places of its levels among all.
level_places <- function(factors) {
  counts <- place_counts(factors)
  Map(function(start, own) (start + 1L):(start + own$count), cumsum(counts) - counts, factors)
}

# For each factor, the places of some rows' levels. The attribute `slopes` has those rows of each
# factor's slope variables, if there are any.
row_places <- function(factors, rows = TRUE) {
  places <- Map(function(one, own) own[.subset(one$codes, rows)], factors, level_places(factors))
  if (has_slopes(factors)) {
    at_rows <- function(slope) slope$x[rows]
    attr(places, "slopes") <- lapply(factors, function(own) lapply(own[["slopes"]], at_rows))
  }
  places
}

some_places <- function(places, rows) {
  slopes <- attr(places, "slopes")
  if (!is.null(slopes)) slopes <- lapply(slopes, lapply, `[`, rows)
  structure(lapply(places, `[`, rows), slopes = slopes)
}

# The modulus of NullSpace in src/effects/connections.h.
connection_prime <- 2147483647

# The `rank` of the levels' indicators, and whether that is `exact` or an upper bound; the levels
# that are `identified`; and `checks`, whose columns add up to a multiple of the prime over any
# levels that the data connect. `shifts` has, for each factor but the formula's first, the
# components that the two make.
find_connections <- function(factors, weights, threads) {
  places <- level_places(factors)
  size <- sum(place_counts(factors))
  plain <- without_slopes(factors)
  components <- function(a, b) {
    pair <- sort(c(a, b))
    labels <- integer(size)
    labels[unlist(places[pair], use.names = FALSE)] <- effects_components(plain[pair], weights)
    labels
  }
  as_check <- function(labels, k) replace(labels, places[[k]], -labels[places[[k]]])
  order <- formula_order(factors)
  shifts <- lapply(order[-1L], components, order[[1L]])
  identified <- if (length(shifts) > 0L) {
    Reduce(`|`, shifts, FALSE)
  } else {
    tabulate(used_rows(factors[[1L]]$codes, rows_with_weight(weights)), size) > 0L
  }
  is_sloped <- has_slopes(factors)
  exact <- if (length(factors) > 2L && !is_sloped) effects_null_space(factors, weights, threads)
  checks <- list(exact$member)
  dimension <- exact$dimension
  if (is.null(exact)) {
    # Each factor loses a level for every component that it makes with some earlier one.
    checks <- lapply(seq_along(order)[-1L], function(k) {
      with_earlier <- c(shifts[k - 1L], lapply(order[seq_len(k - 1L)[-1L]], components, order[[k]]))
      as_check(with_earlier[[which.max(vapply(with_earlier, max, 0L))]], order[[k]])
    })
    dimension <- sum(vapply(checks, max, 0L))
  }
  found <- list(
    rank = as.integer(sum(identified) - dimension), exact = length(factors) < 3L || !is.null(exact),
    identified = identified, checks = checks, shifts = shifts
  )
  if (is_sloped) with_slope_rank(found, factors, weights, threads) else found
}

# Within each component, the first level of a later factor gets zero, and the formula's first factor
# makes up for it.
with_reference_levels <- function(values, factors, shifts) {
  places <- level_places(factors)[formula_order(factors)]
  for (k in seq_along(shifts)) {
    labels <- shifts[[k]]
    own <- places[[k + 1L]]
    references <- own[match(seq_len(max(labels)), labels[own])]
    amounts <- c(0, values[references])
    values[own] <- values[own] - amounts[labels[own] + 1L]
    values[places[[1L]]] <- values[places[[1L]]] + amounts[labels[places[[1L]]] + 1L]
  }
  values
}
