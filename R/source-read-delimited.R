# Delimited text, a block at a time. The engine's scanner cuts a block into whole records and counts
# them; data.table::fread() parses the values, and must return exactly that many rows.

# Calls take(data) for each block. The row names of `data` are line numbers.
read_delimited <- function(path, options, wanted, take) {
  need_package("data.table", "Reading a text file")
  stream <- open_bytes(path, options$encoding)
  on.exit(stream$close())
  decode <- new_decoder(stream$encoding, path)
  start <- c(raw(), stream$next_block(2^20))
  if (all(start %in% charToRaw(" \t\r\n"))) {
    return(invisible())
  }
  header <- find_header(start, options$sep, wanted$variables, decode)
  options$text <- c(options$text, wanted$text)
  parse <- new_block_parser(header, wanted_columns(header$names, wanted), options, decode)

  rest <- raw()
  line <- 1
  repeat {
    block <- if (length(start) > 0L) {
      utils::head(start, options$chunk_bytes)
    } else {
      stream$next_block(options$chunk_bytes)
    }
    start <- utils::tail(start, -options$chunk_bytes)
    records <- text_records(
      c(rest, block), header$sep, length(header$names), line, header$line, is.null(block)
    )
    rest <- records$rest
    line <- records$next_line
    if (length(rest) > 2^26 || (is.null(block) && length(rest) > 0L)) {
      abort_input(
        "a quotation mark in line ", with_commas(line), " is never closed. Close it, or double it."
      )
    }
    if (length(records$lines) > 0L) take(parse(records))
    if (is.null(block)) break
  }
}

trim_cells <- function(x) trimws(x, whitespace = "[\\h\\v]")

split_fields <- function(record, sep, decode) {
  connection <- rawConnection(charToRaw(record))
  on.exit(close(connection))
  fields <- suppressWarnings(
    scan(
      connection, "",
      sep = sep, quote = "\"", na.strings = character(), quiet = TRUE,
      strip.white = TRUE
    )
  )
  trim_cells(decode(fields))
}

# The header is the line, and the separator the one, that shows the most of the model's variables.
find_header <- function(bytes, sep, variables, decode) {
  best <- list(score = 0)
  for (candidate in sep %||% c(",", ";", "\t", "|")) {
    records <- leading_records(bytes, candidate, 50L)
    for (k in seq_along(records$lines)) {
      names <- split_fields(records$text[[k]], candidate, decode)
      found <- sum(variables %in% names)
      as_wide_as_next <- isTRUE(records$fields[k + 1L] == records$fields[[k]])
      score <- if (found > 0L) found + 0.5 * as_wide_as_next + 0.25 * (length(names) > 1L) else 0
      if (score > best$score) {
        names <- names[seq_len(max(which(nzchar(names))))]
        best <- list(score = score, sep = candidate, line = records$lines[[k]], names = names)
      }
    }
  }
  if (best$score == 0) {
    abort_input(
      "no line at the top names the model's variables (", ticked(variables), "). ",
      "The file needs a header with those names; if it has one, give `sep`."
    )
  }
  best
}

new_block_parser <- function(header, columns, options, decode) {
  dec <- options$dec
  point_seen <- NULL
  function(records) {
    check_field_counts(records, length(header$names))
    native_comma <- identical(dec, ",") && header$sep != ","
    data <- parse_block(records, header, columns, options, if (native_comma) "," else ".")
    # fread() takes a spreadsheet's error values, such as #DIV/0!, for NA. As text they are
    # reported.
    suspect <- vapply(data, function(x) !is.character(x) && anyNA(x), NA)
    if (any(suspect) && grepl("#[A-Z]", records$text, useBytes = TRUE)) {
      as_text <- replace(options, "text", list(names(data)))
      cells <- parse_block(records, header, columns[suspect], as_text, ".")
      errors <- vapply(cells, function(x) any(startsWith(x, "#"), na.rm = TRUE), NA)
      data[which(suspect)[errors]] <- cells[errors]
    }
    text <- vapply(data, is.character, NA)
    data[text] <- lapply(data[text], function(x) map_distinct(x, clean_cells, decode, options$na))
    numbers <- text & !names(data) %in% options$text

    if (is.null(dec) && any(vapply(data[numbers], shows_decimal_commas, NA, header$sep))) {
      dec <<- ","
    }
    if (!native_comma && is.null(point_seen)) {
      point_seen <<- first_fraction(data[!text], records$lines)
      if (!is.null(point_seen) && is.null(dec) && header$sep == ";") {
        check_points_are_decimal(records$text, point_seen)
      }
    }
    if (identical(dec, ",")) {
      if (!is.null(point_seen)) abort_two_marks(point_seen)
      data[numbers] <- Map(
        with_decimal_points, data[numbers], names(data)[numbers], list(records$lines)
      )
    }
    lines <- if (max(records$lines) <= .Machine$integer.max) {
      as.integer(records$lines)
    } else {
      sprintf("%.0f", records$lines)
    }
    structure(data, row.names = lines, class = "data.frame", available = header$names)
  }
}

