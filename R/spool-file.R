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

# The piece's numeric columns are views of a buffer. If `private`, no code but ours will see them,
# so that buffer may be the spool's own, which the next piece overwrites.
read_piece <- function(path, spool, private) {
  bytes <- max(0, file.size(path), na.rm = TRUE)
  if (private && bytes > length(spool$buffer)) spool$buffer <- raw(1.1 * bytes)
  buffer <- if (private) spool$buffer else raw(bytes)
  if (bytes == 0 || !read_into(buffer, enc2native(path), bytes)) {
    abort_input("The spool ", dQuote(path, FALSE), " could not be read back. Was it removed?")
  }
  header_bytes <- readBin(buffer[1:8], "double")
  header <- unserialize(buffer[8 + seq_len(header_bytes)])
  piece <- header$piece
  piece$data[header$bulk] <- buffer_views(buffer, 8 + header_bytes, piece$data[header$bulk])
  class(piece$data) <- "data.frame"
  piece
}
