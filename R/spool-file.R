# A piece on disk: the length of a header, the header, and then the numeric columns as bytes.

abort_full_disk <- function(path) {
  abort_limit(
    "The spool ", dQuote(path, FALSE), " could not be written: the disk is probably full. ",
    "Free some space, or start R with TMPDIR set to a larger disk."
  )
}

write_piece <- function(piece, path) {
  columns <- unclass(piece$data)
  bulk <- vapply(columns, function(x) typeof(x) %in% c("double", "integer") && !isS4(x), NA)
  vectors <- columns[bulk]
  columns[bulk] <- lapply(vectors, function(x) {
    list(type = vector(typeof(x)), length = length(unclass(x)), attributes = attributes(x))
  })
  piece$data <- columns
  header <- serialize(list(piece = piece, bulk = bulk), NULL, xdr = FALSE)
  written <- write_vectors(enc2native(path), c(list(as.double(length(header)), header), vectors))
  if (!written) abort_full_disk(path)
}

# The piece's numeric columns are good only until the next piece is read into `spool$buffer`.
read_piece <- function(path, spool) {
  bytes <- file.size(path)
  if (isTRUE(bytes > length(spool$buffer))) spool$buffer <- raw(1.1 * bytes)
  if (is.na(bytes) || !read_into(spool$buffer, enc2native(path), bytes)) {
    abort_input("The spool ", dQuote(path, FALSE), " could not be read back. Was it removed?")
  }
  header_bytes <- readBin(spool$buffer[1:8], "double")
  header <- unserialize(spool$buffer[8 + seq_len(header_bytes)])
  piece <- header$piece
  piece$data[header$bulk] <- buffer_views(spool$buffer, 8 + header_bytes, piece$data[header$bulk])
  class(piece$data) <- "data.frame"
  piece
}
