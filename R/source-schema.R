# Deciding each column's type from all the chunks, so that every chunk is read the same way.

as_numbers <- function(text) suppressWarnings(as.numeric(text))

row_numbers <- function(x) if (max(0, x) < 2^31) as.integer(x) else sprintf("%.0f", x)

column_kind <- function(x) {
  if (is.logical(x) && all(is.na(x))) {
    "missing"
  } else if (is.factor(x)) {
    if (is_coded_text(x)) "text" else "factor"
  } else if (is.object(x) && !is.na(time_unit(x))) {
    time_unit(x)
  } else {
    switch(typeof(x),
      double = ,
      integer = "number",
      character = "text",
      typeof(x)
    )
  }
}

without_values <- function(x) if (length(dim(x)) == 2L) x[0L, , drop = FALSE] else x[0L]

# A column summary has, for each column: the first chunk in which each kind occurs, with an empty
# vector of that kind; the kinds that were `guessed` from text; whether any numbers are `double`;
# whether they are `narrow`, as 64-bit integers that R's own can hold; the `orders` of its levels;
# and the `evidence` of count_types().
summarise_columns <- function(chunk, request) {
  data <- chunk$data
  label <- chunk$sources$labels[[1L]] %||% chunk$label
  columns <- Map(names(data), data, f = function(name, x) {
    kind <- column_kind(x)
    guessed <- name %in% chunk$guessed
    empty <- if (kind == "text") character() else with_attributes_of(without_values(x), x)
    is_inferred <- !name %in% request$declared_text && (is.factor(x) || kind == "number")
    list(
      kinds = setNames(list(list(label = label, empty = empty)), kind),
      guessed = if (guessed) kind, double = is.double(x),
      narrow = name %in% chunk$int64 && kind == "number" && !any(abs(x) >= 2^31, na.rm = TRUE),
      orders = if (kind == "factor") list(levels(x)),
      evidence = if (is_inferred && !(guessed && kind == "number")) count_types(x, name, chunk)
    )
  })
  list(rows = as.double(nrow(data)), label = label, columns = columns, available = chunk$available)
}

merge_summaries <- function(a, b) {
  if (is.null(a)) {
    return(b)
  }
  for (pair in list(list(a, b), list(b, a))) {
    absent <- setdiff(names(pair[[1L]]$columns), names(pair[[2L]]$columns))
    if (length(absent) > 0L) {
      abort_input(
        pair[[2L]]$label, " has no column ", ticked(absent), ", which ", pair[[1L]]$label,
        " has. Give every chunk the same columns."
      )
    }
  }
  a$rows <- a$rows + b$rows
  a$columns <- Map(a$columns, b$columns[names(a$columns)], f = function(x, y) {
    kinds <- c(x$kinds, y$kinds)
    list(
      kinds = kinds[!duplicated(names(kinds))], guessed = unique(c(x$guessed, y$guessed)),
      narrow = isTRUE(x$narrow) && isTRUE(y$narrow), double = x$double || y$double,
      orders = unique(c(x$orders, y$orders)),
      evidence = if (is.null(y$evidence)) x$evidence else merge_type_counts(x$evidence, y$evidence)
    )
  })
  a
}

# The types of the columns that some text did not show until a part of it had been read otherwise.
late_types <- function(summary) {
  unlist(lapply(summary$columns, function(column) {
    guessed <- setdiff(column$guessed, "missing")
    found <- names(column$kinds)
    if (setequal(setdiff(found, "missing"), c("Date", "POSIXct"))) {
      if ("Date" %in% guessed) "time"
    } else if (length(guessed) > 1L || any(c("text", "factor") %in% found)) {
      if (any(guessed != "text")) "text"
    }
  }))
}

