# A spool holds one process's share of a source on disk. Its operations run where it is, which may
# be on a worker, and return only summaries: never rows.

open_spool <- function(id, threads) {
  spool <- new.env(parent = emptyenv())
  spool$directory <- tempfile("fastirls-spool-", tempdir(check = TRUE))
  spool$threads <- threads
  spool$paths <- character()
  # What the names of the files of the pieces that it reads start with.
  spool$prefix <- file.path(spool$directory, "")
  the$spools[[id]] <- spool
  if (!dir.create(spool$directory, showWarnings = FALSE, mode = "0700")) {
    abort_full_disk(spool$directory)
  }
  spool$directory
}

close_spool <- function(id) {
  spool <- the$spools[[id]]
  if (!is.null(spool)) {
    remove_pieces(spool)
    unlock_cache(spool)
    unlink(spool$directory, recursive = TRUE)
    rm(list = id, envir = the$spools)
  }
}

remove_pieces <- function(spool) {
  files <- list.files(dirname(paste0(spool$prefix, "1")), full.names = TRUE)
  unlink(files[startsWith(files, spool$prefix)], expand = FALSE)
  spool$paths <- character()
}

# `operation` is the name of a function of the spool.
spool_operation <- function(id, operation, ...) {
  get(operation, envir = topenv(), mode = "function")(the$spools[[id]], ...)
}

# Folds f(state, piece, path) over the pieces. `path` is where the spool may write the piece anew.
# See read_piece() for the other arguments.
fold_pieces <- function(spool, state, f, private = FALSE, ..., numbers = seq_along(spool$paths)) {
  for (k in numbers) {
    piece <- read_piece(spool$paths[[k]], spool, private, ...)
    path <- file.path(spool$directory, basename(spool$paths[[k]]))
    state <- withCallingHandlers(f(state, piece, path), error = function(e) {
      if (!inherits(e, "fastirls_placed")) stop(piece_error(e, piece, spool))
    })
    show_progress(spool$progress, spool$stage, ": piece ", k, " of ", length(spool$paths))
  }
  state
}

# Copies the wanted columns to disk, unless they are in a cache, and returns their census.
spool_source <- function(spool, source, wanted) {
  if (source$kind == "cache" && !isTRUE(wanted$to_keep)) {
    census <- adopt_cache(spool, source)
    # Making a factor of an ID column would take seconds.
    first <- seq_len(min(length(spool$paths), length(wanted$factors), 1L))
    look <- function(state, piece, path) {
      as_placed(new_watch(replace(wanted, "unjudged", list(wanted$variables)))(piece$data, census))
    }
    fold_pieces(spool, NULL, look, columns = wanted$variables, numbers = first)
    return(census)
  }
  remove_pieces(spool)
  spool$files <- list()
  spool$only_files <- TRUE
  census <- NULL
  watch <- new_watch(wanted)
  for_each_piece(source, wanted, threads = spool$threads, function(piece) {
    piece <- in_piece(piece$label, with_wanted_columns(piece, wanted))
    spool$only_files <- spool$only_files && !is.null(piece$files)
    is_new <- !identical(list(piece$files), utils::tail(spool$files, 1L))
    if (is_new && !is.null(piece$files)) spool$files <- c(spool$files, list(piece$files))
    if (nrow(piece$data) > 0L) {
      census <<- in_piece(piece$label, merge_censuses(census, take_census(piece, wanted)))
      as_placed(watch(piece$data, census))
      path <- paste0(spool$prefix, length(spool$paths) + 1L)
      kept <- intersect(c("data", "label", "by_line", "shard", "layout"), names(piece))
      write_piece(piece[kept], path, "read", checked = isTRUE(wanted$to_keep))
      spool$paths[[length(spool$paths) + 1L]] <- path
      show_progress(spool$progress, "Reading: ", with_commas(census$rows), " rows")
    }
  })
  spool$census <- census
  census
}

# For errors that name their own place, or have none.
as_placed <- function(code) {
  withCallingHandlers(code, error = function(e) {
    stop(structure(e, class = c("fastirls_placed", class(e))))
  })
}

with_wanted_columns <- function(piece, wanted) {
  data <- piece$data
  if (!is.data.frame(data)) {
    abort_input(
      "a data frame was expected, but this is of class ", class(data)[[1L]],
      ". Make `read` return one."
    )
  }
  piece$available <- union(piece$available, names(data))
  columns <- .subset(data, wanted_columns(names(data), wanted))
  piece$int64 <- c(piece$int64, names(columns)[is_integer64(columns)])
  for (name in names(columns)[is_integer64(columns)]) {
    columns[[name]] <- as_distinct_values(columns[[name]], 1e15)
    if (is.character(columns[[name]])) piece$guessed <- c(piece$guessed, name)
  }
  is_text <- vapply(columns, function(x) is.character(x) && is.null(dim(x)), NA)
  # A worker may have read such a column without the methods that say what is missing in it.
  if (any(vapply(columns, inherits, NA, "haven_labelled_spss"))) {
    need_package("haven", "A column from SPSS")
  }
  columns[is_text] <- lapply(columns[is_text], as_coded_text)
  piece$data <- as_rows(columns, .row_names_info(data, 0L))
  piece
}
