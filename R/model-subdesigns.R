# A design with only some of its terms, or on other rows.

# The part of a design that belongs to some of its terms.
subset_design <- function(design, ids) {
  if (!is.null(design[["matrix"]])) {
    kept <- design$assign %in% ids
    return(
      matrix_design(structure(design$matrix[, kept, drop = FALSE], assign = design$assign[kept]))
    )
  }
  select_terms(design, design$ids[design$ids %in% ids])
}

# The same with the terms in the order of `ids`, all of which it has.
select_terms <- function(design, ids) {
  kept <- term_columns(design, ids)
  scaling <- design[["scaling"]]
  for (k in seq_along(scaling)) scaling[[k]] <- scaling[[k]][kept]
  new_design(
    design$terms[match(ids, design$ids)], design$rows, design$names[kept], design$assign[kept],
    centred = design$centred && any(ids == 0L), ids = ids, scaling = scaling,
    absorbed = design[["absorbed"]]
  )
}

term_columns <- function(design, ids) {
  places <- match(design$assign, ids)
  kept <- seq_along(places)[!is.na(places)]
  places <- places[kept]
  if (any(places[-1L] < places[-length(places)])) kept[order(places)] else kept
}

# The same design on other rows, whose factors have the same levels.
with_columns <- function(design, columns, positions, rows = nrow(columns)) {
  refill <- function(part, x) if (is.list(part)) replace(part, "codes", list(x)) else x
  plain <- !vapply(design$terms, is.list, NA)
  design$terms[plain] <- .subset(columns, unlist(positions[design$ids[plain]]))
  for (k in which(!plain & design$ids > 0L)) {
    own <- .subset(columns, positions[[design$ids[[k]]]])
    design$terms[[k]] <- Map(refill, design$terms[[k]], own)
  }
  replace(design, "rows", rows)
}

# The same design on some of its rows.
design_on_rows <- function(design, rows) {
  part <- function(x) {
    if (is.list(x)) {
      return(replace(x, "codes", list(.subset(x$codes, rows))))
    }
    if (is.matrix(x)) .subset(x, rows, seq_len(ncol(x)), drop = FALSE) else .subset(x, rows)
  }
  if (!is.null(design[["sparse"]])) design$sparse <- design$sparse[rows, , drop = FALSE]
  design$terms <- lapply(design$terms, function(x) if (is.list(x)) lapply(x, part) else part(x))
  replace(design, "rows", length(rows))
}
