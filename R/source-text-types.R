# The types of a text file's columns. Each has the type that the user declares, or else the first
# that fits all its cells, so that neither their order nor the size of a block matters.

# As in src/text/cells.h.
cell_kind <- c(
  logical = 1L, integer = 2L, number = 4L, date = 8L, clock = 16L, zoned = 32L, long = 64L,
  text = 128L
)

# The kinds of cell that each type takes.
type_kinds <- c(logical = 1L, integer = 2L, number = 6L, date = 8L, time = 56L, text = 255L)

check_types <- function(types) {
  synonyms <- c(
    numeric = "number", double = "number", character = "text", factor = "text", Date = "date",
    POSIXct = "time"
  )
  types <- unlist(types)
  if (is.character(types)) types[types %in% names(synonyms)] <- na.omit(synonyms[types])
  check_argument(
    all(types %in% names(type_kinds)) && sum(nzchar(names(types))) == length(types), "types",
    paste("named by columns, with values among", toString(dQuote(names(type_kinds), FALSE)))
  )
  c(character(), types)
}

declared_types <- function(options, request) {
  c(options$types, setNames(rep("text", length(options$text)), options$text), request$types)
}

check_declared <- function(options, names) {
  declared <- c(names(options$types), options$text, names(options$date_format))
  unknown <- if (length(declared) > 0L) setdiff(declared, c(names, ""))
  if (length(unknown) > 0L) {
    warning(
      "`text`, `types` or `date_format` names ", ticked(unknown), ", which is no column of the ",
      "file. Its columns are ", toString(ticked(names[nzchar(names)]), width = 400), ".",
      call. = FALSE
    )
  }
}

# Returns parse(blocks, line, threads), which gives text_columns()'s result with its `data`, and
# the names of the columns whose types are `guessed`. `start` is the file's first rows.
new_parser <- function(layout, fields, options, request, decode, start) {
  names <- layout$names[fields]
  types <- as.character(declared_types(options, request)[names])
  formats <- date_formats(options, names, types, first_cells(start, layout, layout$names, fields))
  types[!is.na(formats)] <- "text"
  allowed <- as.integer(type_kinds[replace(types, is.na(types), "text")])
  seen <- allowed * !types %in% c(NA, "time")
  scratch <- new.env(parent = emptyenv())
  parse <- function(blocks, line, threads) {
    found <- text_columns(blocks, layout, fields - 1L, allowed, seen, line, scratch, threads)
    seen <<- found$seen
    lines <- if (is.integer(found$lines)) found$lines else sprintf("%.0f", found$lines)
    columns <- lapply(seq_along(fields), function(j) {
      x <- found$values[[j]]
      if (is.null(found$levels[[j]])) {
        return(typed_values(x, seen[[j]], types[[j]], options$tz, names[[j]]))
      }
      x <- coded_text(x, clean_cells(found$levels[[j]], layout, decode), c(options$na, ""))
      format <- formats[[j]]
      if (is.na(format)) x else formatted_times(x, format, options$tz, names[[j]], lines)
    })
    check_record(found, layout, types[match(found$misfit_field + 1, fields)], decode)
    c(found, list(data = as_rows(setNames(columns, names), lines)))
  }
  is_declared <- names %in% names(declared_types(options, NULL))
  list(parse = parse, guessed = names[is.na(formats) & !is_declared])
}

check_record <- function(found, layout, type, decode) {
  delayedAssign("line", with_commas(found$next_line))
  if (found$wrong_fields > 0) {
    abort_input(
      "line ", line, " has ", found$wrong_fields, " fields, but the header has ", layout$fields,
      ". Correct or remove that line; a value with the separator in it needs quotes, and a file ",
      "with stray quotation marks `quote = \"\"`."
    )
  }
  if (found$misfit_field >= 0) {
    abort_input(
      ticked(layout$names[[found$misfit_field + 1]]), " is \"", decode(found$misfit), "\" in line ",
      line, ", which is not of the type \"", type, "\". Correct it, or give file_source() the ",
      "right `na`, `dec`, `thousands`, `date_format` or `types`."
    )
  }
}

clean_cells <- function(cells, layout, decode) {
  quote <- layout$quote
  escaped <- paste0(if (layout$backslashes) "\\" else quote, quote)
  if (nzchar(quote)) gsub(escaped, quote, decode(cells), fixed = TRUE) else decode(cells)
}

