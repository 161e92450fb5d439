# Slopes by level, as in `absorb = ~ firm[year]`.
#
# An absorbed factor may have `slopes`. Each has its variable `x`; the `values` that the engine
# multiplies it by; and the `basis` that makes those from `x`, as in src/effects/slope_basis.h. In
# all that has a value for each level, a factor's places are followed by as many for each slope.

# One less than kMostDepth in src/simd/level_kernels.h.
most_slopes <- 15L

# The labels of the variables that ask for slopes become an attribute of the formula, since only the
# data can tell them from R's indexing.
with_slopes_marked <- function(absorb, data, env) {
  if (!is.call(absorb) || !any(c("[", "[[") %in% all.names(absorb))) {
    return(absorb)
  }
  attr(absorb, "slopes") <- NULL
  own <- environment(absorb) %||% env
  scope <- if (identical(data, env)) own else data
  marked <- Filter(x = group_terms(absorb, "absorb")$variables, function(x) {
    indexed <- if (is_call_to(x, "[") || is_call_to(x, "[[")) x[[2L]]
    is_combined <- is_call_to(indexed, "(") && any(c(":", "^") %in% operators_of(indexed))
    check_argument(!is_combined, "absorb", "written as `a:b[x]` for the slopes of a combination")
    !is.null(indices_by_row(x, scope, own))
  })
  if (length(marked) > 0L) {
    check_argument(!"-" %in% operators_of(absorb), "absorb", "written without `-` if it has slopes")
    attr(absorb, "slopes") <- names(marked)
  }
  absorb
}

asks_to_absorb_slopes <- function(absorb) !is.null(attr(absorb, "slopes"))

has_slopes <- function(factors) any(slope_counts(factors) > 0L)

slope_counts <- function(factors) vapply(factors, function(own) length(own[["slopes"]]), 0L)

without_slopes <- function(factors) lapply(factors, function(own) own[names(own) != "slopes"])

# For each absorbed term, the variables of its slopes in a model frame.
slope_columns <- function(frame, absorb) {
  found <- group_terms(absorb, "absorb")
  lapply(found$slopes, function(used) {
    lapply(setNames(nm = names(found$variables)[used]), function(label) {
      name <- paste0("(absorb ", label, ")")
      x <- .subset2(frame, given_column(name)) %||% .subset2(frame, name)
      plain_numbers(x, slope_name(label), .row_names_info(frame, 2L))
    })
  })
}

# A variable may be a factor as well. Code that changes its levels keeps its values in this column.
given_column <- function(name) paste(name, "as given")

slope_name <- function(label) paste("The slope variable", ticked(label), "in `absorb`")

check_slope_values <- function(factors, row_names, used) {
  ends <- c("low", "high")
  for (own in factors) {
    if (length(own[["slopes"]]) > most_slopes) {
      abort_limit("An absorbed factor can have at most ", most_slopes, " slopes. Give fewer.")
    }
    for (label in names(own[["slopes"]])) {
      x <- own$slopes[[label]]$x
      check_finite(x, slope_name(label), row_names, used)
      if (is.double(x) && !isTRUE(all(abs(summarise_values(x, length(x))[ends]) <= 1e100))) {
        x <- used_rows(x, used)
        names <- used_row_names(row_names, used)
        check_rows(abs(x) > 1e100, x, slope_name(label), names, "Rescale it.")
      }
    }
  }
}

with_slope_bases <- function(factors, weights, threads) {
  lapply(factors, function(factor) {
    for (j in seq_along(factor[["slopes"]])) {
      earlier <- replace(factor, "slopes", list(factor$slopes[seq_len(j - 1L)]))
      found <- effects_slope(list(earlier), factor$slopes[[j]]$x, weights, threads)
      factor$slopes[[j]][names(found)] <- found
    }
    factor
  })
}

# For what depends on the variables' exact values.
with_raw_slopes <- function(factors) {
  change_slopes(factors, function(slope) list(values = as.double(slope$x)))
}

change_slopes <- function(factors, f) {
  lapply(factors, function(factor) {
    if (!is.null(factor[["slopes"]])) factor$slopes <- lapply(factor$slopes, f)
    factor
  })
}

# For each factor, a matrix of places: a row for each level, and a column for the effect and for
# each slope.
column_places <- function(factors) {
  Map(factors, level_places(factors), f = function(factor, own) {
    matrix(own[[1L]] - 1L + seq_len(place_counts(list(factor))), factor$count)
  })
}

# For each level, whether its rows tell all its slopes from each other and from its effect.
has_all_slopes <- function(factor) {
  Reduce(`&`, lapply(factor[["slopes"]], function(slope) slope$basis$scale > 0), TRUE)
}

# The engine's values for other rows, from their `codes` and variables `x`. They are NA where they
# need a slope that the level lacks.
slope_values <- function(factor, codes, x) {
  values <- list()
  for (j in seq_along(factor[["slopes"]])) {
    basis <- factor$slopes[[j]]$basis
    left <- x[[j]] - basis$origin[codes] - basis$shares[codes, 1L]
    size <- abs(x[[j]]) + abs(basis$origin[codes])
    for (k in seq_along(values)) {
      part <- basis$shares[codes, k + 1L] * values[[k]]
      left <- left - part
      size <- size + abs(part)
    }
    scale <- basis$scale[codes]
    unknown <- !is.finite(left) | (scale == 0 & abs(left) > 1e-10 * size)
    values[[j]] <- replace(left * scale, unknown, NA)
  }
  values
}

