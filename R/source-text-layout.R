# How a text file is written: its separator, its header and its decimal mark, found from its start.

# What src/bindings/text.cpp needs.
text_layout <- function(options, sep = options$sep %||% ",", dec = options$dec %||% ".") {
  # -99 also stands for -99.0, but a code such as 00 only for itself.
  na <- options$na[options$na != "NA"]
  numbers <- as_numbers(chartr(dec, ".", grep("^0[0-9]", na, invert = TRUE, value = TRUE)))
  list(
    sep = sep, dec = dec, quote = options$quote %||% "\"", thousands = options$thousands %||% "",
    backslashes = isTRUE(options$backslashes), fields = 0L,
    na = options$na, na_numbers = numbers[!is.na(numbers)]
  )
}

# That, with the `names` of the fields and where the header ends; or NULL for an empty file. `last`
# is the layout of the file before.
find_layout <- function(start, options, request, decode, last = NULL) {
  options$backslashes <- has_backslashes(start, options)
  if (has_same_header(start, last, options, request)) {
    header <- list(layout = last, end = last$end)
    dec <- options$dec %||% find_decimal_mark(start, header, last$names, request, options$thousands)
    return(if (dec == last$dec) last else with_decimal_mark(last, options, dec))
  }
  separators <- c(if (!is_column_of_decimals(start, options$dec)) ",", ";", "\t", "|", " ")
  # All those that the text lacks read it alike.
  is_absent <- lengths(lapply(separators, grepRaw, start, fixed = TRUE)) == 0L
  separators <- separators[!is_absent | !duplicated(is_absent)]
  headers <- lapply(options$sep %||% separators, function(sep) {
    find_header(start, text_layout(options, sep), request$variables)
  })
  scores <- vapply(headers, function(header) header$score %||% -1, 0)
  if (all(scores < 0) && !any(start == charToRaw(options$quote %||% "\""))) {
    return(NULL)
  }
  header <- headers[[which.max(scores)]] %||% abort_unfinished(1, TRUE)
  names <- header$cells
  names[nzchar(names)] <- clean_cells(names[nzchar(names)], header$layout, decode)
  if (length(request$variables) > 0L && !any(request$variables %in% names)) {
    abort_input(
      "no line at the top names the model's variables (", ticked(request$variables), "); the ",
      "likeliest header has ", toString(ticked(utils::head(names, 200L)), width = 400), ". Use ",
      "those names, in backticks if need be, or give `sep`."
    )
  }
  warn_rows_above(header)
  names <- field_names(names, header, start)
  dec <- options$dec %||% find_decimal_mark(start, header, names, request, options$thousands)
  layout <- c(header$layout, list(names = names), header[c("end", "next_line")])
  layout$fields <- length(names)
  line <- start[seq_len(header$end)]
  is_plain <- header$next_line == 2 && length(names) > 1L && length(header$rows) > 0L &&
    length(header$cells) == length(names) && validUTF8(first_text(line))
  if (is_plain) layout$header_line <- line
  with_decimal_mark(layout, options, dec)
}

with_decimal_mark <- function(layout, options, dec) {
  marked <- c("dec", "na_numbers")
  replace(layout, marked, text_layout(options, dec = dec)[marked])
}

# Whether a file starts with the header of the last, above rows of that width of which none could be
# a header. Its separator and its names then need no search.
has_same_header <- function(start, last, options, request) {
  line <- last[["header_line"]]
  starts_alike <- !is.null(line) && identical(start[seq_along(line)], line)
  if (!starts_alike || options$backslashes != last$backslashes) {
    return(FALSE)
  }
  records <- leading_records(start, last, 50L)
  rows <- lapply(records[-1L], `[[`, "cells")
  records[[1L]]$end == last$end && all(lengths(rows) == last$fields) &&
    !any(unlist(rows) %in% request$variables)
}

first_text <- function(bytes, count = length(bytes)) {
  if (count < length(bytes)) bytes <- bytes[seq_len(count)]
  if (length(grepRaw(as.raw(0L), bytes, fixed = TRUE)) > 0L) "" else rawToChar(bytes)
}

has_pattern <- function(text, pattern) grepl(pattern, text, perl = TRUE, useBytes = TRUE)