check_field_counts <- function(records, expected) {
  wrong <- which(records$fields != expected)
  if (length(wrong) > 0L) {
    abort_input(
      "line ", with_commas(records$lines[[wrong[[1L]]]]), " has ", records$fields[[wrong[[1L]]]],
      " fields, but the header has ",
      expected, ". Correct or remove that line; a value with the separator in it needs quotes."
    )
  }
}

parse_block <- function(records, header, columns, options, dec) {
  lines <- paste("lines", paste(with_commas(range(records$lines)), collapse = " to "))
  problem <- NULL
  as_text <- columns[header$names[columns] %in% options$text]
  data <- withCallingHandlers(
    data.table::fread(
      text = records$text, sep = header$sep, dec = dec, header = FALSE, skip = 0L, select = columns,
      colClasses = if (length(as_text) > 0L) list(character = as_text),
      na.strings = c("", intersect("NA", options$na)), integer64 = "double",
      logical01 = FALSE, data.table = FALSE, showProgress = FALSE, nThread = options$threads %||% 1L
    ),
    warning = function(w) {
      problem <<- conditionMessage(w)
      invokeRestart("muffleWarning")
    }
  )
  if (!is.null(problem) || nrow(data) != length(records$lines) || ncol(data) != length(columns)) {
    abort_input(lines, " could not be read as rows. Check their quotation marks. ", problem)
  }
  codes <- suppressWarnings(as.numeric(chartr(dec, ".", options$na)))
  data <- lapply(data, function(x) {
    if (is.numeric(x) && !all(is.na(codes))) replace(x, x %in% codes, NA) else x
  })
  setNames(data, header$names[columns])
}

map_distinct <- function(x, f, ...) {
  found <- distinct_strings(x)
  f(found$values, ...)[found$places]
}

clean_cells <- function(x, decode, na) {
  x <- trim_cells(gsub("\"\"", "\"", decode(x), fixed = TRUE))
  replace(x, x %in% c(na, ""), NA)
}

comma_number <- "^[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?$"

# Except after semicolons, 1,234 may as well be a thousand, so it decides nothing.
shows_decimal_commas <- function(x, sep) {
  values <- unique(x[!is.na(x)])
  commas <- grepl(comma_number, values)
  numbers <- commas | !is.na(as_numbers(values))
  any(commas) && mean(numbers) > 0.5 &&
    (sep == ";" || !all(grepl("^[-+]?[1-9][0-9]{0,2},[0-9]{3}$", values[commas])))
}

first_fraction <- function(columns, lines) {
  for (name in names(columns)) {
    x <- columns[[name]]
    if (is.double(x) && !is.object(x) && survey_values(x, length(x))[["fraction"]] > 0) {
      row <- which(x != round(x))[[1L]]
      return(list(name = name, value = x[[row]], line = lines[[row]]))
    }
  }
}

# Between semicolons, 1.200 is often twelve hundred, unless other cells show a decimal point.
check_points_are_decimal <- function(text, point) {
  number <- "(0?|[0-9]{4,})[.][0-9]+|[0-9]+[.]([0-9]{1,2}|[0-9]{4,})"
  decimal <- paste0("(^|[;\n])[ \"]*[-+]?(", number, ")([eE][-+0-9]+)?[ \"]*[;\n]")
  if (!grepl(decimal, text, useBytes = TRUE, perl = TRUE)) {
    abort_input(
      ticked(point$name), " is ", sprintf("%.3f", point$value), " in line ",
      with_commas(point$line),
      ", where the point may separate thousands. If it is a decimal point, give `dec = \".\"`; if ",
      "not, save the numbers without grouping."
    )
  }
}

abort_two_marks <- function(point) {
  abort_input(
    ticked(point$name), " is ", point$value, " in line ", with_commas(point$line),
    ", but the file has decimal ",
    "commas, so that point may separate thousands. Save the numbers with one decimal mark and no ",
    "grouping."
  )
}

with_decimal_points <- function(x, name, lines) {
  commas <- grepl(comma_number, x)
  plain <- !is.na(as_numbers(x))
  if (sum(commas | plain) <= sum(!is.na(x)) / 2) {
    return(x)
  }
  row <- which(plain & grepl(".", x, fixed = TRUE))[1L]
  if (!is.na(row)) abort_two_marks(list(name = name, value = x[[row]], line = lines[[row]]))
  x[commas] <- chartr(",", ".", x[commas])
  if (any(commas) && all(commas | plain | is.na(x))) as.numeric(x) else x
}
