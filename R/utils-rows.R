# Small operations on vectors, matrices and their rows.

as_rows <- function(columns, row_names) {
  attributes(columns) <- list(names = names(columns), row.names = row_names, class = "data.frame")
  columns
}

own_copy <- function(x, threads, row_names = names(x)) {
  without_rows(list(x), integer(), threads, row_names)[[1L]]
}

# A vector's elements, or a matrix's rows, among those from rows_with_weight().
used_rows <- function(x, used) {
  if (is.null(used)) x else if (is.matrix(x)) x[used, , drop = FALSE] else x[used]
}

used_row_names <- function(row_names, used) {
  if (is.null(row_names)) used else used_rows(row_names, used)
}

# The engine marks a row with a missing value by NaN.
nan_to_na <- function(x) if (anyNA(x)) replace(x, is.na(x), NA) else x

one_column_as_vector <- function(x) if (ncol(x) == 1L) setNames(x[, 1L], rownames(x)) else x

# diag() of a square matrix, without its names and at a fraction of its cost.
diagonal_of <- function(x) x[seq.int(1L, by = dim(x)[[1L]] + 1, length.out = dim(x)[[1L]])]

as_count <- function(x) if (x <= .Machine$integer.max) as.integer(x) else x

add_sums <- function(a, b) (a %||% 0) + b

# Every non-empty subset of the ways of clustering, the single ways first.
crossings_of <- function(ways) {
  unlist(lapply(seq_len(ways), utils::combn, x = ways, simplify = FALSE), recursive = FALSE)
}
