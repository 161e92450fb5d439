# A file's bytes, a block at a time, decompressed and in an encoding that extends ASCII.

byte_order_marks <- list(
  `UTF-32LE` = c(0xff, 0xfe, 0, 0), `UTF-32BE` = c(0, 0, 0xfe, 0xff), `UTF-8` = c(0xef, 0xbb, 0xbf),
  `UTF-16LE` = c(0xff, 0xfe), `UTF-16BE` = c(0xfe, 0xff)
)

# The encoding that the first bytes show, and the length of its mark.
detect_encoding <- function(bytes) {
  for (name in names(byte_order_marks)) {
    mark <- as.raw(byte_order_marks[[name]])
    if (identical(utils::head(bytes, length(mark)), mark)) {
      return(list(name = name, mark = length(mark)))
    }
  }
  # Without a mark, UTF-16 still shows in the zero bytes of a header's ASCII letters.
  zeros <- paste(as.integer(utils::head(bytes, 4L) == 0), collapse = "")
  list(name = switch(zeros,
    `0101` = "UTF-16LE",
    `1010` = "UTF-16BE"
  ), mark = 0L)
}

# Returns next_block(size), which gives NULL at the end; next_range(size), which may follow it and
# is quicker; close(); and the encoding of the blocks, or NULL if that is not known. `file` has a
# `path` and a `format`; in a zip file, also a `member` and its `bytes`.
open_bytes <- function(file, encoding) {
  connection <- switch(file$format,
    text = file(file$path, "rb", raw = TRUE),
    zip = unz(file$path, file$member, "rb"),
    gzfile(file$path, "rb")
  )
  total <- 0
  read <- function(size) {
    bytes <- withCallingHandlers(readBin(connection, "raw", size), warning = function(w) {
      abort_input("the file is damaged (", conditionMessage(w), "). Copy it again.")
    })
    total <<- total + length(bytes)
    if (length(bytes) == 0L && is_cut_short(file, total)) {
      abort_input("the compressed file is cut short. Copy it again.")
    }
    bytes
  }
  held <- withCallingHandlers(read(4L), error = function(e) close(connection))
  found <- detect_encoding(held)
  held <- held[seq_along(held) > found$mark]
  encoding <- found$name %||% encoding
  wide <- isTRUE(grepl("^UTF-?(16|32)", encoding, ignore.case = TRUE))

  next_block <- function(size) {
    fresh <- read(4 * ceiling(size / 4))
    bytes <- if (length(held) > 0L) c(held, fresh) else fresh
    held <<- raw()
    if (length(bytes) == 0L || !wide) {
      return(if (length(bytes) > 0L) bytes)
    }
    # A block may end in the first half of a surrogate pair, which then waits for the next.
    high <- bytes[length(bytes) - grepl("BE$", encoding, ignore.case = TRUE)]
    if (length(fresh) > 0L && grepl("16", encoding) && high >= 0xd8 && high <= 0xdb) {
      held <<- utils::tail(bytes, 2L)
      bytes <- utils::head(bytes, -2L)
    }
    text <- iconv(list(bytes), encoding, "UTF-8")
    if (is.na(text)) abort_input("the file is not valid ", encoding, ". Save it again as UTF-8.")
    charToRaw(text)
  }
  # Where plain bytes are in the file, for the parser to read them itself.
  next_range <- function(size) {
    size <- min(size, file.size(file$path) - total)
    total <<- total + size
    if (size > 0) list(path = enc2native(file$path), offset = total - size, bytes = size)
  }
  list(
    next_block = next_block,
    next_range = if (file$format == "text" && !wide) next_range else next_block,
    close = function() close(connection),
    encoding = if (wide) "UTF-8" else encoding
  )
}

is_cut_short <- function(file, total) {
  if (file$format == "gzip") !ends_whole(file$path, total) else isTRUE(total < file$bytes)
}

# R reads a gzip file that was cut short without complaint. A whole one ends in the length of its
# last member, which is that of all the data unless several files were joined.
ends_whole <- function(path, total) {
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  size <- file.size(path)
  seek(connection, max(0, size - 4))
  stated <- sum(as.integer(readBin(connection, "raw", 4L)) * 256^(0:3))
  if (stated >= total || stated == total %% 2^32) {
    return(stated == total %% 2^32)
  }
  for (from in seq(max(1, size - floor(1.01 * stated) - 2^16), size, by = 2^24)) {
    seek(connection, from)
    block <- readBin(connection, "raw", min(2^24 + 2, size - from))
    for (at in rev(grepRaw(as.raw(c(0x1f, 0x8b, 8)), block, fixed = TRUE, all = TRUE))) {
      if (isTRUE(member_length(path, from + at - 1) %% 2^32 == stated)) return(TRUE)
    }
  }
  FALSE
}

# The length of what a gzip member at this offset holds, or NA if none starts there.
member_length <- function(path, offset) {
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  seek(connection, offset)
  tryCatch(condition = function(e) NA, {
    connection <- gzcon(connection)
    total <- 0
    while ((count <- length(readBin(connection, "raw", 2^20))) > 0L) total <- total + count
    total
  })
}

# A function that turns the cells of one file into UTF-8, with no padding.
new_decoder <- function(encoding, path) {
  told <- FALSE
  function(x) {
    foreign <- if (is.null(encoding)) !validUTF8(x) else !is.na(x)
    if (any(foreign)) {
      if (is.null(encoding) && !told) {
        message(
          "File ", dQuote(path, FALSE),
          " is not UTF-8, and is read as Windows-1252 (Latin-1). If it is not, give `encoding`."
        )
        told <<- TRUE
      }
      decoded <- iconv(x[foreign], encoding %||% "CP1252", "UTF-8")
      if (anyNA(decoded)) {
        abort_input(
          "the text is not valid ", encoding %||% "UTF-8 or Windows-1252",
          ". Give the right `encoding`."
        )
      }
      x[foreign] <- decoded
    }
    Encoding(x) <- "UTF-8"
    wide <- Encoding(x) == "UTF-8"
    replace(x, wide, trimws(x[wide], whitespace = "[\\h\\v]"))
  }
}
