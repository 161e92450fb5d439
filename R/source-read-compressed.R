# Whether a compressed file is intact. R reads a gzip file that was cut short, and a zip file with a
# wrong CRC, without complaint.

# `total` and `crc` are those of all that was read.
check_whole <- function(file, total, crc) {
  if (if (file$format == "gzip") !ends_whole(file$path, total) else isTRUE(total < file$bytes)) {
    abort_input("the compressed file is cut short. Copy it again.")
  }
  if (file$format == "zip" && !isTRUE(crc == file$crc)) {
    abort_input("the file is damaged (its CRC is wrong). Copy it again.")
  }
}

bytes_at <- function(path, offset, count) {
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  seek(connection, max(0, offset))
  readBin(connection, "raw", count)
}

last_bytes <- function(path, count) bytes_at(path, file.size(path) - count, count)

# The little-endian number whose bytes follow the first `offset`.
unsigned_at <- function(bytes, offset, count = 4L) {
  sum(as.integer(bytes[offset + seq_len(count)]) * 256^(seq_len(count) - 1L))
}

# A whole gzip file ends in the length of its last member, which is that of all the data unless
# several files were joined. Zeros may follow, and that length may itself end in some.
ends_whole <- function(path, total) {
  last <- last_bytes(path, 2^21)
  ends <- unique(pmin(max(4L, which(last != 0)) + 0:9, length(last)))
  stated <- vapply(ends - 4L, unsigned_at, 0, bytes = last)
  is_one_member <- (total %% 2^32) %in% stated
  if (is_one_member || all(stated >= total)) {
    return(is_one_member)
  }
  end <- file.size(path) - length(last) + ends[[1L]]
  for (from in seq(max(1, end - floor(1.01 * max(stated[stated < total])) - 2^16), end, 2^24)) {
    block <- bytes_at(path, from, min(2^24 + 2, end - from))
    for (at in rev(grepRaw(as.raw(c(0x1f, 0x8b, 8)), block, fixed = TRUE, all = TRUE))) {
      if (is_last_member(path, from + at - 1, stated, length(last) - ends)) return(TRUE)
    }
  }
  FALSE
}

# Whether a gzip member starts at this offset and holds one of the `stated` lengths, each of which
# is followed by `zeros`. Current R warns of those zeros and gives them as data; older R drops them.
is_last_member <- function(path, offset, stated, zeros) {
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  seek(connection, offset)
  lengths <- stated
  count_zeros <- function(w) {
    lengths <<- (stated + zeros)[zeros > 0] %% 2^32
    invokeRestart("muffleWarning")
  }
  tryCatch(error = function(e) FALSE, withCallingHandlers(warning = count_zeros, {
    connection <- gzcon(connection)
    total <- 0
    while ((count <- length(readBin(connection, "raw", 2^20))) > 0L) total <- total + count
    (total %% 2^32) %in% lengths
  }))
}

# The CRCs of a zip file's `count` members, from its central directory. That is followed by its end
# record, which in Zip64 comes twice, and which states the directory's size.
zip_crcs <- function(path, count) {
  last <- last_bytes(path, 2^16 + 128)
  find <- function(kind) {
    max(1L, grepRaw(as.raw(c(0x50, 0x4b, kind, 6)), last, fixed = TRUE, all = TRUE)) - 1L
  }
  end <- find(5)
  is_long <- identical(last[max(end - 19L, 1L) + 0:3], as.raw(c(0x50, 0x4b, 6, 7)))
  if (is_long) end <- find(6)
  size <- if (is_long) unsigned_at(last, end + 40L, 8L) else unsigned_at(last, end + 12L)
  directory <- bytes_at(path, file.size(path) - length(last) + end - size, size)
  crcs <- numeric(count)
  at <- 0
  for (k in seq_len(count)) {
    crcs[[k]] <- unsigned_at(directory, at + 16)
    at <- at + 46 + sum(vapply(at + c(28, 30, 32), unsigned_at, 0, bytes = directory, count = 2L))
  }
  crcs
}
