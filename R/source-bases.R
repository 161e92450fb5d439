# poly(), scale(), ns() and bs() take constants from a whole column. On a source those are found by
# passes over all the rows, and written into the call, which then takes each row alone. As in
# memory, rows that `subset` or `na.action` will leave out count too.

basis_homes <- c(poly = "stats", polym = "stats", scale = "base", ns = "splines", bs = "splines")

# The call with its arguments named, if it is of one of those very functions; or NULL.
basis_call <- function(call, env) {
  name <- function_name(call)
  if (name %in% names(basis_homes)) {
    f <- getExportedValue(basis_homes[[name]], name)
    head <- call[[1L]]
    found <- if (is.name(head)) get0(name, env, mode = "function") else try_on(head, NULL, env)
    if (identical(found, f)) {
      with_input_errors(match.call(f, call), paste(ticked(deparse1(call)), "is not valid"))
    }
  }
}

is_asked_for <- function(constant) is.null(constant) || isTRUE(constant)

# Whether such a call would take some constant from the rows.
lacks_constants <- function(call, env) {
  given <- function(name) try_on(call[[name]], NULL, env)
  switch(function_name(call),
    scale = is_asked_for(given("center")) || is_asked_for(given("scale")),
    poly = ,
    polym = !isTRUE(as.logical(given("raw"))) && is.null(given("coefs")),
    is.null(given("Boundary.knots")) || (is.null(given("knots")) && !is.null(given("df")))
  )
}

with_fixed_bases <- function(expression, workers, schema, env) {
  uses_columns <- function(x) any(all.vars(x) %in% names(schema))
  is_call <- is.call(expression) && function_name(expression) != "function"
  if (!is_call || !uses_columns(expression)) {
    return(expression)
  }
  for (k in which(vapply(as.list(expression), is.call, NA))) {
    expression[[k]] <- with_fixed_bases(expression[[k]], workers, schema, env)
  }
  call <- basis_call(expression, env)
  if (is.null(call)) {
    return(expression)
  }
  context <- paste(ticked(deparse1(expression)), "could not be computed")
  arguments <- as.list(call)[-1L]
  is_data <- vapply(arguments, uses_columns, NA)
  if (any(is_data & names(arguments) %in% basis_settings)) abort_whole_data(expression)
  settings <- with_input_errors(lapply(arguments[!is_data], eval, env), context)
  if (!lacks_constants(call, env)) {
    return(expression)
  }
  # Merges statistic(x, ...) over the chunks, where x is a matrix of the data's arguments.
  pass <- function(statistic, merge, ...) {
    answers <- workers$run(
      "store_statistic", arguments[is_data], schema, env, statistic, merge, ...
    )
    combine_answers(answers, function(a, b) if (is.null(a)) b else merge(a, b))
  }
  fixed <- with_input_errors(context = context, switch(function_name(call),
    scale = scale_constants(settings, pass),
    poly = ,
    polym = poly_constants(settings, pass, function_name(call) == "polym"),
    spline_constants(settings, pass, eval(call[[1L]], env))
  ))
  call[names(fixed)] <- fixed
  if (!is.null(fixed$knots)) call$df <- NULL
  call
}

basis_settings <- c(
  "degree", "coefs", "raw", "center", "scale", "df", "knots", "intercept", "Boundary.knots"
)

store_statistic <- function(store, expressions, schema, env, statistic, merge, ...) {
  schema <- schema[intersect(names(schema), names_in(expressions))]
  fold_chunks(store, NULL, columns = names(schema), f = function(total, chunk, path) {
    data <- conform_chunk(chunk$data, schema)
    values <- lapply(expressions, function(expression) {
      x <- suppressWarnings(eval(expression, data, env))
      if (is.character(x) || is.factor(x)) {
        abort_input(
          ticked(deparse1(expression)), " is not numeric. Convert it, or take it as it is."
        )
      }
      structure(as.double(x), dim = c(NROW(x), NCOL(x)), is_matrix = is.matrix(x))
    })
    x <- if (length(values) == 1L) values[[1L]] else do.call(cbind, unname(values))
    found <- statistic(x, ...)
    if (is.null(total)) found else merge(total, found)
  })
}

# For each column, its count of values, and the sum of their powers about a centre.
power_sums <- function(x, centre, power) {
  if (any(centre != 0)) x <- x - rep(centre, each = nrow(x))
  rbind(colSums(!is.na(x)), colSums(if (power == 1) x else x^power, na.rm = TRUE))
}

scale_constants <- function(settings, pass) {
  centre <- settings[["center"]]
  scale <- settings[["scale"]]
  if (is_asked_for(centre)) {
    sums <- pass(power_sums, `+`, 0, 1)
    centre <- sums[2L, ] / sums[1L, ]
  }
  if (is_asked_for(scale)) {
    sums <- pass(power_sums, `+`, as.double(centre), 2)
    scale <- sqrt(sums[2L, ] / pmax(1, sums[1L, ] - 1))
  }
  list(center = centre, scale = scale)
}

