# How much of the fitted data each level of each factor has. A fit that has its rows finds this when
# it is asked; a slim fit and a path keep it as `engine$level_weights`:
# - `tables`: for each set of factors that share a term, an array of its cells' weights, whose
#   dimensions are named by the factors;
# - `absorbed`: for each absorbed factor, or a mixed model's grouping factor, its levels' weights;
# - `sides`, under separation: for each table, -1 or 1 where a cell's linear predictor is infinite;
# - `unexplained`: whether something other than such cells makes estimates infinite.

# NULL for a slim fit or a path that does not have them.
level_weights_of <- function(fit) {
  has_rows <- inherits(fit, paste0("fastirls", c("", "_joint", "_gee", "_mixed"))) && !is_slim(fit)
  engine_of(fit)[["level_weights"]] %||%
    if (has_rows) weigh_levels(fit, suppressWarnings(memory_task(fit)))
}

lacks_level_weights <- paste(
  "this fit has no weights by level, since it was saved by an earlier version of fastirls, or made",
  "slim after its data were gone. Fit it again."
)

has_levels <- function(fit) {
  classes <- attr(whole_terms(fit), "dataClasses")[-1L]
  is_absorbed(fit) || is_mixed(fit) ||
    any(classes %in% c("factor", "ordered", "character", "logical"))
}

# `task` is evaluated only if the fit has factors, and may then find that the rows are gone.
with_level_weights <- function(fit, task) {
  if (has_levels(fit)) {
    found <- tryCatch(weigh_levels(fit, task), fastirls_no_rows = function(e) NULL)
    fit$engine$level_weights <- found
  }
  fit
}

link_name <- function(family) native_link(unclass(family))$name %||% family$link

# Under a log link an offset is the logarithm of an exposure.
has_exposure <- function(fit) {
  if (inherits(fit, c("hurdle", "zeroinfl"))) {
    return(TRUE)
  }
  is.list(fit[["family"]]) && identical(link_name(fit$family), "log")
}

# A mixed model's task with the terms of all its parts, and its grouping factors as absorbed ones.
# Only a fit to a source has its `task` evaluated.
with_groups_absorbed <- function(fit, task) {
  engine <- engine_of(fit)
  factors <- engine$random$factors
  if (engine$slim) {
    task$design$absorbed <- list(empty = logical(factors[[1L]]$count))
    return(task)
  }
  frame <- with_fitted_text(fit_frame(fit), fitted_levels(fit))
  family <- with_mixed_parts(describe_family(fit$family), engine$parts)
  design <- model_design(family, frame, fitted_contrasts(fit))
  task <- suppressWarnings(frame_task(frame, design, family, fit_threads(fit)))
  task$design$absorbed$factors <- lapply(factors, function(own) {
    list(codes = level_codes(frame, own), count = own$count)
  })
  task
}

# The rows' places among a grouping factor's fitted levels, or NA.
level_codes <- function(frame, factor) {
  match_groups(grouping_columns(frame, factor$variables), factor$levels)
}

weigh_levels <- function(fit, task) {
  if (is_mixed(fit)) task <- with_groups_absorbed(fit, task)
  terms <- factor_terms(task$design, whole_terms(fit))
  sets <- terms[!duplicated(lapply(terms, function(term) names(term$parts)))]
  ids <- vapply(sets, `[[`, 0, "id")
  sums <- function(of) reduce_rows(with_terms(task, c(0L, ids)), cell_sums, add_each, sets, of)
  weights <- sums(if (has_exposure(fit)) "exposure" else "weight")
  is_table <- seq_along(weights) <= length(sets)
  found <- list(tables = weights[is_table], absorbed = weights[!is_table])
  infinite <- names(engine_of(fit)$infinite)
  found$unexplained <- length(infinite) > 0L
  if (!found$unexplained || is_multi(fit)) {
    return(found)
  }
  # A term of factors alone fits a cell perfectly if the response there is all at one end.
  infinite <- setdiff(task$design$assign[task$design$names %in% infinite], 0L)
  open <- Filter(function(term) term$is_pure && term$id %in% infinite, terms)
  open_sets <- lapply(open, function(term) names(term$parts))
  above <- sums("above zero")
  below <- if (task$family$proportions) sums("below one")
  found$sides <- lapply(seq_along(sets), function(k) {
    is_open <- list(names(sets[[k]]$parts)) %in% open_sets & found$tables[[k]] > 0
    is_open * ((if (is.null(below)) 0 else below[[k]] == 0) - (above[[k]] == 0))
  })
  perfect <- lapply(Filter(function(x) any(x != 0), found$sides), function(x) names(dim(x)))
  is_explained <- function(own) any(vapply(perfect, function(set) all(own %in% set), NA))
  found$unexplained <- length(open) < length(infinite) || !all(vapply(open_sets, is_explained, NA))
  found
}

