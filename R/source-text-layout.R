# How a text file is written: its separator, its header and its decimal mark, found from its start.

# What src/bind_text.cpp needs.
text_layout <- function(options, sep = options$sep %||% ",", dec = options$dec %||% ".") {
  numbers <- as_numbers(chartr(dec, ".", options$na))
  list(
    sep = sep, dec = dec, quote = options$quote %||% "\"", thousands = options$thousands %||% "",
    fields = 0L, na = options$na, na_numbers = numbers[!is.na(numbers)]
  )
}

# That, with the `names` of the fields and where the header ends; or NULL for an empty file.
find_layout <- function(start, options, wanted, decode) {
  headers <- lapply(options$sep %||% c(",", ";", "\t", "|", " "), function(sep) {
    find_header(start, text_layout(options, sep), wanted$variables)
  })
  scores <- vapply(headers, function(header) header$score %||% -1, 0)
  if (all(scores < 0) && !any(start == charToRaw(options$quote %||% "\""))) {
    return(NULL)
  }
  header <- headers[[which.max(scores)]] %||% abort_unfinished(1, TRUE)
  names <- clean_cells(header$cells, header$layout, decode)
  if (length(wanted$variables) > 0L && !any(wanted$variables %in% names)) {
    abort_input(
      "no line at the top names the model's variables (", ticked(wanted$variables), "); the ",
      "likeliest header has ", toString(vapply(names, ticked, ""), width = 400), ". Use those ",
      "names, in backticks if need be, or give `sep`."
    )
  }
  names <- field_names(names, header, start)
  dec <- options$dec %||% find_decimal_mark(start, header, names, wanted, options$thousands)
  layout <- replace(text_layout(options, header$layout$sep, dec), "fields", length(names))
  c(layout, list(names = names), header[c("end", "next_line")])
}

# The header is the first line that shows the most of the model's variables. Between equals, it is
# one that is about as wide as most lines, and has names rather than numbers.
find_header <- function(start, layout, variables) {
  records <- leading_records(start, layout, 50L)
  if (length(records) == 0L) {
    return(NULL)
  }
  cells <- lapply(records, `[[`, "cells")
  widths <- lengths(cells)
  width <- which.max(tabulate(utils::tail(widths, max(1L, length(widths) - 1L))))
  scores <- vapply(cells, FUN.VALUE = 0, function(x) {
    fits <- width > 1L && length(x) >= width - 1L && 1L + sum(nzchar(x[-1L])) > width / 2
    named <- fits && all(cell_kinds(x, layout) == cell_kind[["text"]])
    2 * sum(variables %in% x) + fits * (0.8 + 0.1 * (layout$sep != " ")) + 0.5 * named
  })
  k <- which.max(scores)
  c(records[[k]], list(score = scores[[k]], layout = layout, rows = cells[-seq_len(k)]))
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
  may_be_names <- width == length(names) + 1L && !anyDuplicated(first) && all(nzchar(first)) &&
    !any(cell_kinds(first, header$layout) == cell_kind[["number"]])
  ends_empty <- !any(nzchar(unlist(lapply(rows, `[`, -seq_along(names)))))
  if (may_be_names && (!ends_empty || start[[header$end + 1]] == charToRaw("\""))) {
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
find_decimal_mark <- function(start, header, names, wanted, thousands) {
  if (isTRUE(thousands %in% c(".", ","))) {
    return(setdiff(c(".", ","), thousands))
  }
  sep <- header$layout$sep
  text <- rawToChar(start)
  has_cell <- function(pattern) {
    edge <- paste0("[\\", sep, "\r\n]")
    padding <- if (sep == ",") " *\" *" else "[ \"]*"
    grepl(paste0(edge, padding, pattern, padding, edge), text, perl = TRUE, useBytes = TRUE)
  }
  marked <- function(mark) paste0("[-+]?[0-9]*[", mark, "][0-9]+([eE][-+]?[0-9]+)?")
  sure <- function(mark) paste0("(?![-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9eE]))", marked(mark))
  columns <- if (has_cell(marked(","))) {
    layout <- replace(header$layout, "fields", length(names))
    first_cells(after_header(start, header), layout, names, wanted_columns(names, wanted))
  }
  matching <- function(x, pattern) grep(paste0("^", pattern, "$"), x, perl = TRUE, value = TRUE)
  columns <- Filter(function(x) length(matching(x, "[-+.,0-9eE]+")) > length(x) / 2, columns)
  commas <- lapply(columns, matching, if (sep == ";") marked(",") else sure(","))
  points <- lapply(columns, matching, sure("."))
  if (sum(lengths(commas)) <= sum(lengths(points))) {
    return(if (sep == ";" && !has_cell(sure("."))) "," else ".")
  }
  for (name in names(Filter(length, commas))) note_lists(name, columns[[name]], commas[[name]], sep)
  ","
}

# Answers such as "1,3" are whole numbers in rising order.
note_lists <- function(name, cells, commas, sep) {
  parts <- matrix(unlist(strsplit(commas, ",", fixed = TRUE)), 2L)
  rising <- all(grepl("^[1-9][0-9]?$", parts)) && all(diff(matrix(as.numeric(parts), 2L)) > 0)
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