# The columns of a list of character vectors, by the rules for a file's.
parse_cells <- function(columns, options, request) {
  options[c("quote", "dec", "thousands")] <- list("\"", ".", NULL)
  layout <- c(text_layout(options, ","), list(names = c("", names(columns))))
  layout$fields <- length(layout$names)
  quoted <- lapply(columns, function(x) paste0("\"", gsub("\"", "\"\"", x), "\""))
  bytes <- charToRaw(
    paste0("-,", do.call(paste, c(unname(quoted), sep = ",")), "\n", collapse = "")
  )
  parser <- new_parser(
    layout, seq_along(columns) + 1L, options, request, new_decoder(NULL, ""), bytes
  )
  parser$parse(list(bytes), 1, 1L)$data
}

typed_values <- function(x, kinds, type, tz, name) {
  has <- function(...) bitwAnd(kinds, sum(cell_kind[c(...)])) > 0L
  if (kinds <= cell_kind[["logical"]]) {
    return(as.logical(x))
  }
  if (!has("date", "clock", "zoned")) {
    return(x)
  }
  if (!has("clock", "zoned") && !identical(type, "time")) {
    return(.Date(x / 86400))
  }
  if (tz != "UTC" && has("zoned") && has("clock", "date")) {
    abort_input(
      ticked(name), " has times with a zone and times without one, so `tz` cannot be applied. ",
      "Write them all one way, or leave `tz` out if the latter are in UTC."
    )
  }
  .POSIXct(if (tz == "UTC" || has("zoned")) x else from_clock(x, tz), tz)
}

# A time that the clock shows twice is the earlier one, and one that it skips has the offset from
# before. Zones change their offsets on a quarter of an hour.
from_clock <- function(x, tz) {
  quarters <- 900 * floor(x / 900)
  distinct <- unique(quarters)
  offset_at <- function(t) {
    local <- as.POSIXlt(.POSIXct(t, tz))
    86400 * unclass(as.Date(local)) + 3600 * local$hour + 60 * local$min + local$sec - t
  }
  before <- offset_at(distinct - 86400)
  after <- offset_at(distinct + 86400)
  is_after <- offset_at(distinct - before) != before & offset_at(distinct - after) == after
  x - ifelse(is_after, after, before)[match(quarters, distinct)]
}

# NA unless the whole cell has the format. strptime() would take 21 for the year 21. A month starts
# on its first day.
read_times <- function(cells, format, tz) {
  has <- function(letters) grepl(paste0("%[", letters, "]"), format)
  first <- if (!has("dejFDxcUW")) c(if (!has("mbBh")) "\x01%m", "\x01%d")
  ending <- paste(c(first, "\x01"), collapse = "")
  times <- strptime(paste0(cells, gsub("%.", "1", ending)), paste0(format, ending), "UTC")
  seconds <- replace(c(unclass(as.POSIXct(times))), which(times$year < -900L), NA)
  if (!has("HIRTXklrc")) {
    return(.Date(seconds / 86400))
  }
  .POSIXct(if (tz == "UTC" || has("z")) seconds else from_clock(seconds, tz), tz)
}

# For each column, its format from `date_format`, or NA. `cells` are some of each one's.
date_formats <- function(options, names, types, cells) {
  given <- options$date_format
  if (length(given) == 0L) {
    return(rep(NA_character_, length(names)))
  }
  formats <- unname(given[names])
  unnamed <- given[!nzchar(names(given) %||% character(length(given)))]
  for (j in which(is.na(formats) & types %in% c(NA, "date", "time") & length(unnamed) > 0L)) {
    times <- lapply(unnamed, read_times, cells = cells[[j]], tz = "UTC")
    counts <- vapply(times, function(x) sum(!is.na(x)), 0)
    best <- which(counts == max(counts) & counts > length(cells[[j]]) / 2)
    if (length(unique(times[best])) > 1L) {
      abort_input(
        ticked(names[[j]]), " fits ", length(best), " of the formats in `date_format`, which give ",
        "different dates. Name its own, as in c(", names[[j]], " = \"", unnamed[[best[[1L]]]],
        "\")."
      )
    }
    formats[[j]] <- unnamed[best[1L]]
  }
  formats
}

formatted_times <- function(x, format, tz, name, lines) {
  times <- read_times(levels(x), format, tz)[unclass(x)]
  row <- which(is.na(times) & !is.na(x))[1L]
  if (!is.na(row)) {
    abort_input(
      ticked(name), " is \"", x[row], "\" in line ", lines[[row]], ", which does not have the ",
      "format \"", format, "\". Correct it, or give file_source() the right `na` or `date_format`."
    )
  }
  times
}