# The same as linear functions. For 1 and then for each slope's values, a matrix with a row for each
# level: the value where the variables are `at`, and its rates of change with them.
slope_lines <- function(factor, at) {
  unit <- function(j) outer(rep(1, factor$count), 0:length(at) == j)
  lines <- list(unit(0L))
  for (j in seq_along(at)) {
    basis <- factor$slopes[[j]]$basis
    line <- unit(j) + (at[[j]] - basis$origin) * unit(0L)
    for (k in seq_len(j)) line <- line - basis$shares[, k] * lines[[k]]
    lines[[j + 1L]] <- basis$scale * line
  }
  lines
}

# Some rows of the effects' design: for each factor and each slope, the rows' `places` and their
# `values` there. These two are for `places` as from row_places(), and for the fitted rows.
row_entries <- function(factors, places) {
  entries_with(factors, places, function(k) {
    codes <- places[[k]] - level_places(factors)[[k]][[1L]] + 1L
    slope_values(factors[[k]], codes, attr(places, "slopes")[[k]])
  })
}

fitted_entries <- function(factors) {
  values_of <- function(k) lapply(factors[[k]]$slopes, `[[`, "values")
  entries_with(factors, row_places(factors), values_of)
}

entries_with <- function(factors, places, values_of) {
  unlist(recursive = FALSE, lapply(seq_along(factors), function(k) {
    values <- if (!is.null(factors[[k]][["slopes"]])) values_of(k)
    c(list(list(places = places[[k]])), lapply(seq_along(values), function(j) {
      list(places = places[[k]] + j * factors[[k]]$count, values = values[[j]])
    }))
  }))
}

# Those rows times `x`, which has an element or a row for each place.
entry_sums <- function(entries, x) {
  Reduce(`+`, lapply(entries, function(own) {
    taken <- used_rows(x, own$places)
    if (is.null(own$values)) taken else own$values * taken
  }))
}

# The connections of the factors alone, with the slopes counted. Where the columns of `members` add
# up to zero over a row's entries, its sum is estimable.
with_slope_rank <- function(connections, factors, weights, threads) {
  kept <- connections$identified
  places <- column_places(factors)
  for (k in which(slope_counts(factors) > 0L)) {
    slopes <- c(places[[k]][, -1L])
    connections$identified[slopes] <- kept[places[[k]][, 1L]]
    kept[slopes] <- unlist(lapply(factors[[k]]$slopes, function(x) x$basis$scale > 0), FALSE, FALSE)
    connections$rank <- connections$rank + sum(kept[slopes])
  }
  if (length(factors) == 1L) {
    return(connections)
  }
  found <- effects_redundancy(factors, weights, threads)
  rank <- sum(kept[c(places[[1L]])]) + found$rank
  exact <- TRUE
  if (is.na(rank)) {
    used <- rows_with_weight(weights)
    whole <- change_slopes(factors, function(slope) as_whole_slope(slope$x, used))
    dimension <- effects_null_space(whole, weights, threads, kept)$dimension
    rank <- if (is.null(dimension)) connections$rank else sum(kept) - dimension
    slopes <- unlist(lapply(whole, `[[`, "slopes"), FALSE)
    exact <- !is.null(dimension) && all(vapply(slopes, `[[`, NA, "is_whole"))
  }
  connections[c("rank", "exact", "members")] <- list(as.integer(rank), exact, found$members)
  connections
}

# Exact arithmetic misses a dependence among fractions that were rounded. So months and short
# decimals are made whole.
as_whole_slope <- function(x, used) {
  multiple <- 12 * 10^4
  facts <- function(x) summarise_values(used_rows(x, used), length(x))
  is_whole <- facts(x)[["fraction"]] == 0
  if (!is_whole) {
    scaled <- facts(multiple * x)
    size <- max(abs(scaled[c("low", "high")]))
    is_whole <- size < 1e10 && scaled[["fraction"]] < 1e-12 * size
    if (is_whole) x <- round(multiple * x)
  }
  list(values = as.double(x), is_whole = is_whole)
}

# For each slope, the round in which it split the rows' level, or zero. It is `signed` as the row's
# infinite sum is, or else `open` if the row lies in the gap between the two sides.
split_rounds <- function(absorbed, places) {
  unlist(recursive = FALSE, lapply(seq_along(places), function(k) {
    x <- attr(places, "slopes")[[k]]
    lapply(seq_along(x), function(j) {
      own <- places[[k]] + j * absorbed$factors[[k]]$count
      side <- (x[[j]] >= absorbed$splits[own, 2L]) - (x[[j]] <= absorbed$splits[own, 1L])
      rounds <- absorbed$rounds[own]
      in_gap <- side == 0L & absorbed$splits[own, 1L] < absorbed$splits[own, 2L]
      list(signed = rounds * side, open = abs(rounds) * in_gap)
    })
  }))
}
