# Delimited text, a block at a time. src/text/ cuts it into records and parses their cells.

# They end a last line, even after a carriage return.
line_feeds <- as.raw(c(10L, 10L))
longest_record <- 2^28

# A function of a file and `take`, which calls take(chunk) for each of its blocks. `keys` are the
# columns that the files' folders give them.
new_text_reader <- function(options, request, threads, keys) {
  last <- NULL
  function(file, take) last <<- read_delimited(file, options, request, threads, keys, take, last)
}

# Returns the file's layout, which is the `last` of the next file.
read_delimited <- function(file, options, request, threads, keys, take, last) {
  stream <- open_bytes(file, options$encoding)
  on.exit(stream$close())
  decode <- new_decoder(stream$encoding, file$path)
  start <- read_start(stream, options)
  layout <- find_layout(start, options, request, decode, last)
  if (is.null(layout)) {
    return(last)
  }
  check_declared(options, c(layout$names, keys))
  waiting <- after_header(start, layout)
  parser <- new_parser(
    layout, requested_columns(layout$names, request), options, request, decode, waiting
  )
  given <- c(!is.null(options$dec), !is.null(options$thousands))
  notation <- c(layout[c("dec", "thousands", "na_numbers")], list(given = given, tz = options$tz))
  line <- layout$next_line
  rest <- raw()
  told <- FALSE
  repeat {
    # The start is cut into blocks too, so that small files are read as large ones are.
    size <- max(options$chunk_bytes, bytes_to_finish(rest))
    fresh <- if (size > length(waiting)) stream$next_range(size - length(waiting))
    at_end <- size > length(waiting) && is.null(fresh)
    first <- if (size >= length(waiting)) waiting else waiting[seq_len(size)]
    waiting <- if (size < length(waiting)) waiting[-seq_len(size)]
    found <- parser$parse(list(rest, first, fresh, if (at_end) line_feeds), line, threads)
    rest <- found$rest
    line <- found$next_line
    if (length(rest) > if (at_end) 0 else longest_record) abort_unfinished(line, at_end)
    doubtful <- min(Inf, if (is.null(options$quote)) found$swallowing, found$unclosed, na.rm = TRUE)
    if (!told && doubtful < Inf) told <- warn_swallowed(file, doubtful)
    take(list(
      data = found$data, by_line = TRUE, available = layout$names[nzchar(layout$names)],
      guessed = parser$guessed, layout = notation
    ))
    if (at_end) break
  }
  layout
}

# How much more to read for an unfinished record. Each attempt copies it, so there must be few.
bytes_to_finish <- function(bytes) min(17 * length(bytes), longest_record + 4 - length(bytes))

# A megabyte, or as much more as holds a header and a row.
read_start <- function(stream, options) {
  start <- raw()
  repeat {
    block <- stream$next_block(max(2^20, bytes_to_finish(start)))
    start <- c(start, block %||% line_feeds)
    records <- if (length(start) >= 2^20) leading_records(start, text_layout(options), 2L)
    if (is.null(block) || length(records) > 1L) {
      return(start)
    }
    if (length(start) > longest_record) {
      abort_unfinished(if (length(records) > 0L) records[[1L]]$next_line else 1, FALSE)
    }
  }
}

after_header <- function(start, header) {
  if (header$end < length(start)) start[(header$end + 1):length(start)] else raw()
}

abort_unfinished <- function(line, at_end) {
  abort_input(
    if (!at_end) paste0("line ", with_commas(line), " is too long, at over 256 MB, or "),
    "a quotation mark in line ", with_commas(line), " is never closed. Close it, or give ",
    "`quote = \"\"` if the file does not quote its cells."
  )
}

warn_swallowed <- function(file, line) {
  warning(
    "In ", file$label, ": a quotation mark in line ", with_commas(line), " makes one cell of ",
    "what look like whole rows, which are then not fitted. If they are rows, give `quote = \"\"`; ",
    "if they are one cell, close it at its end and give `quote = '\"'`.",
    call. = FALSE
  )
  TRUE
}
