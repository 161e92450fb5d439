# A chunk store holds one process's share of a source on disk. Its operations run where it is, which
# may be on a worker, and return only summaries: never rows.

# The `neighbours`, which are the stores on this machine, share its cores. A worker is given the
# main process's `conventions`.
open_store <- function(id, threads, neighbours = 1L, conventions = NULL) {
  store <- new.env(parent = emptyenv())
  store$conventions <- conventions
  store$directory <- tempfile(paste0("fastirls-chunks-", id, "-"), tempdir(check = TRUE))
  store$threads <- resolve_threads(threads %||% max(1L, resolve_threads() %/% neighbours))
  store$paths <- character()
  # What the names of the files of the chunks that it reads start with.
  store$prefix <- file.path(store$directory, "")
  the$stores[[id]] <- store
  if (!dir.create(store$directory, showWarnings = FALSE, mode = "0700")) {
    abort_full_disk(store$directory)
  }
  store$directory
}

close_store <- function(id) {
  store <- the$stores[[id]]
  if (!is.null(store)) {
    remove_chunks(store)
    unlock_cache(store)
    unlink(store$directory, recursive = TRUE)
    rm(list = id, envir = the$stores)
  }
}

remove_chunks <- function(store) {
  files <- list.files(dirname(paste0(store$prefix, "1")), full.names = TRUE)
  unlink(files[startsWith(files, store$prefix)], expand = FALSE)
  store$paths <- character()
}

# `operation` is the name of a function of the chunk store.
store_operation <- function(id, operation, ...) {
  store <- the$stores[[id]]
  # A shard's reader is the worker's own affair, also when it reads a lost cache again.
  if (!is.null(store$conventions) && !operation %in% c("store_source", "restore_cache")) {
    restore <- adopt_conventions(store$conventions)
    on.exit(restore())
  }
  get(operation, envir = topenv(), mode = "function")(store, ...)
}

# Folds f(state, chunk, path) over the chunks. `path` is where the chunk store may write the chunk
# anew. See load_chunk() for the other arguments.
fold_chunks <- function(store, state, f, private = FALSE, ..., numbers = seq_along(store$paths)) {
  for (k in numbers) {
    chunk <- load_chunk(store$paths[[k]], store, private, ...)
    path <- file.path(store$directory, basename(store$paths[[k]]))
    state <- placing_errors(f(state, chunk, path), chunk_error, chunk, store)
    show_progress(store$progress, store$stage, ": chunk ", k, " of ", length(store$paths))
  }
  state
}

# Copies the wanted columns to disk, unless they are in a cache, and returns their column summary.
store_source <- function(store, source, request) {
  if (source$kind == "cache" && !isTRUE(request$to_keep)) {
    summary <- adopt_cache(store, source)
    # Making a factor of an ID column would take seconds.
    first <- seq_len(min(length(store$paths), length(request$factors), 1L))
    look <- function(state, chunk, path) {
      check_early <- new_early_check(replace(request, "declared_text", list(request$variables)))
      as_placed(check_early(chunk$data, summary))
    }
    fold_chunks(store, NULL, look, columns = request$variables, numbers = first)
    return(summary)
  }
  remove_chunks(store)
  store$files <- list()
  store$only_files <- TRUE
  summary <- NULL
  check_early <- new_early_check(request)
  joiner <- new_joiner(function(chunk) {
    own <- in_chunk(chunk$label, summarise_columns(chunk, request))
    summary <<- in_chunk(own$label, merge_summaries(summary, own))
    as_placed(check_early(chunk$data, summary))
    path <- paste0(store$prefix, length(store$paths) + 1L)
    kept <- intersect(c("data", "label", "by_line", "shard", "layout", "sources"), names(chunk))
    save_chunk(chunk[kept], path, "read", checked = isTRUE(request$to_keep))
    store$paths[[length(store$paths) + 1L]] <- path
  })
  rows <- 0
  for_each_chunk(source, request, threads = store$threads, function(chunk) {
    chunk <- in_chunk(chunk$label, with_requested_columns(chunk, request))
    store$only_files <- store$only_files && !is.null(chunk$files)
    is_new <- !identical(list(chunk$files), store$files[length(store$files)])
    if (is_new && !is.null(chunk$files)) store$files <- c(store$files, list(chunk$files))
    if (.row_names_info(chunk$data, 2L) > 0L) {
      joiner$add(chunk)
      rows <<- rows + .row_names_info(chunk$data, 2L)
      show_progress(store$progress, "Reading: ", with_commas(rows), " rows")
    }
  })
  joiner$finish()
  store$summary <- summary
  summary
}

# For errors that name their own place, or have none.
as_placed <- function(code) {
  placing_errors(code, function(e) structure(e, class = c("fastirls_placed", class(e))))
}

with_requested_columns <- function(chunk, request) {
  data <- chunk$data
  if (!is.data.frame(data)) {
    abort_input(
      "a data frame was expected, but this is of class ", class(data)[[1L]],
      ". Make `read` return one."
    )
  }
  chunk$available <- unique(c(chunk$available, names(data)))
  columns <- .subset(data, requested_columns(names(data), request))
  chunk$data <- as_rows(columns, .row_names_info(data, 0L))
  if (!any(column_kinds(columns) %in% c("character", "integer64", "other"))) {
    return(chunk)
  }
  int64 <- names(columns)[is_integer64(columns)]
  chunk$int64 <- c(chunk$int64, int64)
  for (name in int64) {
    columns[[name]] <- as_distinct_values(columns[[name]], 1e15)
    if (is.character(columns[[name]])) chunk$guessed <- c(chunk$guessed, name)
  }
  is_text <- vapply(columns, function(x) is.character(x) && is.null(dim(x)), NA)
  # A worker may have read such a column without the methods that say what is missing in it.
  if (any(vapply(columns, inherits, NA, "haven_labelled_spss"))) {
    need_package("haven", "A column from SPSS")
  }
  columns[is_text] <- lapply(columns[is_text], as_coded_text)
  chunk$data <- as_rows(columns, .row_names_info(data, 0L))
  chunk
}
