# A piece on disk: the length of a header, the header, and then the numeric columns as bytes.

abort_full_disk <- function(path) {
  abort_limit(
    "The spool ", dQuote(path, FALSE), " could not be written: the disk is probably full. ",
    "Free some space, or start R with TMPDIR set to a larger disk."
  )
}

# The vectors are in a piece's `data` and, once that is prepared, in its `response`.
write_piece <- function(piece, path) {
  parts <- lapply(piece[intersect(c("data", "response"), names(piece))], unclass)
  bulk <- lapply(parts, vapply, function(x) typeof(x) %in% c("double", "integer") && !isS4(x), NA)
  vectors <- unlist(Map(`[`, parts, bulk), recursive = FALSE)
  forms <- lapply(vectors, function(x) {
    list(type = vector(typeof(x)), length = length(unclass(x)), attributes = attributes(x))
  })
  piece[names(parts)] <- Map(replace, parts, bulk, list(list(NULL)))
  header <- serialize(list(piece = piece, bulk = bulk, forms = forms), NULL, xdr = FALSE)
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
  views <- buffer_views(buffer, 8 + header_bytes, header$forms)
  owners <- rep(names(header$bulk), vapply(header$bulk, sum, 0L))
  for (part in names(header$bulk)) piece[[part]][header$bulk[[part]]] <- views[owners == part]
  if (is.null(piece$response)) class(piece$data) <- "data.frame"
  piece
}
