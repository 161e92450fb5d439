# The random part of a mixed model's task, `task$random`. It has the grouping `factors`, from the
# one with the most effects down, and the `pairs` of them.
#
# A factor has its `variables`, the `count` of its `levels`, which are values of those, and its
# `terms` with their `widths`. In memory it also has the rows' `codes`, and its `columns`, of which
# NULL is all ones. A pair of factors `a` and `b` has the two levels of each cell that some row is
# in, and the rows' `codes` of cells.
#
# A term has its `position` in the formula, the `ids` of the design's terms that it uses, and their
# columns' `names`. Its effects are for those columns made orthonormal, so that no unit or origin
# matters: the standardised ones, by its `scaling`, times its triangular `whitening`.

# `task` has the scaled design of all the `parts`. The result has that of the fixed part.
# grouping(variables) is as frame_grouping().
with_random_part <- function(task, random, grouping) {
  parts <- task$design$parts
  has_part <- !vapply(random, function(term) identical(term$left, 1), NA)
  keys <- vapply(lapply(random, `[[`, "variables"), FUN.VALUE = "", function(own) {
    if (length(own) == 1L) names(own) else paste(sort(names(own)), collapse = "\r")
  })
  if (!is.null(task[["chunks"]])) {
    check_features("fastglm_mixed", list(source = TRUE, factors = any(keys != keys[[1L]])))
  }
  factors <- lapply(which(!duplicated(keys)), function(first) {
    terms <- lapply(which(keys == keys[[first]]), function(k) {
      part <- if (has_part[[k]]) 1L + sum(has_part[seq_len(k)])
      c(random_term(task, parts[part][1L][[1L]], random[[k]]), position = k, part = part)
    })
    own <- list(
      variables = random[[first]]$variables, terms = terms,
      widths = lengths(lapply(terms, `[[`, "names"))
    )
    c(own, grouping(own$variables))
  })
  names(factors) <- vapply(random[!duplicated(keys)], `[[`, "", "name")
  for (name in names(factors)) check_grouping(factors[[name]], name, task)
  if (length(factors) > 1L) {
    factors <- factors[order(-vapply(factors, function(own) own$count * sum(own$widths), 0))]
  }
  task$random <- list(factors = factors)
  if (is.null(task[["chunks"]])) {
    task$random <- with_random_columns(task$random, task$design, task$threads)
    task$random$pairs <- level_pairs(lapply(factors, `[[`, "codes"))
  }
  task$design <- c(select_terms(task$design, parts[[1L]]$ids), list(parts = parts))
  task
}

random_term <- function(task, part, term) {
  if (is.null(part) || identical(part$ids, 0L)) {
    return(remembered("random intercept", c(
      intercept_design(0L)[c("ids", "names", "scaling")], list(whitening = matrix(1))
    )))
  }
  label <- ticked(paste0("(", deparse1(term$left), " | ", term$name, ")"))
  if (length(part$ids) == 0L) abort_input("The term ", label, " has no effects. Leave it out.")
  task$design <- select_terms(task$design, part$ids)
  if (!task$design$centred) task$design$scaling$centre[] <- 0
  names <- task$design$names
  task <- with_family(task, gaussian())
  root <- explaining_failure(task, engine_observed_root(
    connected(task), engine_control(the$control), numeric(length(names)), NULL
  ))
  # The inverse of the root is the triangle T of T T' = covariance.
  last_first <- rev(seq_along(names))
  covariance <- root_covariance(root, last_first, NULL, NULL, 1L)
  is_aliased <- rev(diag(covariance) == 0)
  if (any(is_aliased)) {
    abort_input(
      "In the term ", label, ", ", ticked(names[is_aliased]), " is constant or can be made from ",
      "earlier columns in the rows used. Leave it out of that term."
    )
  }
  whitening <- t(chol(task$totals$weight * covariance))[last_first, last_first, drop = FALSE]
  if (task$design$centred) whitening[[1L]] <- 1 / task$design$scaling$scale[[1L]]
  list(ids = part$ids, names = names, scaling = task$design$scaling, whitening = whitening)
}

# The matrix that takes a term's effects to those of its columns in the user's units.
term_basis <- function(term) unstandardise_columns(term$whitening, term$scaling)

