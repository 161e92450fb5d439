# Every operation pays for each chunk, so small ones are joined: the smallest as they are read, and
# larger ones for a cache. A joined chunk numbers its rows from 1. So that an error can still name a
# row's own place, its `sources` have the `labels`, `ends` and `by_line` of its parts, and the rows'
# own `names`. A cache keeps those names apart from the header, as the `origins`.

# Returns add(chunk) and finish(), which pass the chunks on to take(chunk) in their order. The first
# few go one by one, so that a model which will be refused is refused at once.
new_joiner <- function(take, first = 4, rows = 2e4, cells = 2^18) {
  waiting <- list()
  filled <- 0
  form <- NULL
  finish <- function() {
    chunks <- waiting
    waiting <<- list()
    filled <<- 0
    if (length(chunks) > 0L) take(if (length(chunks) > 1L) joined_chunk(chunks) else chunks[[1L]])
  }
  add <- function(chunk) {
    data <- chunk$data
    share <- .row_names_info(data, 2L) * max(1 / rows, length(data) / cells)
    first <<- first - 1
    own <- if (first < 0 && share < 0.1) chunk_form(chunk, names(form$columns))
    if (!identical(own, form)) finish()
    form <<- own
    if (is.null(own)) {
      return(take(chunk))
    }
    # A reader may overwrite its vectors with the next chunk.
    columns <- setNames(without_rows(data, integer(), 1L), names(data))
    chunk$data <- as_rows(columns, c(attr(data, "row.names")))
    waiting[[length(waiting) + 1L]] <<- chunk
    filled <<- filled + share
    if (filled >= 1) finish()
  }
  list(add = add, finish = finish)
}

# What chunks must share to be joined, with the columns in this `order`; or NULL if one of them is
# no plain vector. Once the chunks' levels are in the column summary, those may differ.
chunk_form <- function(chunk, order = NULL, is_summarised = FALSE) {
  columns <- unclass(chunk$data)
  if (length(order) == length(columns) && all(names(columns) %in% order)) columns <- columns[order]
  kinds <- column_kinds(columns)
  is_plain <- length(kinds) > 0L && all(kinds != "invalid")
  forms <- lapply(columns, attributes)
  for (j in seq_along(forms)[lengths(forms) > 0L]) {
    x <- columns[[j]]
    is_plain <- is_plain && !isS4(x) && is.null(c(dim(x), names(x))) && !anyNA(levels(x))
    if (is_coded_text(x) || (is_summarised && is.factor(x))) forms[[j]] <- class(x)
  }
  if (is_plain) {
    list(
      columns = forms, kinds = kinds, shard = chunk$shard, layout = chunk$layout,
      guessed = names(forms) %in% chunk$guessed, int64 = names(forms) %in% chunk$int64
    )
  }
}

joined_rows <- 1e5
joined_bytes <- 2^25

# For a cache, whose chunks are in its store already.
join_chunks <- function(store) {
  paths <- character()
  waiting <- list()
  form <- NULL
  flush <- function() {
    if (length(waiting) > 1L) {
      joined <- joined_chunk(waiting)
      joined$origins <- joined$sources["names"]
      joined$sources$names <- NULL
      save_chunk(joined, names(waiting)[[1L]], "joined", checked = TRUE)
      unlink(c(names(waiting)[-1L], paste0(names(waiting), "-read")), expand = FALSE)
    }
    paths <<- c(paths, utils::head(names(waiting), 1L))
    waiting <<- list()
  }
  for (path in store$paths) {
    chunk <- load_chunk(path, store, FALSE, columns = character())
    bytes <- sum(chunk$stored$unread$bytes)
    if (nrow(chunk$data) >= 0.75 * joined_rows || bytes >= joined_bytes / 2) {
      flush()
      paths <- c(paths, path)
      next
    }
    chunk <- load_chunk(path, store, FALSE)
    own <- chunk_form(chunk, names(form$columns), is_summarised = TRUE)
    if (is.null(own) || !identical(own, form)) flush()
    form <- own
    if (length(waiting) == 0L) fixed <- c(0, 0)
    waiting[[path]] <- chunk
    fixed <- fixed + c(nrow(chunk$data), bytes)
    if (any(fixed >= c(joined_rows, joined_bytes))) flush()
  }
  flush()
  store$paths <- paths
}

