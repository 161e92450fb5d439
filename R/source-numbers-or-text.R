# A column of a source that has text in it may still have been meant as numbers.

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
inspect_column <- function(name, piece) {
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
      value <- dQuote(text[[row]], FALSE)
      paste0("In ", piece$label, ": ", ticked(name), " is ", value, " in ", where)
    }
  }
  numbers <- numbers[!is.na(numbers)]
  list(
    counts = c(
      numbers = length(numbers), text = sum(is_text), like_numbers = sum(like_number),
      figures = sum(figures), fractions = sum(numbers != round(numbers))
    ),
    codes = utils::head(unique(numbers[numbers == round(numbers)]), most_codes + 1L),
    figures = utils::head(unique(text[figures]), 2L * most_codes + 1L),
    text = place(is_text & !figures), any_text = place(is_text), like_number = place(like_number)
  )
}

inspect_columns <- function(spool, names) {
  fold_pieces(spool, NULL, function(state, piece, path) {
    merge_inspections(state, lapply(setNames(nm = names), inspect_column, piece))
  })
}

merge_inspections <- function(first, second) {
  if (is.null(first)) {
    return(second)
  }
  Map(first, second, f = function(a, b) {
    list(
      counts = as.double(a$counts) + b$counts,
      codes = utils::head(unique(c(a$codes, b$codes)), most_codes + 1L),
      figures = utils::head(unique(c(a$figures, b$figures)), 2L * most_codes + 1L),
      any_text = a$any_text %||% b$any_text, text = a$text %||% b$text,
      like_number = a$like_number %||% b$like_number
    )
  })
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
