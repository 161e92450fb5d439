# The check that a function is row-wise. Every row is evaluated in its chunk and again among other
# rows, and must get the same value. Random halves of a chunk would share its median and its range,
# so those sets of rows are made as different as they can be.

comparable_rows <- function(value, rows = seq_len(NROW(value))) {
  value <- if (is.factor(value)) as.character(value) else unclass(value)
  unname(if (is.matrix(value)) value[rows, , drop = FALSE] else as.matrix(as.vector(value)[rows]))
}

# data[rows, ], without the cost of making row names unique.
take_rows <- function(data, rows) {
  as_rows(lapply(data, used_rows, rows), .set_row_names(length(rows)))
}

# TRUE if a value has the expected rows, and its levels their order; NA if there is no value.
has_rows <- function(value, expected, levels = NULL) {
  if (is.null(value) || (nrow(expected) == 1L && NCOL(value) != ncol(expected))) {
    return(NA)
  }
  same_cells(comparable_rows(value), expected) &&
    !is.unsorted(match(levels(value), levels), na.rm = TRUE)
}

# The types may differ, since ifelse() gives logicals where all its results are NA.
same_cells <- function(found, expected) {
  if (identical(found, expected)) {
    return(TRUE)
  }
  if (!identical(dim(found), dim(expected)) || any(is.na(found) != is.na(expected))) {
    return(FALSE)
  }
  differs <- which(found != expected)
  if (!is.numeric(found) || !is.numeric(expected)) {
    return(length(differs) == 0L)
  }
  rounding <- 1e-12 * (abs(expected[differs]) + median(abs(expected), na.rm = TRUE))
  isTRUE(all(abs(found[differs] - expected[differs]) < rounding))
}

# For each column: the rows of its lower half, of its upper half, and of its missing values.
unlike_subsets <- function(data) {
  unlist(recursive = FALSE, lapply(unname(as.list(data)), function(x) {
    x <- if (is.matrix(x)) x[, 1L] else x
    if (!is.atomic(x)) x <- seq_along(x)
    sorted <- order(x, method = "radix")
    lower <- seq_along(sorted) <= sum(!is.na(x)) / 2
    Filter(length, list(sorted[lower], rev(sorted[!lower]), which(is.na(x))))
  }))
}

# A few rows that stand for some data: the first with each column's lowest, highest and missing
# value.
extreme_rows <- function(columns) {
  rows <- lapply(columns, function(x) {
    x <- if (is.matrix(x)) x[, 1L] else x
    size <- if (is.character(x)) match(x, unique(x)) else if (is.atomic(x)) as.double(unclass(x))
    c(which.min(size), which.max(size), utils::head(which(is.na(size)), 1L))
  })
  unique(c(1L, unlist(rows, use.names = FALSE)))
}

# Whether each row gets its value in `whole` whichever rows it is evaluated with. `other_rows` are
# the inputs and values of rows from other chunks; without any, the chunk's own rows serve.
passes_row_wise_check <- function(evaluate, data, whole, other_rows = NULL) {
  rows <- nrow(data)
  expected <- comparable_rows(whole)
  confirmed <- logical(rows)
  for (part in c(as.list(extreme_rows(list(expected))), unlike_subsets(data))) {
    same <- has_rows(evaluate(take_rows(data, part)), expected[part, , drop = FALSE], levels(whole))
    if (isFALSE(same)) {
      return(FALSE)
    }
    confirmed[part] <- confirmed[part] | isTRUE(same)
  }
  if (is.null(other_rows) || ncol(other_rows$values) != ncol(expected)) {
    other_rows <- list(inputs = data, values = expected)
  }
  together <- rbind(other_rows$inputs, data, make.row.names = FALSE)
  same <- has_rows(evaluate(together), rbind(other_rows$values, expected), levels(whole))
  isTRUE(same) || (is.na(same) && all(confirmed))
}

# A function of groups or of counts may act on none of one chunk's rows, and yet on all the data. So
# a chunk is also joined by rows that are made up: its own values in new combinations, and many
# copies of one row.
ignores_made_up_rows <- function(evaluate, data, whole, other_rows) {
  rows <- nrow(data)
  made_up <- Map(data, seq_along(data), f = function(x, shift) {
    used_rows(x, c(seq_len(rows), (seq_len(rows) + shift) %% rows + 1L, rep(1L, 5000L)))
  })
  value <- evaluate(take_rows(made_up, seq_len(NROW(made_up[[1L]]))))
  NROW(value) < rows || !isFALSE(has_rows(used_rows(value, seq_len(rows)), comparable_rows(whole)))
}

# Evaluates an expression on a chunk, and gives it one of the two `check`s above. The result is a
# sample of its inputs and values: one row for each level if it makes a factor, else a few.
sample_term <- function(expression, other_rows, data, env, check) {
  columns <- .subset(data, intersect(all.vars(expression), names(data)))
  data <- as_rows(columns, .set_row_names(nrow(data)))
  # factor(x) needs no check, but only a sample that orders its levels.
  is_known <- is_plain_factor(expression) && is_standard_function(function_name(expression), env)
  if (is_known) data <- take_rows(data, which(!duplicated(data[[1L]])))
  evaluate <- function(rows) try_on(expression, rows, env)
  whole <- evaluate(data)
  if (is.null(whole)) {
    return(NULL)
  }
  if (NROW(whole) != nrow(data)) abort_whole_data(expression)
  if (!is_known && !check(evaluate, data, whole, other_rows)) abort_whole_data(expression)
  reduced_sample(data, whole, is.factor(whole))
}

reduced_sample <- function(inputs, values, is_factor) {
  kept <- if (is_factor) which(!duplicated(c(values))) else extreme_rows(c(inputs, list(values)))
  list(inputs = take_rows(inputs, kept), values = comparable_rows(values, kept), factor = is_factor)
}

sample_terms <- function(model, data, check, other_rows = NULL) {
  if (length(model$doubtful) == 0L) {
    return(list())
  }
  settings <- list(data = data, env = environment(model$terms), check = check)
  Map(sample_term, model$doubtful, other_rows %||% list(NULL), MoreArgs = settings)
}

# The samples of different chunks, or of different workers, must also agree when they are joined.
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
    reduced_sample(inputs, values, x$factor)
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
  if (NROW(whole) == nrow(data) && !passes_row_wise_check(evaluate, data, whole)) {
    abort_whole_data(quote(na.action), "Fill in the missing values beforehand, or omit those rows.")
  }
}
