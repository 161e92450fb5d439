# A view says how a model reads a task's response. It is plain data, so that a chunk store can apply
# it to each chunk. Its elements are:
# - `values`: the response becomes its place among these;
# - `kept`: only these columns of the shares are used;
# - `positive`: rows with a count of zero have no weight;
# - `is_zero`: the response becomes whether it is zero;
# - `contrast`: the offsets are multiplied by this matrix.
with_view <- function(task, view) {
  if (length(view) == 0L) {
    return(task)
  }
  task$view <- c(task[["view"]], view)
  if (is.null(task[["chunks"]])) task$response <- viewed_response(task$response, view)
  task
}

viewed_response <- function(response, view) {
  if (!is.null(view$values)) {
    response$y <- match(response[["numbers"]] %||% response$y, view$values, 1L)
  }
  if (!is.null(view$kept)) response$shares <- response$shares[, view$kept, drop = FALSE]
  if (isTRUE(view$positive)) {
    response$weights <- times_weights(response$weights %||% 1, response$y > 0)
  }
  if (isTRUE(view$is_zero)) response$y <- as.double(response$y == 0)
  if (!is.null(view$contrast) && !is.null(response[["offsets"]])) {
    response$offsets <- response$offsets %*% view$contrast
  }
  response
}

positive_rows <- function(task) {
  task <- with_view(task, list(positive = TRUE))
  task$totals <- complete_totals(reduce_rows(task, response_sums, add_sums), task$family)
  task
}

response_sums <- function(task) additive_totals(task$response)

# The `low`, `high` and `mean` of the response and of each column of the offsets, in the rows that
# have weight. The response is in the first column, and its mean is not found.
response_summary <- function(task) {
  found <- reduce_rows(task, response_ranges, function(a, b) {
    if (is.null(a)) a <- rbind(b[1:2, , drop = FALSE], 0)
    rbind(pmin(a[1L, ], b[1L, ]), pmax(a[2L, ], b[2L, ]), a[3L, ] + b[3L, ])
  })
  list(low = found[1L, ], high = found[2L, ], mean = found[3L, ] / task$totals$rows_with_weight)
}

response_ranges <- function(task) {
  response <- task$response
  y <- used_rows(response$y, response$used)
  offsets <- used_rows(response[["offsets"]], response$used)
  cbind(c(min(y, Inf), max(y, -Inf), 0), vapply(seq_len(max(ncol(offsets), 0L)), function(k) {
    c(min(offsets[, k], Inf), max(offsets[, k], -Inf), sum(offsets[, k]))
  }, numeric(3L)))
}

# The task with its categories that have weight numbered from 1, and their `levels` and `counts`.
# `kept` marks them among those that occur. An empty category is left out, with a warning.
category_rows <- function(task, frame) {
  y <- .subset2(frame, 1L)
  label <- names(frame)[[1L]]
  levels <- task$response[["levels"]] %||% levels(y)
  found <- reduce_rows(task, category_weights, merge_category_weights, length(levels))
  has_shares <- NCOL(y) > 1L
  if (has_shares) {
    levels <- colnames(y) %||% character(ncol(y))
    levels[!nzchar(levels)] <- which(!nzchar(levels))
  } else if (is.null(levels)) {
    levels <- as.character(with_attributes_of(as.vector(found$values, typeof(y)), y[0L]))
  }
  kept <- found$weights > 0
  check_categories(levels, kept, label)
  values <- found$values[kept]
  if (!all(kept) || !(has_shares || is.factor(y))) {
    task <- with_view(task, if (has_shares) list(kept = kept) else list(values = values))
  }
  list(task = task, levels = levels[kept], counts = found$weights[kept], kept = kept)
}

# `count` is the number of a factor's levels, or else zero.
category_weights <- function(task, count) {
  response <- task$response
  weights <- response$weights
  if (!is.null(response[["shares"]])) {
    sums <- drop(crossprod(response$shares, weights))
    return(list(values = seq_along(sums), weights = sums))
  }
  values <- if (count > 0L) seq_len(count) else sort(unique(response$numbers))
  codes <- if (count > 0L) response$y else match(response$numbers, values)
  codes <- used_rows(codes, response$used)
  if (is.null(weights)) {
    return(list(values = values, weights = as.double(tabulate(codes, length(values)))))
  }
  sums <- rowsum(as.double(used_rows(weights, response$used)), codes)
  list(values = values, weights = replace(0 * seq_along(values), as.integer(rownames(sums)), sums))
}

merge_category_weights <- function(a, b) {
  values <- c(a$values, b$values)
  list(values = sort(unique(values)), weights = c(rowsum(c(a$weights, b$weights), values)))
}

check_categories <- function(levels, present, label) {
  if (sum(present) < 2L) {
    abort_input(
      "The response ", ticked(label), " has only the category \"", toString(levels[present]),
      "\" in the rows used. It needs two or more: check the response, `subset` and `weights`."
    )
  }
  check_category_count(sum(present), label)
  if (!all(present)) {
    warning(
      "The response's ", ngettext(sum(!present), "category ", "categories "),
      toString(sQuote(levels[!present], FALSE), width = 200),
      ngettext(sum(!present), " is", " are"),
      " empty in the rows used, and left out of the model.",
      call. = FALSE
    )
  }
}