joined_chunk <- function(chunks) {
  chunks <- unname(chunks)
  joined <- chunks[[1L]]
  frames <- lapply(chunks, `[[`, "data")
  columns <- lapply(setNames(nm = names(joined$data)), function(name) {
    joined_values(lapply(frames, .subset2, name))
  })
  parts <- lapply(chunks, chunk_sources)
  each <- function(name) unlist(lapply(parts, `[[`, name))
  ends <- cumsum(each("rows"))
  labels <- each("labels")
  joined[c("data", "label", "sources")] <- list(
    as_rows(columns, .set_row_names(max(ends))),
    paste(unique(labels[c(1L, length(labels))]), collapse = " to "),
    list(labels = labels, ends = ends, by_line = each("by_line"), names = each("names"))
  )
  joined[c("by_line", "stored")] <- NULL
  joined
}

# The `sources` of any chunk, with the `rows` of each.
chunk_sources <- function(chunk) {
  if (!is.null(chunk$sources)) {
    return(c(chunk$sources, list(rows = diff(c(0L, chunk$sources$ends)))))
  }
  names <- attr(chunk$data, "row.names")
  rows <- length(names)
  list(
    labels = chunk$label, ends = rows, by_line = isTRUE(chunk$by_line), names = names, rows = rows
  )
}

# The `label` of the chunk that a row was read in, and `where` it was there.
row_place <- function(row, sources) {
  k <- which(sources$ends >= row)[[1L]]
  where <- row_label(row, sources$names)
  list(
    label = sources$labels[[k]],
    where = if (sources$by_line[[k]]) sub("^row", "line", where) else where
  )
}

# One vector from several of one type. Factors get all the levels.
joined_values <- function(parts) {
  if (length(parts) == 1L) {
    return(parts[[1L]])
  }
  if (!is.factor(parts[[1L]]) || length(unique(lapply(parts, attributes))) == 1L) {
    return(with_attributes_of(do.call(c, lapply(parts, unclass)), parts[[1L]]))
  }
  orders <- unique(lapply(parts, levels))
  levels <- if (is_coded_text(parts[[1L]])) unique(unlist(orders)) else merge_levels(orders)
  codes <- unlist(lapply(parts, function(x) match(levels(x), levels)[x]))
  structure(codes, levels = levels, class = class(parts[[1L]]))
}

# An error in a chunk of a chunk store, with the place that the user knows.
chunk_error <- function(error, chunk, store) {
  sources <- chunk$sources
  row <- as.double(regmatches(error$message, regexec(row_pattern, error$message))[[1L]][2L])
  if (!isTRUE(any(sources$ends >= row))) {
    return(placed_error(error, chunk$label, chunk$by_line))
  }
  sources$names <- sources$names %||%
    load_chunk(chunk$home, store, FALSE, parts = "origins")$origins$names
  place <- row_place(row, sources)
  where <- gsub("\\", "\\\\", place$where, fixed = TRUE)
  error$message <- sub(row_pattern, paste(" in", where), error$message)
  placed_error(error, place$label, FALSE)
}

# f(data) for the data of a chunk. If that is joined, an error that names no row is placed in the
# first of its parts that gives the same one.
with_failing_part <- function(f, data, sources) {
  withCallingHandlers(f(data), error = function(e) {
    for (k in if (!grepl(row_pattern, conditionMessage(e))) seq_along(sources$ends)) {
      part <- take_rows(data, (c(0L, sources$ends)[[k]] + 1L):sources$ends[[k]])
      own <- tryCatch(suppressWarnings(f(part)), error = conditionMessage)
      if (identical(own, conditionMessage(e))) stop(placed_error(e, sources$labels[[k]], FALSE))
    }
  })
}
