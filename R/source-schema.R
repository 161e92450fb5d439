# Deciding each column's type from all the pieces, so that every piece is read the same way.

as_numbers <- function(text) suppressWarnings(as.numeric(text))

column_kind <- function(x) {
  if (is.logical(x) && all(is.na(x))) {
    "missing"
  } else if (is.factor(x)) {
    "factor"
  } else if (!is.na(time_unit(x))) {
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

without_values <- function(x) if (is.matrix(x)) x[0L, , drop = FALSE] else x[0L]

# A census has, for each column: the first piece in which each kind occurs, an empty vector of that
# kind, and the orders of its levels.
take_census <- function(data, label, parsed) {
  columns <- Map(names(data), data, f = function(name, x) {
    kind <- column_kind(x)
    if (kind == "factor") check_level_count(sum(levels_present(x, nlevels(x))), name)
    list(
      kinds = setNames(
        list(list(label = label, empty = with_attributes_of(without_values(x), x))), kind
      ),
      orders = if (kind == "factor") list(levels(x)),
      guessed = kind == "text" && !is.null(parsed) && !name %in% parsed$text,
      converted = !is.null(parsed) && !kind %in% c("text", "missing")
    )
  })
  list(rows = as.double(nrow(data)), label = label, columns = columns)
}

merge_censuses <- function(a, b) {
  if (is.null(a)) {
    return(b)
  }
  for (pair in list(list(a, b), list(b, a))) {
    absent <- setdiff(names(pair[[1L]]$columns), names(pair[[2L]]$columns))
    if (length(absent) > 0L) {
      abort_input(
        pair[[2L]]$label, " has no column ", ticked(absent), ", which ", pair[[1L]]$label,
        " has. Give every piece the same columns."
      )
    }
  }
  a$rows <- a$rows + b$rows
  a$columns <- Map(a$columns, b$columns[names(a$columns)], f = function(x, y) {
    kinds <- c(x$kinds, y$kinds)
    list(
      kinds = kinds[!duplicated(names(kinds))], orders = unique(c(x$orders, y$orders)),
      guessed = x$guessed || y$guessed, converted = x$converted || y$converted
    )
  })
  a
}

needs_inspection <- function(census) {
  found <- names(census$kinds)
  any(c("text", "factor") %in% found) && (census$guessed || "number" %in% found)
}

# An empty vector of the column's type. `categorical` says that the formula asks for it as a factor.
decide_column <- function(name, census, inspection, categorical) {
  kinds <- census$kinds[names(census$kinds) != "missing"]
  found <- names(kinds)
  if (length(found) == 0L) {
    return(numeric())
  }
  if (identical(found, "factor")) {
    return(with_levels(kinds$factor$empty, merge_levels(census$orders)))
  }
  if (!is.null(inspection)) {
    return(numbers_or_text(name, inspection, census$guessed, categorical))
  }
  if (length(found) == 1L) {
    return(kinds[[1L]]$empty)
  }
  if (all(found %in% c("text", "factor", "logical"))) {
    return(character())
  }
  if (all(found %in% c("number", "logical"))) {
    return(numeric())
  }
  if (all(vapply(kinds, function(kind) inherits(kind$empty, "difftime"), NA))) {
    return(kinds[[1L]]$empty)
  }
  abort_input(
    ticked(name), " is ", found[[1L]], " in ", kinds[[1L]]$label, " but ", found[[2L]], " in ",
    kinds[[2L]]$label, ". Give it one type in every piece."
  )
}

conform_piece <- function(data, schema) {
  columns <- Map(conform_column, .subset(data, names(schema)), schema)
  structure(columns, row.names = .row_names_info(data, 0L), class = "data.frame")
}

conform_column <- function(x, type) {
  if (column_kind(x) == "missing") {
    return(with_attributes_of(type[rep(NA_integer_, length(x))], type))
  }
  if (is.factor(type)) {
    return(with_levels_like(x, type))
  }
  if (is.character(type)) {
    return(if (is.numeric(x)) replace(sprintf("%.15g", x), is.na(x), NA) else as.character(x))
  }
  if (inherits(type, "difftime")) units(x) <- units(type)
  if (column_kind(type) == "number" && column_kind(x) != "number") {
    x <- if (is.logical(x)) as.double(x) else map_distinct(as.character(x), as_numbers)
  }
  x
}
