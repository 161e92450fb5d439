# A sweep pays for each chunk, so a cache joins small ones. A joined chunk numbers its rows from 1,
# and has the `sources` and the `origins` with which an error can still name the row's own place.

joined_rows <- 1e5
joined_bytes <- 2^25

join_chunks <- function(store) {
  paths <- character()
  waiting <- list()
  flush <- function() {
    if (length(waiting) > 1L) {
      save_chunk(joined_chunk(waiting), names(waiting)[[1L]], "joined", checked = TRUE)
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
    if (length(waiting) > 0L && !can_join(waiting[[1L]], chunk)) flush()
    if (length(waiting) == 0L) fixed <- c(0, 0)
    waiting[[path]] <- chunk
    fixed <- fixed + c(nrow(chunk$data), bytes)
    if (any(fixed >= c(joined_rows, joined_bytes))) flush()
  }
  flush()
  store$paths <- paths
}

can_join <- function(a, b) {
  form <- function(x) {
    if (is.factor(x)) class(x) else list(mode(x), attributes(x))
  }
  is_plain <- function(x) is.atomic(x) && is.null(dim(x)) && is.null(names(x)) && !anyNA(levels(x))
  identical(a[c("shard", "layout")], b[c("shard", "layout")]) &&
    all(vapply(c(a$data, b$data), is_plain, NA)) &&
    identical(lapply(a$data, form), lapply(b$data, form)[names(a$data)])
}

joined_chunk <- function(chunks) {
  each <- function(f) unname(lapply(chunks, f))
  columns <- lapply(setNames(nm = names(chunks[[1L]]$data)), function(name) {
    joined_values(each(function(chunk) .subset2(chunk$data, name)))
  })
  ends <- cumsum(unlist(each(function(chunk) nrow(chunk$data))))
  labels <- unlist(each(function(chunk) chunk$label))
  list(
    data = as_rows(columns, .set_row_names(max(ends))), shard = chunks[[1L]]$shard,
    layout = chunks[[1L]]$layout,
    label = paste(unique(labels[c(1L, length(labels))]), collapse = " to "),
    sources = list(
      labels = labels, ends = ends, by_line = unlist(each(function(chunk) isTRUE(chunk$by_line)))
    ),
    origins = list(names = unlist(each(function(chunk) attr(chunk$data, "row.names"))))
  )
}

# One vector from several of one type. Factors get all the levels.
joined_values <- function(parts) {
  if (length(parts) == 1L) {
    return(parts[[1L]])
  }
  if (!is.factor(parts[[1L]])) {
    return(with_attributes_of(do.call(c, lapply(parts, unclass)), parts[[1L]]))
  }
  orders <- unique(lapply(parts, levels))
  levels <- if (is_coded_text(parts[[1L]])) unique(unlist(orders)) else merge_levels(orders)
  codes <- unlist(lapply(parts, function(x) match(levels(x), levels)[x]))
  structure(codes, levels = levels, class = class(parts[[1L]]))
}

# An error in a chunk of a chunk store, with the place that the user knows.
chunk_error <- function(error, chunk, store) {
  pattern <- " in row ([0-9]+)"
  row <- as.double(regmatches(error$message, regexec(pattern, error$message))[[1L]][2L])
  k <- which(chunk$sources$ends >= row)[1L]
  if (is.na(k)) {
    return(placed_error(error, chunk$label, chunk$by_line))
  }
  names <- load_chunk(chunk$home, store, FALSE, parts = "origins")$origins$names
  own <- gsub("\\", "\\\\", row_label(row, names), fixed = TRUE)
  error$message <- sub(pattern, paste(" in", own), error$message)
  placed_error(error, chunk$sources$labels[[k]], chunk$sources$by_line[[k]])
}
