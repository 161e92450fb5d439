# What tells the members of many fits apart on a source: their groups, or their weights. A setup's
# `members` has the `kind`, "by" or "replicates", and its `variables`. Their values are stored after
# the columns of each chunk's frame, where a sweep reads only those that it needs.

member_columns <- function(positions) sprintf("(member %d)", positions)

# The variables in all the rows of a chunk.
member_values <- function(data, model) {
  variables <- model$members$variables
  values <- Map(variables, names(variables), f = function(variable, label) {
    if (model$members$kind == "by") {
      return(group_value(variable, label, "by", data, environment(model$terms)))
    }
    x <- eval(variable, data, emptyenv())
    plain_numbers(x, paste("The column", ticked(label), "of `replicates`"), nrow(data))
  })
  check_members_given(values, model$members$kind, model$na_action)
  setNames(values, member_columns(seq_along(values)))
}

check_members_given <- function(values, kind, na_action) {
  if (identical(na_action, na.fail) && anyNA(values, recursive = TRUE)) {
    abort_input(
      "missing values in object: ", ticked(kind), " has some. Fill them in, or use ",
      "`na.action = na.omit`."
    )
  }
}

# The groups in a chunk's subset, for merge_cluster_sums(), with how many of the frame's `rows` each
# has. One that has none is still a member.
group_sizes <- function(values, rows, data, model) {
  chosen <- eval(model$extras[["subset"]] %||% TRUE, data, environment(model$terms))
  chosen <- which(chosen & !Reduce(`|`, lapply(values, is.na)))
  if (length(chosen) > 0L) {
    keys <- lapply(values, function(x) as_keys(x[chosen]))
    groups <- group_codes(keys)
    sizes <- tabulate(as.integer(groups$codes)[chosen %in% rows], length(groups$first))
    list(list(keys = lapply(keys, `[`, groups$first), sums = cbind(as.double(sizes))))
  }
}

# For each of a chunk's rows, its place among some groups' `keys`, or NA.
chunk_groups <- function(chunk, keys) {
  match_groups(lapply(.subset(chunk$data, names(keys)), as_keys), keys)
}

# The task of one member, which has its `columns`, and for a group its `keys`. NULL if it has no
# rows with weight.
member_task <- function(task, member) {
  task[c("member", "progress")] <- list(member, NULL)
  sums <- reduce_rows(task, response_sums, add_sums)
  if (sums[["rows_with_weight"]] > 0) {
    # A stored response does not name its flags, so those of all the rows stay.
    own <- complete_totals(sums[nzchar(names(sums))], task$family)
    task$totals[names(own)] <- own
    task
  }
}

# The rows that are not a member's get no weight.
member_response <- function(chunk, member) {
  response <- chunk$response
  if (is.null(member[["keys"]])) {
    multiples <- .subset2(chunk$data, member$columns)
    multiples <- replace(multiples, is.na(multiples), 0)
    check_rows(
      multiples < 0 | multiples == Inf, multiples, "The replicate's weight",
      attr(chunk$data, "row.names"), "Each must be finite and not negative."
    )
  } else {
    multiples <- !is.na(chunk_groups(chunk, member$keys))
  }
  response$weights <- (response$weights %||% 1) * as.double(multiples)
  response["used"] <- list(rows_with_weight(response$weights))
  response
}

# The rows of some groups, in one pass. This is the only operation that returns rows, and its caller
# bounds their number.
store_group_rows <- function(store, keys) {
  columns <- c(store$names, names(keys))
  parts <- c("data", "rows", "response", "clusters")
  fold_chunks(store, NULL, columns = columns, parts = parts, f = function(found, chunk, path) {
    codes <- chunk_groups(chunk, keys)
    rows <- which(!is.na(codes))
    if (length(rows) == 0L) {
      return(found)
    }
    numbers <- function(x) if (!is.null(x)) used_rows(unclass(x), rows)
    c(found, list(list(
      data = lapply(.subset(chunk$data, store$names), numbers),
      response = lapply(chunk$response[c("y", "weights", "offset")], numbers),
      clusters = lapply(chunk$clusters, function(x) as_keys(x[rows])),
      rows = list(codes = codes[rows], names = attr(chunk$data, "row.names")[rows])
    )))
  })
}

# Those of all the chunks, end to end.
group_rows <- function(task, keys) {
  chunks <- task$chunks("store_group_rows", c, keys)
  join <- function(...) if (is.matrix(..1)) rbind(...) else c(...)
  lapply(setNames(nm = names(chunks[[1L]])), function(part) {
    do.call(Map, c(list(join), lapply(chunks, function(chunk) unname(chunk[[part]]))))
  })
}
