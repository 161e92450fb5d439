# A task whose passes see whole groups: see src/passes/groups.h.

# The `rows` that have weight, in the order of their groups and `within` those of any other key; and
# the `codes` and `sizes` of the groups that have some. The groups are numbered from 1.
sorted_groups <- function(codes, used = NULL, within = NULL) {
  codes <- used_rows(as.integer(codes), used)
  rows <- if (!is.null(within)) {
    order(codes, used_rows(within, used), method = "radix")
  } else if (is.unsorted(codes)) {
    order(codes, method = "radix")
  } else {
    seq_along(codes)
  }
  sizes <- tabulate(codes)
  codes <- which(sizes > 0L)
  list(rows = if (is.null(used)) rows else used[rows], codes = codes, sizes = sizes[codes])
}

some_groups <- function(groups, kept) {
  if (all(kept)) {
    return(groups)
  }
  is_kept <- rep.int(kept, groups$sizes)
  list(rows = groups$rows[is_kept], sizes = groups$sizes[kept], waves = groups[["waves"]][is_kept])
}

group_numbers <- function(groups) rep.int(seq_along(groups$sizes), groups$sizes)

first_in_groups <- function(groups) cumsum(groups$sizes) - groups$sizes + 1L

is_every_row <- function(rows, count) length(rows) == count && !is.unsorted(rows)

# The task on the rows of some sorted groups. Data that are in that order already are not copied.
grouped_task <- function(task, groups) {
  rows <- groups$rows
  count <- task$design$rows
  task$group_sizes <- groups$sizes
  if (is_every_row(rows, count)) {
    return(task)
  }
  task$design <- design_on_rows(task$design, rows)
  own <- task$response[intersect(c("y", "weights", "offset"), names(task$response))]
  task$response <- lapply(own, function(x) if (!is.null(x)) c(x, use.names = FALSE)[rows])
  task$totals[c("rows", "rows_with_weight")] <- length(rows)
  task$totals$weight <- sum(task$response$weights %||% length(rows))
  # A family in R may hold a value for each row, so it sees them in their own order.
  evaluate <- task$family[["evaluate"]]
  if (!is.null(evaluate)) {
    task$family$evaluate <- function(eta, derivatives) {
      lapply(evaluate(replace(rep(eta[[1L]], count), rows, eta), derivatives), `[`, rows)
    }
  }
  task
}