# Stieltjes's recurrence, p[k + 1] = (x - a[k]) p[k] - b[k] p[k - 1], where a[k] is the mean of x
# weighted by p[k]^2, and b[k] the ratio of the sums of squares of p[k] and p[k - 1].
poly_constants <- function(settings, pass, is_several) {
  unnamed <- settings[!nzchar(names(settings) %||% character(length(settings)))]
  degree <- c(unnamed, settings["degree"][!is.null(settings[["degree"]])], 1)[[1L]]
  check_argument(is_number(degree) && degree >= 1, "degree", "at least 1")
  distinct <- pass(first_distinct, function(a, b) Map(union, a, b), degree + 1)
  if (anyNA(unlist(distinct))) {
    stop("missing values are not allowed in 'poly'. Leave those rows out")
  }
  if (any(lengths(distinct) <= degree)) stop("'degree' must be less than number of unique points")
  sums <- pass(sums_and_shape, `+`)
  centre <- sums[2L, ] / sums[1L, ]
  is_several <- is_several || sums[3L, 1L] > 0
  alpha <- NULL
  squares <- rbind(centre * 0 + 1)
  for (k in 0:degree) {
    sums <- pass(polynomial_sums, `+`, centre, alpha, squares)
    squares <- rbind(squares, sums[1L, ])
    if (k < degree) alpha <- rbind(alpha, sums[2L, ] / sums[1L, ])
  }
  coefs <- lapply(seq_along(centre), function(j) {
    list(alpha = alpha[, j] + centre[[j]], norm2 = squares[, j])
  })
  list(coefs = if (is_several) coefs else coefs[[1L]])
}

# poly() takes even a matrix of one column for several variables.
sums_and_shape <- function(x) rbind(power_sums(x, 0, 1), !isFALSE(attr(x, "is_matrix")))

# For each column, this many of its distinct values, and NA if it has one.
first_distinct <- function(x, count) {
  lapply(seq_len(ncol(x)), function(j) {
    found <- unique(utils::head(x[, j], 20 * count))
    if (length(found) < count) found <- unique(x[, j])
    c(utils::head(found, count), if (anyNA(x[, j])) NA)
  })
}

# For each column, the sums of p^2 and x p^2 for the next polynomial, with x centred.
polynomial_sums <- function(x, centre, alpha, squares) {
  vapply(seq_len(ncol(x)), FUN.VALUE = c(0, 0), function(j) {
    x <- x[, j] - centre[[j]]
    before <- 0
    p <- rep(1, length(x))
    for (k in seq_len(NROW(alpha))) {
      following <- (x - alpha[k, j]) * p - squares[k + 1L, j] / squares[k, j] * before
      before <- p
      p <- following
    }
    p <- p * p
    c(sum(p), sum(x * p))
  })
}

# The function itself places the knots, among a few values that have the column's quantiles.
spline_constants <- function(settings, pass, basis) {
  found <- pass(count_and_range, merge_bins, range(settings[["Boundary.knots"]] %||% c(-Inf, Inf)))
  if (found[[1L]] == 0 || !all(is.finite(found))) stop("it needs values, and all must be finite")
  basis_at <- function(x) do.call(basis, c(list(x), settings))
  ends <- found[2:3]
  values <- ends
  if (is.null(settings[["knots"]]) && !is.null(settings[["df"]])) {
    trial <- suppressWarnings(basis_at(seq(ends[[1L]], ends[[2L]], length.out = 9L)))
    count <- length(attr(trial, "knots"))
    knots <- source_quantiles(pass, seq(0, 1, length.out = count + 2L)[-c(1L, count + 2L)], found)
    values <- rep(c(ends[[1L]], knots, ends[[2L]]), c(2L, rep(3L, count), 2L))
  }
  made <- attributes(basis_at(values))
  list(knots = unname(made$knots), Boundary.knots = made$Boundary.knots)
}

count_and_range <- function(x, limits) {
  x <- x[which(x >= limits[[1L]] & x <= limits[[2L]])]
  cbind(length(x), min(Inf, x), max(-Inf, x))
}

# A bin is a row with a count of values, their least and their greatest.
merge_bins <- function(a, b) {
  cbind(a[, 1L] + b[, 1L], pmin(a[, 2L], b[, 2L]), pmax(a[, 3L], b[, 3L]))
}

# quantile()'s default, exactly, for values of which `found` is the count and the range. Each pass
# cuts the interval that holds a wanted rank into bins, and keeps the bin that holds it, shrunk to
# its values.
source_quantiles <- function(pass, probabilities, found) {
  places <- 1 + (found[[1L]] - 1) * probabilities
  ranks <- c(floor(places), ceiling(places))
  low <- rep(found[[2L]], length(ranks))
  high <- rep(found[[3L]], length(ranks))
  join <- function(a, b) Map(merge_bins, a, b)
  while (any(low < high)) {
    open <- which(low < high)
    distinct <- open[!duplicated(low[open])]
    histograms <- pass(bin_values, join, low[distinct], high[distinct])
    histograms <- histograms[match(low[open], low[distinct])]
    for (k in seq_along(open)) {
      j <- open[[k]]
      before <- cumsum(c(0, histograms[[k]][, 1L]))
      bin <- sum(before < ranks[[j]])
      if (bin == length(before)) stop("its values change from one evaluation to the next")
      ranks[[j]] <- ranks[[j]] - before[[bin]]
      low[[j]] <- histograms[[k]][bin, 2L]
      high[[j]] <- histograms[[k]][bin, 3L]
    }
  }
  partition <- places - floor(places)
  below <- low[seq_along(places)]
  above <- low[-seq_along(places)]
  ifelse(above == below, below, (1 - partition) * below + partition * above)
}

# For each interval, a matrix of its bins.
bin_values <- function(x, low, high, bins = 4096L) {
  Map(low, high, f = function(from, to) {
    inside <- sort(x[which(x >= from & x <= to)], method = "radix")
    counts <- tabulate(1 + floor((inside - from) / (to - from) * (bins - 1L)), bins)
    last <- replace(cumsum(counts), counts == 0L, NA)
    least <- replace(inside[last - counts + 1L], counts == 0L, Inf)
    cbind(counts, least, replace(inside[last], counts == 0L, -Inf), deparse.level = 0L)
  })
}
