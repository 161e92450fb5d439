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

# For each column: the first piece in which each kind occurs, an empty vector of that kind, and the
# orders of its levels.
profile_piece <- function(data, label, parsed) {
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

merge_profiles <- function(a, b) {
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

# An empty vector of the column's type. inspect() looks at its values; `categorical` says that the
# formula asks for it as a factor.
decide_column <- function(name, profile, inspect, categorical) {
  kinds <- profile$kinds[names(profile$kinds) != "missing"]
  found <- names(kinds)
  if (length(found) == 0L) {
    return(numeric())
  }
  if (identical(found, "factor")) {
    return(with_levels(kinds$factor$empty, merge_levels(profile$orders)))
  }
  if (any(c("text", "factor") %in% found) && (profile$guessed || "number" %in% found)) {
    return(numbers_or_text(name, inspect(), profile$guessed, categorical))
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

# Text that was probably meant as a number, or as a missing one.
is_number_like <- function(text) {
  marks <- c(
    "na", "n/a", "#n/a", "nan", "null", "nil", "missing", ".", "-", "--", "?", "\u2013", "\u2014"
  )
  figure <- "^[-+(\u2212\u2013']*\\p{Sc}?\\h?-?[0-9.,][0-9.,'\u2019\\h]*(\\p{Sc}|%|\\)|-|\\*)?$"
  tolower(text) %in% marks | grepl("^#[A-Z/0]+[!?]$", text) | grepl(figure, text, perl = TRUE)
}

# More distinct numbers than this are quantities, not codes.
most_codes <- 30L

# Counts a column's numbers and text, and finds the first text and the first that is like a number.
inspect_column <- function(spool, name) {
  fold_pieces(spool, NULL, function(state, piece, path) {
    x <- piece$data[[name]]
    text <- if (is.numeric(x)) rep(NA_character_, length(x)) else as.character(x)
    numbers <- if (is.numeric(x)) x else map_distinct(text, as_numbers)
    is_text <- !is.na(text) & is.na(numbers) & !is.nan(numbers)
    like_number <- is_text & map_distinct(text, is_number_like)
    # Dates, and amounts with a unit or a currency.
    figures <- is_text & map_distinct(text, function(x) grepl("^([A-Z]{3} )?[-+]?[0-9]", x))
    place <- function(rows) {
      if (any(rows)) {
        row <- which(rows)[[1L]]
        where <- row_label(row, attr(piece$data, "row.names"))
        if (!is.null(piece$parsed)) where <- sub("^row", "line", where)
        paste0(
          "In ", piece$label, ": ", ticked(name), " is ", dQuote(text[[row]], FALSE), " in ", where
        )
      }
    }
    numbers <- numbers[!is.na(numbers)]
    merge_inspections(state, list(
      counts = c(
        numbers = length(numbers), text = sum(is_text), like_numbers = sum(like_number),
        figures = sum(figures), fractions = sum(numbers != round(numbers))
      ),
      codes = utils::head(unique(numbers[numbers == round(numbers)]), most_codes + 1L),
      figures = utils::head(unique(text[figures]), 2L * most_codes + 1L),
      text = place(is_text & !figures), any_text = place(is_text), like_number = place(like_number)
    ))
  })
}

merge_inspections <- function(a, b) {
  list(
    counts = (a$counts %||% 0) + b$counts,
    codes = utils::head(unique(c(a$codes, b$codes)), most_codes + 1L),
    figures = utils::head(unique(c(a$figures, b$figures)), 2L * most_codes + 1L),
    any_text = a$any_text %||% b$any_text, text = a$text %||% b$text,
    like_number = a$like_number %||% b$like_number
  )
}

# A column of both numbers and text is taken for categories only if it looks like a set of codes.
numbers_or_text <- function(name, found, from_file, categorical) {
  counts <- as.list(found$counts)
  if (counts$text == 0) {
    return(numeric())
  }
  numeric <- counts$numbers + counts$like_numbers
  quantities <- length(found$figures) > 2L * most_codes && counts$figures > counts$text / 2
  if (categorical || (counts$numbers == 0 && numeric < counts$text / 2 && !quantities)) {
    return(character())
  }
  are_codes <- counts$fractions == 0 && length(found$codes) <= most_codes &&
    counts$like_numbers == 0 && !quantities
  if (!are_codes || (from_file && counts$text == 1)) {
    abort_input(
      found$like_number %||% found$text %||% found$any_text,
      ", which is not a plain number or an ISO date, in a column that looks like one. Correct it",
      if (from_file) ", or give file_source() the right `na` or `dec`",
      ". If the column holds categories, write factor(", name, ")."
    )
  }
  warning(
    found$any_text, ", so its numbers are taken as categories too. Write factor(", name,
    ") to confirm that.",
    call. = FALSE
  )
  character()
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