# write.table() writes a quotation mark inside a cell as \", where RFC 4180 doubles it. That is
# assumed only if it leaves fewer marks astray than the standard does.
has_backslashes <- function(start, options) {
  if (length(grepRaw("\\\"", start, fixed = TRUE)) == 0L) {
    return(FALSE)
  }
  text <- first_text(start)
  edge <- paste0(",;\t| \r\n", if (!is.null(options$sep)) sprintf("\\x%x", utf8ToInt(options$sep)))
  # Unless it is the whole file, the start may end within a cell.
  ending <- paste0("(?:\"(?![^", edge, "])", if (length(start) >= 2^20) "|\\z", ")")
  strays <- function(inside) {
    cell <- paste0("(?<![^", edge, "])\"(?:", inside, ")*+", ending)
    sum(charToRaw(gsub(cell, "", text, perl = TRUE, useBytes = TRUE)) == charToRaw("\""))
  }
  strays("[^\"\\\\]++|\\\\\"?") < strays("[^\"]++|\"\"")
}

# One name above numbers such as 1,5, as from write.csv2(). Without quotes, 1, 2, 3 in front may
# instead be row names.
is_column_of_decimals <- function(start, dec) {
  lines <- strsplit(first_text(start, 2000L), "[\r\n]+", useBytes = TRUE)[[1L]]
  rows <- utils::head(lines[-1L], if (length(start) > 2000L) -1L else Inf)
  is_counted <- identical(sub(",.*", "", rows, useBytes = TRUE), as.character(seq_along(rows)))
  length(rows) > 0L && !has_pattern(lines[[1L]], "^(\"[^\"]*\"|[^\",]*),") &&
    all(has_pattern(rows, "^([-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?|NA)$")) &&
    (!is_counted || identical(dec, ",") || has_pattern(lines[[1L]], "^\""))
}

# For the first thousand cells of a line, which show its form.
is_word <- function(cells, layout) {
  if (length(cells) > 1000L) cells <- cells[1:1000]
  read_cells(cells, layout)$kinds == cell_kind[["text"]]
}

warn_rows_above <- function(header) {
  is_value <- function(x) !is_word(x, header$layout)
  form <- is_value(c(header$rows, list(character()))[[1L]])
  count <- sum(vapply(header$above, function(x) any(form) && identical(is_value(x), form), NA))
  if (count > 0L) {
    warning(
      "The header is in line ", header$next_line - 1, ", and ", count, " of the lines above it ",
      "look like rows, which are not used. If they are rows, move the header to the top.",
      call. = FALSE
    )
  }
}

# The header is the first line that shows the most of the model's variables. Between equals, it is
# one that is as wide as most lines or nearly so, and has names rather than numbers.
find_header <- function(start, layout, variables) {
  records <- leading_records(start, layout, 50L)
  if (length(records) == 0L) {
    return(NULL)
  }
  cells <- lapply(records, `[[`, "cells")
  widths <- lengths(cells)
  width <- which.max(tabulate(utils::tail(widths, max(1L, length(widths) - 1L))))
  # A title may have a separator in it, but a first line with quotes is a header.
  is_quoted <- start[[1L]] == charToRaw("\"")
  scores <- vapply(cells, FUN.VALUE = 0, function(x) {
    is_full <- 1L + sum(nzchar(x[-1L])) > width / 2 || (is_quoted && identical(x, cells[[1L]]))
    fits <- width > 1L && length(x) >= width - 1L && is_full
    named <- fits && all(is_word(x, layout))
    2 * sum(variables %in% x) + fits * (0.8 + 0.1 * (layout$sep != " ")) + 0.5 * named
  })
  is_exact <- widths == width | (seq_along(widths) == 1L & is_quoted)
  scores <- scores + 0.05 * is_exact - 0.001 * (seq_along(scores) - 1)
  k <- which.max(scores)
  c(records[[k]], list(
    score = scores[[k]] + 0.02 * mean(widths[k:length(widths)] == width), layout = layout,
    above = cells[seq_len(k - 1L)], rows = cells[-seq_len(k)]
  ))
}

# A name for each field of the rows. They may all have empty fields at their end that the header
# lacks, or the reverse; or a row name in front, as write.table() gives them.
field_names <- function(names, header, start) {
  width <- which.max(tabulate(c(lengths(header$rows), length(names))))
  rows <- header$rows[lengths(header$rows) == width]
  if (width <= length(names)) {
    return(names[seq_len(max(width, which(nzchar(names))))])
  }
  first <- vapply(rows, `[[`, "", 1L)
  # write.table() puts quotes round a row's name, and none round numbers.
  row <- first_text(utils::head(start[header$end + seq_len(2000L)], length(start) - header$end))
  is_quoted <- has_pattern(row, "^\"")
  is_marked <- is_quoted && has_pattern(row, "^(\"[^\"]*\"[^\"\r\n])+[-0-9]")
  may_be_names <- width == length(names) + 1L && !anyDuplicated(first) && all(nzchar(first)) &&
    (is_marked || !cell_kind[["number"]] %in% read_cells(first, header$layout)$kinds)
  ends_empty <- !any(nzchar(unlist(lapply(rows, `[`, -seq_along(names)))))
  if (may_be_names && (!ends_empty || is_quoted)) {
    return(c("", names))
  }
  if (may_be_names) {
    warning(
      "The rows have one field more than the header, and the last is empty, so it is left out. If ",
      "instead the first holds row names, put a name for it at the start of the header.",
      call. = FALSE
    )
  }
  c(names, character(ends_empty * (width - length(names))))
}

