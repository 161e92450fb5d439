# Delimited text, a block at a time. src/text/ cuts it into records and parses their cells.

# They end a last line, even after a carriage return.
line_feeds <- as.raw(c(10L, 10L))
longest_record <- 2^28

# Calls take(piece) for each block. `keys` are the columns that the file's folders give it.
read_delimited <- function(file, options, wanted, threads, keys, take) {
  stream <- open_bytes(file, options$encoding)
  on.exit(stream$close())
  decode <- new_decoder(stream$encoding, file$path)
  start <- read_start(stream, options)
  layout <- find_layout(start, options, wanted, decode)
  if (is.null(layout)) {
    return(invisible())
  }
  check_declared(options, c(layout$names, keys))
  waiting <- after_header(start, layout)
  parser <- new_parser(
    layout, wanted_columns(layout$names, wanted), options, wanted, decode, waiting
  )
  line <- layout$next_line
  rest <- raw()
  told <- !is.null(options$quote)
  repeat {
    # The start is cut into blocks too, so that small files are read as large ones are.
    size <- max(options$chunk_bytes, length(rest))
    fresh <- if (size > length(waiting)) stream$next_range(size - length(waiting))
    at_end <- size > length(waiting) && is.null(fresh)
    first <- if (size >= length(waiting)) waiting else waiting[seq_len(size)]
    waiting <- if (size < length(waiting)) waiting[-seq_len(size)]
    found <- parser$parse(list(rest, first, fresh, if (at_end) line_feeds), line, threads)
    rest <- found$rest
    line <- found$next_line
    if (length(rest) > if (at_end) 0 else longest_record) abort_unfinished(line, at_end)
    if (!told && !is.na(found$swallowing)) told <- warn_swallowed(file, found$swallowing)
    take(list(
      data = found$data, by_line = TRUE, available = layout$names[nzchar(layout$names)],
      guessed = parser$guessed, layout = layout[c("dec", "thousands")]
    ))
    if (at_end) break
  }
}

# A megabyte, or as much more as holds a header and a row.
read_start <- function(stream, options) {
  start <- raw()
  repeat {
    block <- stream$next_block(max(2^20, length(start)))
    start <- c(start, block)
    if (is.null(block) || length(start) > longest_record) {
      return(c(start, if (is.null(block)) line_feeds))
    }
    enough <- length(start) >= 2^20 && length(leading_records(start, text_layout(options), 2L)) > 1L
    if (enough) {
      return(start)
    }
  }
}

after_header <- function(start, header) utils::tail(start, -header$end)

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
    "if they are one cell, `quote = '\"'`.",
    call. = FALSE
  )
  TRUE
}
