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
  keys <- character()
  add_term <- function(term, names, positions) {
    key <- paste(c(positions, names), collapse = "\n")
    for (id in seq_along(keys)[keys == key]) {
      if (identical(shared$terms[[id + 1L]], term)) return(id)
    }
    keys <<- c(keys, key)
    id <- length(keys)
    shared <<- list(
      terms = c(shared$terms, list(term)), names = c(shared$names, names),
      assign = c(shared$assign, rep(id, length(names))),
      positions = c(shared$positions, list(positions))
    )
    id
  }
  parts <- lapply(if (length(family$parts) > 0L) family$parts else list(whole), function(terms) {
    own <- part_frame(frame, terms)
    if (is.list(contrasts)) contrasts[setdiff(names(frame), names(own))] <- NULL
    design <- term_design(own, contrasts)
    places <- variable_places(terms, whole)
    positions <- term_positions(terms)
    ids <- vapply(seq_along(design$ids), FUN.VALUE = 0L, function(k) {
      number <- design$ids[[k]]
      names <- design$names[design$assign == number]
      if (number == 0L) 0L else add_term(design$terms[[k]], names, places[positions[[number]]])
    })
    c(list(ids = ids, numbers = design$ids), design[c("assign", "contrasts", "xlevels")])
  })
  new_design(
    shared$terms, nrow(frame), shared$names, shared$assign,
    centred = all(vapply(parts, function(part) 0L %in% part$ids, NA)),
    positions = shared$positions, parts = parts, contrasts = merged_codings(parts, "contrasts")
  )
}

# The `contrasts` or the `xlevels` of all the parts.
merged_codings <- function(parts, name) {
  all <- do.call(c, unname(lapply(parts, `[[`, name)))
  all[!duplicated(names(all))]
}

# Where the variables of one part are among those of the `whole` model.
variable_places <- function(terms, whole) {
  own <- attr(terms, "variables")
  all <- attr(whole, "variables")
  if (identical(own, all)) {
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