# The orthonormal columns of a term, from a design that has its terms.
term_values <- function(term, design, threads) {
  if (length(term$names) > (term$ids[[1L]] == 0L)) {
    design <- with_scaling(select_terms(design, term$ids), term$scaling)
  }
  lapply(seq_along(term$names), function(j) {
    if (j > 1L || term$ids[[1L]] != 0L) {
      design_multiply(design, term$whitening[, j, drop = FALSE], threads)
    }
  })
}

# Only a row without weight can have a value that is not finite.
with_random_columns <- function(random, design, threads) {
  finite <- function(x) {
    if (!is.null(x) && summarise_values(x, length(x))[["finite"]] == 0) x[!is.finite(x)] <- 0
    x
  }
  for (k in seq_along(random$factors)) {
    columns <- lapply(random$factors[[k]]$terms, function(term) {
      lapply(term_values(term, design, threads), finite)
    })
    random$factors[[k]]$columns <- do.call(c, columns)
  }
  random
}

# What a chunk store needs of the random part, and makes of it for a chunk.
portable_random <- function(random) {
  if (!is.null(random)) {
    list(factors = lapply(random$factors, `[`, c("count", "terms", "widths")))
  }
}

random_ids <- function(random) unlist(lapply(random$factors[[1L]]$terms, `[[`, "ids"))

chunk_random <- function(random, task, chunk) {
  random$factors[[1L]]$codes <- chunk$absorbed$codes
  with_random_columns(random, task$design, task$threads)
}

# A factor's `levels`, their `count`, and the rows' `codes`.
frame_grouping <- function(frame, variables) {
  columns <- grouping_columns(frame, variables)
  for (name in names(columns)) {
    x <- columns[[name]]
    what <- paste("The grouping variable", ticked(name))
    if (NCOL(x) != 1L) abort_input(what, " must be a vector of groups, such as a factor.")
    remedy <- "Fill it in, or use `na.action = na.omit`."
    check_group_variable(x, what, attr(frame, "row.names"), remedy)
  }
  found <- group_codes(columns)
  levels <- lapply(columns, function(x) unname(x[found$first]))
  order <- level_order(levels)
  if (!is.null(order)) {
    found$codes <- order(order)[found$codes]
    levels <- lapply(levels, `[`, order)
  }
  list(count = length(found$first), levels = levels, codes = found$codes)
}

grouping_columns <- function(frame, variables) {
  places <- match(names(variables), attr(frame, "names"))
  if (anyNA(places)) places <- match(variables, term_variables(attr(frame, "terms")))
  setNames(.subset(frame, places), names(variables))
}

# Text is put in the order of factor(), unless there is so much that collating it would be slow.
level_order <- function(levels) {
  if (any(vapply(levels, is.character, NA)) && length(levels[[1L]]) <= 1e5) {
    do.call(order, unname(levels))
  }
}

level_pairs <- function(codes) {
  pairs <- list()
  for (b in seq_along(codes)) {
    for (a in seq_len(b - 1L)) {
      cells <- group_codes(codes[c(a, b)])
      pairs[[length(pairs) + 1L]] <- list(
        a = a, b = b, levels_a = .subset(codes[[a]], cells$first),
        levels_b = .subset(codes[[b]], cells$first), codes = cells$codes
      )
    }
  }
  pairs
}

check_grouping <- function(factor, name, task) {
  if (factor$count < 2L) {
    abort_input(
      "The grouping factor ", ticked(name), " has only one level in the rows used, so it has no ",
      "variance. Leave out its term."
    )
  }
  totals <- task$totals
  is_rows <- factor$count >= totals$rows && totals$weight == totals$rows_with_weight
  if (is_rows && is_linear(task$family) && 0L %in% unlist(lapply(factor$terms, `[[`, "ids"))) {
    abort_input(
      "The grouping factor ", ticked(name), " has a level for each row, so its variance cannot be ",
      "told from the residual one. Leave out its term."
    )
  }
}

# For a family object, or its description.
is_linear <- function(family) {
  (family[["name"]] %||% family$family) == "gaussian" && family$link == "identity"
}
