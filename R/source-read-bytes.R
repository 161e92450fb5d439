# A file's bytes, a block at a time, decompressed and in an encoding that extends ASCII.

byte_order_marks <- list(
  `UTF-32LE` = c(0xff, 0xfe, 0, 0), `UTF-32BE` = c(0, 0, 0xfe, 0xff), `UTF-8` = c(0xef, 0xbb, 0xbf),
  `UTF-16LE` = c(0xff, 0xfe), `UTF-16BE` = c(0xfe, 0xff)
)

# The encoding that the first bytes show, and the length of its mark.
detect_encoding <- function(bytes) {
  if (all(bytes > 0 & bytes < 0x80)) {
    return(list(mark = 0L))
  }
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
# `path`, a `format` and perhaps its `size`; in a zip file, a `member` with its `bytes` and `crc`.
open_bytes <- function(file, encoding) {
  connection <- switch(file$format,
    text = file(file$path, "rb", raw = TRUE),
    zip = unz(file$path, file$member, "rb"),
    gzfile(file$path, "rb")
  )
  total <- crc <- 0
  has_ended <- FALSE
  # R allocates all that is asked for.
  most <- if (file$format == "text") max(file$size %||% Inf, 2^12) else Inf
  read <- function(size) {
    bytes <- withCallingHandlers(readBin(connection, "raw", size), warning = function(w) {
      abort_input("the file is damaged (", conditionMessage(w), "). Copy it again.")
    })
    total <<- total + length(bytes)
    if (file$format == "zip") crc <<- crc32_of(bytes, crc)
    has_ended <<- length(bytes) == 0L
    if (has_ended) check_whole(file, total, crc)
    bytes
  }
  fixed <- withCallingHandlers(read(4L), error = function(e) close(connection))
  found <- detect_encoding(fixed)
  fixed <- fixed[seq_along(fixed) > found$mark]
  encoding <- found$name %||% encoding
  # In these a byte below 128 is always its ASCII character, so cells can be decoded one by one.
  extends_ascii <- "^(utf-?8|(us-)?ascii|latin|iso[-_]?8859|(cp|windows)-?125|koi8|macroman)"
  decodes <- !is.null(encoding) && !grepl(extends_ascii, encoding, ignore.case = TRUE)

  next_block <- function(size) {
    fresh <- if (has_ended) raw() else read(4 * ceiling(min(size, most) / 4))
    bytes <- if (length(fixed) > 0L) c(fixed, fresh) else fresh
    fixed <<- raw()
    if (length(bytes) == 0L || !decodes) {
      return(if (length(bytes) > 0L) bytes)
    }
    waiting <- if (length(fresh) > 0L) unfinished_bytes(bytes, encoding) else 0
    fixed <<- utils::tail(bytes, waiting)
    length(bytes) <- length(bytes) - waiting
    text <- iconv(list(bytes), encoding, "UTF-8")
    if (is.na(text)) abort_input("the text is not valid ", encoding, ". Give the right `encoding`.")
    charToRaw(text)
  }
  # Where plain bytes are in the file, for the parser to read them itself.
  next_range <- function(size) {
    size <- if (has_ended) 0 else min(size, file.size(file$path) - total)
    total <<- total + size
    if (size > 0) list(path = enc2native(file$path), offset = total - size, bytes = size)
  }
  list(
    next_block = next_block,
    next_range = if (file$format == "text" && !decodes) next_range else next_block,
    close = function() close(connection),
    encoding = if (decodes) "UTF-8" else encoding
  )
}

# How many bytes at a block's end must wait for the next: in UTF-16 half of a surrogate pair, and in
# encodings such as Shift-JIS all after the last line end.
unfinished_bytes <- function(bytes, encoding) {
  if (grepl("16|32|UCS", toupper(encoding)) && grepl("^U", toupper(encoding))) {
    high <- bytes[length(bytes) - grepl("BE$", toupper(encoding))]
    return(2L * (grepl("16", encoding) && high >= 0xd8 && high <= 0xdb))
  }
  ends <- lapply(as.raw(c(10L, 13L)), grepRaw, bytes, fixed = TRUE, all = TRUE)
  if (length(bytes) > longest_record) 0L else length(bytes) - max(0L, unlist(ends))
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
    if (any(wide)) replace(x, wide, trimws(x[wide], whitespace = "[\\h\\v]")) else x
  }
}
