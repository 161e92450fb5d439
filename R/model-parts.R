# Models of several linear predictors. Each part of such a model has its own terms, and all share
# one frame and one design.

# `kind` names the model, and `parts` has the terms of each part, unless there is only the formula.
outcome_family <- function(kind, parts = NULL) {
  family <- c(remembered("described gaussian", describe_family(gaussian())), list(
    parts = lapply(parts, with_environment, NULL), is_ordered = kind == "ordinal"
  ))
  `class<-`(family, paste0("fastirls_", c(kind, "multi"), "_family"))
}

# A design with the terms of all the parts, which are numbered anew, and the `positions` of their
# variables. Each of its `parts` has the `ids` of its terms there and their `numbers` in its own
# formula, with its own `assign`, `contrasts` and `xlevels`.
#' @export
model_design.fastirls_multi_family <- function(family, frame, contrasts) {
  whole <- attr(frame, "terms")
  shared <- list(terms = list(list()), names = "(Intercept)", assign = 0L, positions = list())
  parts <- if (length(family$parts) > 0L) family$parts else list(whole)
  centred <- TRUE
  for (k in seq_along(parts)) {
    terms <- parts[[k]]
    own <- if (length(family$parts) > 0L) part_frame(frame, terms) else frame
    given <- contrasts
    if (is.list(given)) given[setdiff(names(frame), names(own))] <- NULL
    design <- term_design(own, given)
    places <- variable_places(terms, whole)
    positions <- c(list(NULL), term_positions(terms))[design$ids + 1L]
    for (id in seq_along(positions)) positions[[id]] <- places[positions[[id]]]
    ids <- shared_ids(design, positions, shared)
    is_new <- is.na(ids)
    ids[is_new] <- length(shared$positions) + seq_len(sum(is_new))
    by_column <- match(design$assign, design$ids)
    shared <- list(
      terms = c(shared$terms, unname(design$terms[is_new])),
      names = c(shared$names, design$names[is_new[by_column]]),
      assign = c(shared$assign, ids[by_column][is_new[by_column]]),
      positions = c(shared$positions, positions[is_new])
    )
    centred <- centred && design$centred
    codings <- design[c("assign", "contrasts", "xlevels")]
    parts[[k]] <- c(list(ids = ids, numbers = design$ids), codings)
  }
  new_design(
    shared$terms, .row_names_info(frame, 2L), shared$names, shared$assign, centred,
    ids = seq_along(shared$terms) - 1L,
    positions = shared$positions, parts = parts, contrasts = merged_codings(parts, "contrasts")
  )
}

# The number of each of a design's terms among the `shared` ones, or NA if it is not there.
shared_ids <- function(design, positions, shared) {
  ids <- match(design$ids, 0L) - 1L
  if (length(shared$positions) == 0L) {
    return(ids)
  }
  firsts <- vapply(shared$positions, `[[`, 0L, 1L)
  for (k in which(is.na(ids))) {
    for (id in which(firsts == positions[[k]][[1L]])) {
      is_same <- identical(shared$positions[[id]], positions[[k]]) &&
        identical(shared$terms[[id + 1L]], design$terms[[k]]) &&
        identical(shared$names[shared$assign == id], design$names[design$assign == design$ids[[k]]])
      if (is_same) ids[[k]] <- id
    }
  }
  ids
}

# The `contrasts` or the `xlevels` of all the parts.
merged_codings <- function(parts, name) {
  if (length(parts) == 1L) {
    return(parts[[1L]][[name]])
  }
  all <- do.call(c, unname(lapply(parts, `[[`, name)))
  all[!duplicated(names(all))]
}

# Where the variables of one part are among those of the `whole` model.
variable_places <- function(terms, whole) {
  own <- attr(terms, "variables")
  all <- attr(whole, "variables")
  if (length(own) <= length(all) && identical(own, all[seq_along(own)])) {
    return(seq_len(length(own) - 1L))
  }
  match(as.character(own)[-1L], as.character(all)[-1L])
}

# The columns of a frame that belong to one part, as a frame of its own.
part_frame <- function(frame, terms, with_offset = TRUE) {
  own <- variable_places(terms, attr(frame, "terms"))
  columns <- .subset(frame, c(own, if (with_offset) which(names(frame) == "(offset)")))
  `attr<-`(as_rows(columns, .row_names_info(frame, 0L)), "terms", terms)
}

# A part's terms, with the constants of poly() and the like from those of the whole frame.
with_frame_bases <- function(terms, whole) {
  own <- variable_places(terms, whole)
  structure(
    terms, predvars = attr(whole, "predvars")[c(1L, own + 1L)],
    dataClasses = attr(whole, "dataClasses")[own], .Environment = environment(whole)
  )
}

# The argument `offset` belongs to the first part.
part_offsets <- function(frame, parts) {
  lapply(setNames(seq_along(parts), names(parts)), function(k) {
    has_offset <- !is.null(attr(parts[[k]], "offset")) || !is.null(.subset2(frame, "(offset)"))
    if (has_offset) frame_offset(part_frame(frame, parts[[k]], k == 1L))
  })
}