# For each term that has factors: its `id`, their places among its `parts`, by name, and whether it
# has nothing else.
factor_terms <- function(design, terms) {
  coded <- which(vapply(design$terms, is.list, NA) & design$ids > 0L)
  positions <- design[["positions"]] %||% term_positions(terms)
  names <- names(attr(terms, "dataClasses"))
  found <- Map(design$terms[coded], design$ids[coded], f = function(parts, id) {
    is_factor <- setNames(vapply(parts, is.list, NA), names[positions[[id]]])
    list(id = id, parts = which(is_factor), is_pure = all(is_factor))
  })
  unname(Filter(function(term) length(term$parts) > 0L, found))
}

# An array for each of the `sets` of factors, and then a vector for each absorbed factor.
cell_sums <- function(task, sets, of) {
  response <- task$response
  design <- task$design
  offset <- if (of == "exposure") response[["offset"]] %||% response[["offsets"]][, 1L]
  weights <- switch(of,
    `above zero` = times_weights(response$weights %||% 1, response$y != 0),
    `below one` = times_weights(response$weights %||% 1, response$y != 1),
    response$weights
  )
  tables <- lapply(sets, function(set) {
    parts <- setNames(design$terms[[match(set$id, design$ids)]][set$parts], names(set$parts))
    counts <- vapply(parts, function(part) as.integer(part$levels), 0L)
    codes <- lapply(parts, function(x) if (is.logical(x$codes)) x$codes + 1L else x$codes)
    list(codes = cell_numbers(codes, counts), count = prod(counts), dim = counts)
  })
  all <- c(tables, unname(design[["absorbed"]]$factors))
  sums <- sums_by_code(lapply(all, `[[`, "codes"), vapply(all, `[[`, 0, "count"), weights, offset)
  Map(function(x, own) `dim<-`(x, own[["dim"]]), sums, all)
}

add_each <- function(a, b) if (is.null(a)) b else Map(`+`, a, b)

# The places in an array of these `counts` of levels.
cell_numbers <- function(codes, counts) {
  cells <- codes[[1L]]
  strides <- as.integer(cumprod(counts))
  for (k in seq_along(codes)[-1L]) {
    cells <- as.integer(cells) + (as.integer(codes[[k]]) - 1L) * strides[[k - 1L]]
  }
  cells
}

# The weights of the cells of some factors that share a term, the first factor running fastest.
# With `finite`, the cells that are fitted perfectly do not count.
cell_weights <- function(weights, names, finite = FALSE) {
  if (is.null(weights$tables)) {
    return(NA_real_)
  }
  has_all <- vapply(weights$tables, function(x) all(names %in% names(dim(x))), NA)
  k <- which(has_all)[[which.min(lengths(weights$tables[has_all]))]]
  table <- weights$tables[[k]]
  if (finite && !is.null(weights$sides)) table <- table * (weights$sides[[k]] == 0)
  margins <- match(names, names(dim(table)))
  c(if (identical(margins, seq_along(dim(table)))) table else apply(table, margins, sum))
}

# The level that a factor's contrasts code as all zeros, or else its first.
reference_level <- function(levels, contrasts, name) {
  is_plain <- is_string(contrasts) && contrasts %in% c("contr.treatment", indicator_coding)
  if (is.null(contrasts) || is_plain) {
    return(1L)
  }
  holder <- contrast_holder(recode_factor(integer(), integer(), levels), name, contrasts)
  match(TRUE, rowSums(contrast_matrix(holder, name) != 0) == 0, 1L)
}

fitted_contrasts <- function(fit) {
  has_parts <- is_multi(fit) || is_mixed(fit)
  if (has_parts) merged_codings(engine_of(fit)$codings, "contrasts") else fit[["contrasts"]]
}
