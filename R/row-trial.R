# The trial of a function that is not known to be row-wise. Every row is evaluated in its piece and
# in other company, and must get the same value. Random halves of a piece would share its median and
# its range, so the companies are made as unlike as they can be.

comparable_rows <- function(value, rows = seq_len(NROW(value))) {
  value <- if (is.factor(value)) as.character(value) else unclass(value)
  unname(if (is.matrix(value)) value[rows, , drop = FALSE] else as.matrix(as.vector(value)[rows]))
}

# NULL if the expression cannot be evaluated on these rows, which proves nothing.
try_on <- function(expression, data, env) {
  tryCatch(suppressWarnings(eval(expression, data, env)), error = function(e) NULL)
}

# data[rows, ], without the cost of making row names unique.
take_rows <- function(data, rows) {
  columns <- lapply(data, used_rows, rows)
  structure(columns, row.names = .set_row_names(length(rows)), class = "data.frame")
}

# TRUE if a value has the expected rows, and its levels their order; NA if there is no value.
has_rows <- function(value, expected, levels = NULL) {
  if (is.null(value) || (nrow(expected) == 1L && NCOL(value) != ncol(expected))) {
    return(NA)
  }
  found <- comparable_rows(value)
  (identical(found, expected) || isTRUE(all.equal(found, expected, tolerance = 1e-12))) &&
    !is.unsorted(match(levels(value), levels), na.rm = TRUE)
}

# For each column: the rows of its lower half, of its upper half, and of its missing values.
unlike_companies <- function(data) {
  unlist(recursive = FALSE, lapply(unname(as.list(data)), function(x) {
    x <- if (is.matrix(x)) x[, 1L] else x
    if (!is.atomic(x)) x <- seq_along(x)
    sorted <- order(x, method = "radix")
    lower <- seq_along(sorted) <= sum(!is.na(x)) / 2
    Filter(length, list(sorted[lower], rev(sorted[!lower]), which(is.na(x))))
  }))
}

# A few rows that stand for a piece: its ends, its extreme values and its first missing inputs.
telling_rows <- function(data, value) {
  size <- suppressWarnings(as.double(unclass(value)[seq_len(nrow(data))]))
  missing <- vapply(data, function(x) (which(is.na(x))[1L] - 1L) %% nrow(data) + 1L, 0)
  unique(c(1L, nrow(data), which.min(size), which.max(size), missing[!is.na(missing)]))
}

# Whether evaluate(data) gave each row the value in `whole` whatever its company. `guests` are the
# inputs and values of rows from other pieces; without any, the piece is its own guest.
is_row_wise_by_trial <- function(evaluate, data, whole, guests = NULL) {
  rows <- nrow(data)
  if (NROW(whole) != rows) {
    return(FALSE)
  }
  expected <- comparable_rows(whole)
  confirmed <- logical(rows)
  for (part in c(as.list(telling_rows(data, whole)), unlike_companies(data))) {
    same <- has_rows(evaluate(take_rows(data, part)), expected[part, , drop = FALSE], levels(whole))
    if (isFALSE(same)) {
      return(FALSE)
    }
    confirmed[part] <- confirmed[part] | isTRUE(same)
  }
  if (is.null(guests) || ncol(guests$values) != ncol(expected)) {
    guests <- list(inputs = data, values = expected)
  }
  together <- rbind(guests$inputs, data, make.row.names = FALSE)
  same <- has_rows(evaluate(together), rbind(guests$values, expected), levels(whole))
  isTRUE(same) || (is.na(same) && all(confirmed))
}

# Tries an expression on a piece. The result is a sample of its inputs and values, to be the guests
# of later pieces: one row for each level if it makes a factor, else a few.
check_by_trial <- function(expression, guests, data, env) {
  data <- take_rows(data[intersect(all.vars(expression), names(data))], seq_len(nrow(data)))
  evaluate <- function(rows) try_on(expression, rows, env)
  whole <- evaluate(data)
  if (is.null(whole)) {
    return(NULL)
  }
  if (!is_row_wise_by_trial(evaluate, data, whole, guests)) abort_whole_data(expression)
  kept <- if (is.factor(whole)) which(!duplicated(whole)) else telling_rows(data, whole)
  list(
    inputs = take_rows(data, kept), values = comparable_rows(whole, kept), factor = is.factor(whole)
  )
}

# The samples of different pieces, or of different workers, must agree in each other's company too.
merge_samples <- function(a, b, model) {
  if (is.null(a)) {
    return(b)
  }
  Map(model$doubtful, a, b, f = function(expression, x, y) {
    if (is.null(x) || is.null(y) || ncol(x$values) != ncol(y$values)) {
      return(x %||% y)
    }
    inputs <- rbind(x$inputs, y$inputs, make.row.names = FALSE)
    values <- rbind(x$values, y$values)
    together <- try_on(expression, inputs, environment(model$terms))
    if (isFALSE(has_rows(together, values))) abort_whole_data(expression)
    kept <- if (x$factor) {
      which(!duplicated(values[, 1L]))
    } else {
      utils::head(which(!duplicated(inputs)), 8L)
    }
    list(inputs = take_rows(inputs, kept), values = values[kept, , drop = FALSE], factor = x$factor)
  })
}

# A user's `na.action` may fill in values from the other rows. Its result is tried as a matrix of
# numbers, whose first column marks the rows that it kept.
check_na_action <- function(action, frame) {
  data <- take_rows(frame, seq_len(nrow(frame)))
  numbered_text <- function(x, original) if (is.character(x)) match(x, original) else unclass(x)
  evaluate <- function(rows) {
    attr(rows, "terms") <- attr(frame, "terms")
    tryCatch(error = function(e) NULL, {
      result <- suppressWarnings(suppressMessages(action(rows)))
      kept <- match(seq_len(nrow(rows)), attr(result, "row.names"))
      values <- do.call(cbind, Map(numbered_text, result, data))
      cbind(!is.na(kept), values[kept, , drop = FALSE])
    })
  }
  whole <- evaluate(data)
  if (!is.null(whole) && !is_row_wise_by_trial(evaluate, data, whole)) {
    abort_whole_data(quote(na.action), "Fill in the missing values beforehand, or omit those rows.")
  }
}
