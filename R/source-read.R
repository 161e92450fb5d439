# Replaces an error in `code` by place(error, ...), unless it names its place already.
placing_errors <- function(code, place, ...) {
  withCallingHandlers(code, error = function(e) {
    if (!inherits(e, "fastirls_placed")) stop(place(e, ...))
  })
}

# Gives an error in `code` the name of the chunk that it came from.
in_chunk <- function(label, code) placing_errors(code, placed_error, label, FALSE)

row_pattern <- " in row ([0-9]+)"

placed_error <- function(error, label, by_line) {
  message <- paste0("In ", label, ": ", conditionMessage(error))
  if (isTRUE(by_line)) message <- sub(row_pattern, " in line \\1", message)
  class <- if (is_own_error(error)) setdiff(class(error), c("error", "condition"))
  new_condition(c("fastirls_placed", class %||% "fastirls_input", "error"), message)
}

# Calls take(chunk) for each chunk of a source. `request` is from column_request(). A chunk has its
# `data` and a `label`, and may have:
#   by_line     TRUE if its row names are the lines of a file
#   available   the names of all its columns, read or not
#   guessed     the columns whose types were found from their text, and `layout`, that text's marks
#   int64       the columns of doubles that were 64-bit integers
#   files       the `paths` and `settings` of the file_source() that it is from, and their `stamps`
#   shard       the number of its shard
for_each_chunk <- function(source, request, take, threads) {
  switch(source$kind,
    file = read_files(source, request, take, threads),
    dbi = read_query(source, request, take),
    arrow = read_arrow(source, request, take),
    chunk = read_from_function(source$read, take),
    cache = read_cache(source, request, take, threads),
    shards = read_shards(source, request, take, threads),
    packed = read_packed(source, take),
    abort_input(
      "A shard cannot itself be a ", source$kind, "_source(). Make `read` return another source."
    )
  )
}

requested_columns <- function(names, request) {
  chosen <- which(if (request$all) nzchar(names) else names %in% request$variables)
  own <- names[chosen]
  repeated <- own[match(own, own) != seq_along(own)]
  if (length(repeated) > 0L) {
    abort_input("there are two columns named ", ticked(repeated[[1L]]), ". Rename one.")
  }
  if (is.null(request[["dot_terms"]])) {
    return(chosen)
  }
  dotted <- sum(request[["dot_terms"]] * choose(sum(!own %in% request$variables), 1:3))
  if (dotted > column_limit()) abort_too_wide("The formula's `.`", dotted)
  chosen
}

read_from_function <- function(read, take, origin = NULL) {
  number <- 0
  repeat {
    number <- number + 1
    label <- paste0("chunk ", with_commas(number), origin)
    data <- in_chunk(label, as_data(read(number)))
    if (is.null(data)) break
    take(list(data = data, label = label))
  }
}

shard_label <- function(shard, number) {
  paste0(
    "shard ", number,
    if (is.atomic(shard) && length(shard) == 1L) paste0(" (", toString(shard, width = 200), ")")
  )
}

# For a shard's reader, until the call of `frame` ends. Last on the search path, the package masks
# nothing of the worker's own.
local_attachment <- function(frame = parent.frame()) {
  if (!"package:fastirls" %in% search()) {
    attachNamespace("fastirls", pos = length(search()))
    do.call(on.exit, list(quote(detach("package:fastirls")), add = TRUE), envir = frame)
  }
}

read_shards <- function(source, request, take, threads) {
  local_attachment()
  request$in_shard <- TRUE
  for (k in seq_along(source$shards)) {
    number <- source$numbers[[k]]
    label <- shard_label(source$shards[[k]], number)
    data <- in_chunk(label, as_data(source$read(source$shards[[k]])))
    if (!is_source(data)) {
      take(list(data = data, label = label, shard = number))
      next
    }
    take_part <- function(chunk) {
      chunk[c("label", "shard")] <- list(paste(chunk$label, "of shard", number), number)
      take(chunk)
    }
    tryCatch(for_each_chunk(data, request, take_part, threads), fastirls_placed = function(e) {
      if (!grepl("of shard [0-9]+:", e$message)) {
        e$message <- sub("^In ", paste0("In ", label, ", "), e$message)
      }
      stop(e)
    })
  }
}

read_query <- function(source, request, take) {
  need_package("DBI", "dbi_source()")
  result <- in_chunk("the query", DBI::dbSendQuery(source$con, source$query))
  on.exit(try(suppressWarnings(DBI::dbClearResult(result)), silent = TRUE))
  # SQLite's driver turns text in a numeric column into zeros, with only a warning.
  refuse_coercion <- function(w) {
    column <- sub("^Column `(.*)`: mixed type.*", "\\1", conditionMessage(w))
    if (column != conditionMessage(w) && (request$all || column %in% request$variables)) {
      abort_input(
        ticked(column), " has values of more than one type. CAST it to one type in the query."
      )
    }
  }
  has_ended <- FALSE
  fetch <- function() {
    data <- DBI::dbFetch(result, n = source$chunk_rows)
    has_ended <<- DBI::dbHasCompleted(result)
    if (!has_ended && nrow(data) == 0L) {
      stop("the database sent no rows, but has not finished. Check the connection.")
    }
    data
  }
  read <- function(number) if (!has_ended) withCallingHandlers(fetch(), warning = refuse_coercion)
  read_from_function(read, take, " of the query")
}
