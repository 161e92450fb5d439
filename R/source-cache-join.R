# A sweep pays for each piece, so a cache joins small ones. A joined piece numbers its rows from 1,
# and has the `sources` and the `origins` with which an error can still name the row's own place.

joined_rows <- 1e5
joined_bytes <- 2^25

join_pieces <- function(spool) {
  paths <- character()
  waiting <- list()
  flush <- function() {
    if (length(waiting) > 1L) {
      write_piece(joined_piece(waiting), names(waiting)[[1L]], "joined", checked = TRUE)
      unlink(c(names(waiting)[-1L], paste0(names(waiting), "-read")), expand = FALSE)
    }
    paths <<- c(paths, utils::head(names(waiting), 1L))
    waiting <<- list()
  }
  for (path in spool$paths) {
    piece <- read_piece(path, spool, FALSE, columns = character())
    bytes <- sum(piece$stored$unread$bytes)
    if (nrow(piece$data) >= 0.75 * joined_rows || bytes >= joined_bytes / 2) {
      flush()
      paths <- c(paths, path)
      next
    }
    piece <- read_piece(path, spool, FALSE)
    if (length(waiting) > 0L && !can_join(waiting[[1L]], piece)) flush()
    if (length(waiting) == 0L) held <- c(0, 0)
    waiting[[path]] <- piece
    held <- held + c(nrow(piece$data), bytes)
    if (any(held >= c(joined_rows, joined_bytes))) flush()
  }
  flush()
  spool$paths <- paths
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

joined_piece <- function(pieces) {
  each <- function(f) unname(lapply(pieces, f))
  columns <- lapply(setNames(nm = names(pieces[[1L]]$data)), function(name) {
    joined_values(each(function(piece) .subset2(piece$data, name)))
  })
  ends <- cumsum(unlist(each(function(piece) nrow(piece$data))))
  labels <- unlist(each(function(piece) piece$label))
  list(
    data = as_rows(columns, .set_row_names(max(ends))), shard = pieces[[1L]]$shard,
    layout = pieces[[1L]]$layout,
    label = paste(unique(labels[c(1L, length(labels))]), collapse = " to "),
    sources = list(
      labels = labels, ends = ends, by_line = unlist(each(function(piece) isTRUE(piece$by_line)))
    ),
    origins = list(names = unlist(each(function(piece) attr(piece$data, "row.names"))))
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

# An error in a piece of a spool, with the place that the user knows.
piece_error <- function(error, piece, spool) {
  pattern <- " in row ([0-9]+)"
  row <- as.double(regmatches(error$message, regexec(pattern, error$message))[[1L]][2L])
  k <- which(piece$sources$ends >= row)[1L]
  if (is.na(k)) {
    return(placed_error(error, piece$label, piece$by_line))
  }
  names <- read_piece(piece$home, spool, FALSE, parts = "origins")$origins$names
  own <- gsub("\\", "\\\\", row_label(row, names), fixed = TRUE)
  error$message <- sub(pattern, paste(" in", own), error$message)
  placed_error(error, piece$sources$labels[[k]], piece$sources$by_line[[k]])
}