# 1,234 and 1.234 may both be thousands, so they decide nothing. Without other evidence the mark is
# a comma between semicolons, and otherwise a point.
find_decimal_mark <- function(start, header, names, request, thousands) {
  if (isTRUE(thousands %in% c(".", ","))) {
    return(setdiff(c(".", ","), thousands))
  }
  sep <- header$layout$sep
  # Between commas, only a quoted cell can have one.
  if (sep == "," && length(grepRaw("\"", start, header$end, fixed = TRUE)) == 0L) {
    return(".")
  }
  text <- first_text(start)
  has_cell <- function(pattern) {
    edge <- paste0("[\\", sep, "\r\n]")
    padding <- if (sep == ",") " *\" *" else "[ \"]*"
    has_pattern(text, paste0(edge, padding, pattern, padding, edge))
  }
  marked <- function(mark) paste0("[-+]?[0-9]*[", mark, "][0-9]+([eE][-+]?[0-9]+)?")
  sure <- function(mark) paste0("(?![-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9eE]))", marked(mark))
  grouped <- function(mark) {
    paste0("[-+]?[0-9]{1,3}([", chartr(".,", ",.", mark), "][0-9]{3})+[", mark, "][0-9]+")
  }
  if (has_only_commas(text, sep, has_cell)) {
    return(",")
  }
  if (!has_cell(paste0("(", marked(","), "|", grouped(","), ")"))) {
    return(if (sep == ";" && !has_cell(sure("."))) "," else ".")
  }
  layout <- replace(header$layout, "fields", length(names))
  fields <- requested_columns(names, request)
  columns <- first_cells(after_header(start, header), layout, names, fields)
  matching <- function(x, pattern) grep(paste0("^", pattern, "$"), x, perl = TRUE, value = TRUE)
  columns <- Filter(function(x) length(matching(x, "[-+.,0-9eE]+")) > length(x) / 2, columns)
  count <- function(pattern) sum(lengths(lapply(columns, matching, pattern)))
  favours_comma <- sep == ";" && count(grouped(".")) == 0
  commas <- lapply(columns, matching, if (favours_comma) marked(",") else sure(","))
  if (sum(lengths(commas)) + count(grouped(",")) <= count(sure(".")) + count(grouped("."))) {
    return(if (favours_comma && !has_cell(sure("."))) "," else ".")
  }
  for (name in names(Filter(length, commas))) note_lists(name, columns[[name]], commas[[name]], sep)
  ","
}

list_item <- "[1-9][0-9]?"

# Whether there is no point to weigh against the commas, and nothing for note_lists() to tell.
has_only_commas <- function(text, sep, has_cell) {
  sep == ";" && !has_pattern(text, "[.][0-9]") &&
    !(has_cell(paste0(list_item, ",", list_item)) && has_cell(list_item))
}

# Answers such as "1,3" are whole numbers in rising order.
note_lists <- function(name, cells, commas, sep) {
  parts <- matrix(unlist(strsplit(commas, ",", fixed = TRUE)), 2L)
  rising <- all(grepl(paste0("^", list_item, "$"), parts)) &&
    all(diff(matrix(as.numeric(parts), 2L)) > 0)
  if (rising && (sep != ";" || all(parts %in% cells))) {
    message(
      ticked(name), " has cells such as \"", commas[[1L]], "\", which are read as decimal ",
      "numbers. If they are lists, give `text = \"", name, "\"`; if not, `dec = \",\"`."
    )
  }
}

# Some distinct cells of each of these fields, as they are written.
first_cells <- function(bytes, layout, names, fields) {
  kinds <- rep(cell_kind[["text"]], length(fields))
  found <- text_columns(list(bytes), layout, fields - 1L, kinds, kinds, 1, new.env(), 1L)
  cells <- lapply(found$levels, function(x) iconv(utils::head(x, 2000L), "latin1", "UTF-8"))
  setNames(cells, names[fields])
}
