# A chunk on disk: a header that R serialises, and vectors as bytes in other files. A vector that
# has not changed since it was read stays where it is, so a chunk store made from a cache copies
# little.

# The lists of vectors that a chunk may have. `rows` has its row `names`.
chunk_parts <- c("data", "rows", "response", "clusters", "absorbed", "origins")

# What says where a vector is.
stored_fields <- c("path", "offset", "bytes", "checksum")

abort_full_disk <- function(path) {
  abort_limit(
    "The file ", dQuote(path, FALSE), " could not be written: the disk is probably full. ",
    "Free some space, or use a larger disk: for a cache as its `dir`, and for tempdir() by ",
    "starting R with TMPDIR set."
  )
}

# Any other value is serialised, so that a header is small however many levels there are.
is_bulk <- function(x) {
  typeof(x) %in% c("double", "integer", "logical") && !isS4(x) && length(attr(x, "levels")) <= 1000L
}

# Writes the header to `path`, and new vectors to the `stage`'s own file beside it. The
# columns that load_chunk() left unread may be kept too. A cache's vectors are `checked`.
save_chunk <- function(chunk, path, stage, keep_unread = FALSE, checked = FALSE) {
  chunk$rows <- if (is.data.frame(chunk$data)) list(names = .row_names_info(chunk$data, 0L))
  parts <- lapply(chunk[intersect(chunk_parts, names(chunk))], function(x) c(unclass(x)))
  vectors <- unlist(unname(parts), recursive = FALSE)
  bulk <- column_kinds(vectors) == "numeric"
  bulk[!bulk] <- vapply(vectors[!bulk], is_bulk, NA)
  vectors[!bulk] <- lapply(vectors[!bulk], serialize, NULL, xdr = FALSE)
  known <- match_views(vectors, as.list(chunk$stored$views))
  forms <- list(
    part = rep(names(parts), lengths(parts)), name = names(vectors),
    type = vapply(vectors, typeof, "", USE.NAMES = FALSE),
    attributes = unname(lapply(vectors, attributes))
  )
  for (field in stored_fields) forms[[field]] <- c(chunk$stored[[field]], NA)[known]
  fresh <- is.na(known)
  if (any(fresh)) {
    file <- paste0(path, "-", stage)
    bytes <- write_vectors(enc2native(file), vectors[fresh]) %||% abort_full_disk(file)
    forms$path[fresh] <- file
    forms$bytes[fresh] <- bytes
    forms$offset[fresh] <- cumsum(bytes) - bytes
    if (checked) forms$checksum[fresh] <- vector_checksums(vectors[fresh])
  }
  kept <- keep_unread & chunk$stored$unread$part == "data"
  if (any(kept)) forms <- Map(c, forms, lapply(chunk$stored$unread[names(forms)], `[`, kept))
  before <- c(character(), chunk$stored$path)
  unlink(setdiff(before[startsWith(before, path)], forms$path), expand = FALSE)
  # So that a cache can be moved.
  forms$is_near <- dirname(forms$path) == dirname(path)
  forms$path[forms$is_near] <- basename(forms$path[forms$is_near])
  chunk[c(chunk_parts, "stored")] <- NULL
  header <- serialize(list(piece = chunk, forms = forms), NULL, xdr = FALSE)
  write_vectors(enc2native(path), list(header)) %||% abort_full_disk(path)
}

# Notes these vectors as checked, and gives those that the store had read before, from a file that
# has not changed since. Checking them again in every sweep would cost a tenth of a fit.
note_checked_vectors <- function(store, forms) {
  summed <- which(!is.na(forms$checksum) & forms$bytes > 0)
  if (length(summed) == 0L) {
    return(summed)
  }
  # A chunk of a cache has all its vectors in one file.
  stamp <- file_stamps(forms$path[[summed[[1L]]]])
  key <- paste(names(stamp), stamp)
  store$checked <- store$checked %||% new.env(parent = emptyenv())
  before <- store$checked[[key]]
  store$checked[[key]] <- union(before, forms$offset[summed])
  summed[forms$offset[summed] %in% before]
}

file_bytes <- function(path) readBin(path, "raw", file.size(path))

# Only the `parts` and the `columns` of the data that are asked for; by default all. The vectors are
# views of a buffer. If `private`, no code but ours will see them, so that buffer may be the
# chunk store's own, which the next chunk overwrites.
load_chunk <- function(path, store, private, columns = NULL,
                       parts = setdiff(chunk_parts, "origins")) {
  abort_lost <- function(...) {
    if (!is.null(store$cache)) abort_faulty_cache(store$cache, cache_faults[["partial"]])
    abort_failure("The file ", dQuote(path, FALSE), " could not be read back. Was it removed?")
  }
  bytes <- withCallingHandlers(file_bytes(path), warning = abort_lost, error = abort_lost)
  # unserialize() can crash R on damaged bytes.
  if (isTRUE(store$checksums[path] != vector_checksums(list(bytes)))) abort_lost()
  header <- withCallingHandlers(unserialize(bytes), error = abort_lost)
  forms <- header$forms
  # Format 1 has no checksums.
  forms$checksum <- forms[["checksum"]] %||% rep(NA_real_, length(forms$path))
  forms$path[forms$is_near] <- file.path(dirname(path), forms$path[forms$is_near])
  chosen <- forms$part %in% parts &
    (is.null(columns) | forms$part != "data" | forms$name %in% columns)
  unread <- lapply(forms, `[`, !chosen)
  forms <- lapply(forms, `[`, chosen)
  bytes <- sum(forms$bytes + 8)
  if (private && bytes > length(store$buffer)) store$buffer <- raw(1.1 * bytes)
  asked <- replace(forms, "path", list(enc2native(forms$path)))
  asked$checksum[note_checked_vectors(store, forms)] <- NA
  views <- read_vectors(asked, if (private) store$buffer else raw(bytes), store$threads)
  if (is.null(views)) {
    store$checked <- NULL
    abort_lost()
  }
  chunk <- header$piece
  if (any(unread$part == "origins")) chunk$home <- path
  chunk$stored <- c(forms[stored_fields], list(views = views, unread = unread))
  packed <- forms$type == "raw"
  views[packed] <- lapply(views[packed], unserialize)
  names(views) <- forms$name
  for (part in union("data", forms$part)) chunk[[part]] <- views[forms$part == part]
  if (!is.null(chunk$rows)) {
    # From R 4.6, the compact form of automatic row names is not recognised in a view.
    names <- chunk$rows$names
    chunk$data <- as_rows(chunk$data, if (length(names) == 2L) c(names) else names)
  }
  chunk
}
