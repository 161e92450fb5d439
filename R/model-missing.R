# Missing values in a model frame: which rows have them, and the `na.action`.

# Classes whose missing values are all stored as NA.
classes_of_plain_na <- c(
  "factor", "ordered", "Date", "POSIXct", "POSIXt", "difftime", "AsIs", "matrix", "poly", "basis",
  "ns", "bs", "fastirls_text"
)

# Whether a column's class may call other values missing, as haven does SPSS's codes.
has_own_missing <- function(x) is.object(x) && !all(oldClass(x) %in% classes_of_plain_na)

# The values without their class, of which those that it calls missing are NA.
plain_values <- function(x) {
  if (has_own_missing(x)) replace(unclass(x), which(is.na(x)), NA) else unclass(x)
}

# The `checksums` of a frame's columns, and its `incomplete` rows.
scan_frame <- function(frame, threads) {
  rows <- .row_names_info(frame, 2L)
  scan <- scan_columns(frame, rows, threads)
  for (x in .subset(frame, column_kinds(frame) != "numeric")) {
    own <- if (has_own_missing(x)) (which(is.na(x)) - 1L) %% rows + 1L
    if (length(own) > 0L) scan$incomplete <- sort(union(scan$incomplete, own))
  }
  scan
}

find_na_action <- function(arguments, data, env) {
  action <- if ("na.action" %in% names(arguments)) {
    eval(arguments[["na.action"]], env)
  } else {
    own <- attr(data, "na.action")
    if (is.null(own) || mode(own) == "numeric") getOption("na.action") %||% na.fail else own
  }
  if (identical(action, "na.omit")) na.omit else as_na_action(action, env)
}

as_na_action <- function(action, env) {
  if (is_string(action)) {
    action <- get0(action, env, mode = "function") %||%
      get0(action, asNamespace("stats"), mode = "function", ifnotfound = NA)
  }
  check_argument(is.null(action) || is.function(action), "na.action", "a function, such as na.omit")
  action
}

is_own_na_action <- function(action) {
  !(identical(action, na.omit) || identical(action, na.exclude) || identical(action, na.fail) ||
    is.null(action) || identical(action, na.pass))
}

apply_na_action <- function(frame, action, threads,
                            omitted = scan_frame(frame, threads)$incomplete, checksums = NULL) {
  kind <- if (identical(action, na.omit)) "omit" else if (identical(action, na.exclude)) "exclude"
  if (is.null(kind) && !identical(action, na.fail)) {
    return(if (is_own_na_action(action)) apply_own_na_action(frame, action, threads) else frame)
  }
  if (length(omitted) == 0L) {
    return(frame)
  }
  if (is.null(kind)) abort_missing(frame, omitted[[1L]])
  omit_rows(frame, omitted, kind, threads, checksums)
}

abort_missing <- function(frame, row) {
  has_na <- vapply(frame, function(x) anyNA(used_rows(plain_values(x), row)), NA)
  abort_input(
    "missing values in object: ", ticked(names(frame)[has_na][[1L]]), " is NA in ",
    row_label(row, attr(frame, "row.names")), ". Fill it in, or use `na.action = na.omit`."
  )
}

# Subsetting loses the attributes that describe a basis; model.frame() puts them back, as here.
with_attributes_of <- function(new, old) {
  kept <- attributes(old)
  kept <- kept[!names(kept) %in% c("names", "dim", "dimnames", "tsp", names(attributes(new)))]
  if (!is.ts(old)) attributes(new) <- c(attributes(new), kept)
  new
}

apply_own_na_action <- function(frame, action, threads) {
  result <- action(frame)
  if (!is.data.frame(result) || length(result) != length(frame)) {
    abort_input("`na.action` must return the data frame that it is given, with the same columns.")
  }
  for (j in seq_along(frame)) result[[j]] <- with_attributes_of(result[[j]], frame[[j]])
  attr(result, "terms") <- attr(frame, "terms")
  # A column that R made to change only the attributes can share its values unseen.
  with_own_columns(result, seq_along(result), threads)
}

# The predictors that can stay where they are, for the engine to read past their omitted rows. But
# data.table can change them in place, so once it is loaded, those of all fits are copied.
columns_left_in_place <- function(frame, omitted) {
  rows <- .row_names_info(frame, 2L)
  if (rows < 2e4 || length(omitted) > rows / 4 || isNamespaceLoaded("data.table")) {
    return(NULL)
  }
  is_plain <- function(j) is.double(frame[[j]]) && is.null(attributes(frame[[j]]))
  Filter(is_plain, predictor_positions(attr(frame, "terms")))
}

# With the columns' `checksums`, a copy may be put off until something other than the engine reads.
omit_rows <- function(frame, omitted, kind, threads, checksums) {
  columns <- unclass(frame)
  simple <- vapply(columns, function(x) {
    !any(c("names", "dim", "tsp") %in% names(attributes(x))) && !isS4(x)
  }, NA)
  left <- if (!is.null(checksums)) columns_left_in_place(frame, omitted)
  columns[left] <- Map(deferred_rows, columns[left], list(as.integer(omitted)), checksums[left])
  copied <- replace(simple, left, FALSE)
  columns[copied] <- without_rows(columns[copied], omitted, threads)
  columns[!simple] <- lapply(columns[!simple], function(x) {
    with_attributes_of(if (is.matrix(x)) x[-omitted, , drop = FALSE] else x[-omitted], x)
  })
  row_names <- attr(frame, "row.names")
  structure(
    columns,
    row.names = without_rows(list(row_names), omitted, 1L)[[1L]], class = "data.frame",
    na.action = structure(omitted, names = row_names[omitted], class = kind)
  )
}