# An empty vector of the column's type. If it is `declared_text`, text is text whatever it looks
# like.
decide_column <- function(name, summary, declared_text) {
  kinds <- summary$kinds[names(summary$kinds) != "missing"]
  found <- names(kinds)
  if (identical(found, "factor")) {
    return(with_levels(kinds$factor$empty, merge_levels(summary$orders)))
  }
  others <- setdiff(found, c("text", "factor"))
  if (length(others) < length(found) && all(others %in% c("logical", "number"))) {
    from_file <- "text" %in% summary$guessed
    is_inferred <- !declared_text && (from_file || "number" %in% found)
    return(if (is_inferred) numbers_or_text(name, summary$evidence, from_file) else character())
  }
  if (length(found) == 1L && !(summary$double && is.integer(kinds[[1L]]$empty))) {
    return(kinds[[1L]]$empty)
  }
  if (all(found %in% c("number", "logical"))) {
    return(numeric())
  }
  if (length(found) == 1L || all(vapply(kinds, function(x) inherits(x$empty, "difftime"), NA))) {
    return(kinds[[1L]]$empty)
  }
  abort_input(
    ticked(name), " is ", found[[1L]], " in ", kinds[[1L]]$label, " but ", found[[2L]], " in ",
    kinds[[2L]]$label, ". Give it one type in every chunk."
  )
}

source_schema <- function(summary, request) {
  columns <- summary$columns[requested_columns(names(summary$columns), request)]
  schema <- Map(names(columns), columns, f = function(name, column) {
    is_text <- identical(setdiff(names(column$kinds), "missing"), "text")
    read <- if (is_text && !name %in% c(request$declared_text, request$spelled)) {
      sole_reading(column$evidence, name, request$readings[[name]])
    }
    read %||% decide_column(name, column, name %in% request$declared_text)
  })
  # factor() calls the double 100000 "1e+05".
  is_code <- names(columns) %in% request$factors & vapply(columns, function(x) isTRUE(x$narrow), NA)
  schema[is_code] <- list(integer())
  tell_readings(schema, summary)
  schema
}

# The text of the `coded` columns may stay as codes.
conform_chunk <- function(data, schema, coded = NULL) {
  columns <- .subset(data, names(schema))
  kinds <- column_kinds(columns)
  open <- kinds != "numeric" | column_kinds(schema) != "numeric" |
    !vapply(columns, is.double, NA) | !vapply(schema, is.double, NA)
  columns[open] <- Map(conform_column, columns[open], schema[open], names(schema)[open] %in% coded)
  as_rows(columns, .row_names_info(data, 0L))
}

conform_column <- function(x, type, coded) {
  if (is.character(type)) {
    return(if (coded) as_coded_text(if (is.numeric(x)) as_text(x) else x) else as_text(x))
  }
  if (!is.null(attr(type, "reading"))) {
    return(read_text_as(x, attr(type, "reading"), NULL))
  }
  if (is.logical(x) && !is.logical(type) && all(is.na(x))) {
    return(with_attributes_of(used_rows(type, rep(NA_integer_, length(x))), type))
  }
  if (is.factor(type)) {
    return(with_levels_like(x, type))
  }
  if (is.factor(x)) {
    numbers <- as_numbers(levels(x))[x]
    check_rows(is.na(numbers) & !is.nan(numbers) & !is.na(x), as.character(x), "A number", NULL,
      "Write it plainly, or give its column's type in `types`."
    )
    return(numbers)
  }
  if (inherits(type, "difftime")) units(x) <- units(type)
  if (!identical(attr(x, "tzone"), attr(type, "tzone"))) attr(x, "tzone") <- attr(type, "tzone")
  if (typeof(type) %in% c("integer", "double") && typeof(x) != typeof(type)) {
    storage.mode(x) <- typeof(type)
  }
  x
}

as_text <- function(x) {
  if (is.numeric(x)) replace(sprintf("%.15g", unclass(x)), is.na(x), NA) else as.character(x)
}

as_coded_text <- function(x) {
  if (is_coded_text(x)) {
    return(x)
  }
  found <- distinct_strings(as.character(if (is.character(x)) plain_values(x) else x))
  coded_text(found$places, enc2utf8(found$values))
}
