# A design is a description of the model matrix, which the engine reads in place of it.
#
# `terms` holds, for each term, its one variable or a list of them: numbers as they are, factors as
# list(codes, levels, width, contrast). `ids` gives each term's number in the formula, 0 for the
# intercept, and `assign` each column's. The engine chooses `scaling` unless it is given.
new_design <- function(terms, rows, names, assign, centred, ids = unique(assign), ...) {
  list(
    terms = terms, rows = rows, names = names, assign = assign, centred = centred, ids = ids, ...
  )
}

intercept_design <- function(rows) {
  new_design(list(list()), rows, "(Intercept)", 0L, TRUE, scaling = list(centre = 0, scale = 1))
}

column_limit <- function() {
  limit <- getOption("fastirls.max_columns")
  if (is.null(limit)) {
    return(20000)
  }
  ok <- is.numeric(limit) && length(limit) == 1L && isTRUE(limit >= 1)
  check_argument(ok, "options(fastirls.max_columns)", "one positive number")
  limit
}

abort_too_wide <- function(what, columns, limit = column_limit()) {
  stop(new_condition(c("fastirls_limit", "fastirls_input", "error"), paste0(
    what, " has ", with_commas(columns), " columns, which takes the design past the limit of ",
    with_commas(limit), ". An ID column used as a factor is the usual cause: move it to ",
    "`absorb = ~ id`, leave it out or make it numeric. To raise the limit, set ",
    "options(fastirls.max_columns = )."
  )))
}

# Before the levels are sorted, which for an ID column would take seconds.
check_level_count <- function(count, name) {
  if (count - 1 > column_limit()) abort_too_wide(paste("The term", ticked(name)), count - 1)
}

factor_from_strings <- function(x, name) {
  found <- distinct_strings(x)
  check_level_count(length(found$values), name)
  distinct <- factor(found$values)
  recode_factor(found$places, as.integer(distinct), levels(distinct))
}

# A categorical variable as a factor without rows, which carries its levels and contrasts.
contrast_holder <- function(x, name, given) {
  levels <- if (is.logical(x)) c("FALSE", "TRUE") else attr(x, "levels")
  holder <- `attributes<-`(integer(), list(levels = levels, class = "factor"))
  if (length(levels) < 2L) {
    return(holder)
  }
  defaults <- getOption("contrasts", c("contr.treatment", "contr.poly"))
  attr(holder, "contrasts") <- attr(x, "contrasts") %||% defaults[[1L + inherits(x, "ordered")]]
  if (identical(given, "indicators") && !exists(given, globalenv(), mode = "function")) {
    abort_input(
      "The contrasts \"indicators\" of ", ticked(name), " need a penalty. Use fastglm_path(), or ",
      "leave them out and see relativities()."
    )
  }
  if (!is.null(given)) {
    with_input_errors(
      if (is.matrix(given)) contrasts(holder, ncol(given)) <- given else contrasts(holder) <- given,
      paste("The contrasts for", ticked(name), "are not valid"), " See ?contrasts."
    )
  }
  holder
}

# Two contrasts of a path, which saves these names: see R/path-fuse.R.
step_coding <- "fastirls steps"
indicator_coding <- "fastirls indicators"

# Each coefficient is the change from one level to the next.
step_contrasts <- function(levels) {
  count <- length(levels)
  steps <- outer(seq_len(count), seq_len(count - 1L), ">") + 0
  `dimnames<-`(steps, list(levels, paste(levels[-1L], "vs", levels[-count])))
}

abort_not_fusable <- function(name) {
  abort_input(
    ticked(name), " in `fuse` is not a factor of the model. Put it in the formula; to make bands ",
    "of a number, use cut()."
  )
}

contrast_width <- function(holder) {
  given <- attr(holder, "contrasts")
  ncol(given) %||% (length(attr(holder, "levels")) - !identical(given, indicator_coding))
}

# Making orthogonal polynomials would be a tenth of the time of a middling fit.
contrast_matrix <- function(holder, name) {
  if (identical(attr(holder, "contrasts"), step_coding)) {
    return(step_contrasts(levels(holder)))
  }
  if (identical(unname(attr(holder, "contrasts")), "contr.poly") && nlevels(holder) <= 20L) {
    return(remembered(paste("polynomials", nlevels(holder)), contr.poly(nlevels(holder))))
  }
  with_input_errors(
    as.matrix(contrasts(holder)), paste("The contrasts for", ticked(name), "failed")
  )
}

# A factor's part in a term, and the suffixes of its columns' names.
coded_factor <- function(codes, holder, name, with_contrasts) {
  levels <- attr(holder, "levels")
  if (length(levels) < 2L) {
    abort_input(
      "contrasts can be applied only to factors with 2 or more levels, but ", ticked(name), " has ",
      if (length(levels) == 0L) "none" else paste0("only \"", levels, "\""),
      " in the rows used. Leave it out of the formula."
    )
  }
  contrast <- NULL
  given <- attr(holder, "contrasts")
  with_contrasts <- with_contrasts && !identical(given, indicator_coding)
  suffixes <- if (with_contrasts) levels[-1L] else levels
  if (with_contrasts && !(is_string(given) && given == "contr.treatment")) {
    contrast <- contrast_matrix(holder, name)
    storage.mode(contrast) <- "double"
    suffixes <- colnames(contrast) %||% seq_len(ncol(contrast))
  }
  part <- list(
    codes = codes, levels = length(levels), width = length(suffixes), contrast = contrast
  )
  shares <- attr(codes, "level_shares")
  list(part = if (is.null(shares)) part else mean_part(part, shares), suffixes = suffixes)
}

# A factor's part in which every row has the mean of the levels' codings.
mean_part <- function(part, shares) {
  mean <- if (is.null(part$contrast)) utils::tail(shares, part$width) else shares %*% part$contrast
  list(codes = rep(1L, length(part$codes)), levels = 1L, width = part$width, contrast = rbind(mean))
}

# For each term, the `positions` of its variables. A factor there is coded by contrasts if
# has_contrasts(its position, the term), and otherwise by indicators.
term_pattern <- function(terms, categorical) {
  pattern <- attr(terms, "factors")
  positions <- term_positions(terms)
  if (attr(terms, "response") > 0L) {
    for (id in seq_along(positions)[attr(terms, "term.labels") == dimnames(pattern)[[1L]][1L]]) {
      warning("the response appeared on the right-hand side and was dropped", call. = FALSE)
      positions[[id]] <- integer()
    }
  }
  # Without an intercept, the first factor takes its place.
  first <- c(0L, 0L)
  if (attr(terms, "intercept") == 0L) {
    entry <- match(TRUE, categorical[unlist(positions)], 0L)
    ids <- rep(seq_along(positions), lengths(positions))
    if (entry > 0L) first <- c(unlist(positions)[[entry]], ids[[entry]])
  }
  list(
    positions = positions,
    has_contrasts = function(j, id) pattern[j, id] == 1L && any(c(j, id) != first)
  )
}

# All but the `coded` terms have one column.
check_width <- function(pattern, coded, columns, holders, terms) {
  widths <- rep(1, length(pattern$positions))
  for (id in coded) {
    for (j in pattern$positions[[id]]) {
      holder <- holders[[j]]
      widths[[id]] <- widths[[id]] * if (is.null(holder)) {
        NCOL(columns[[j]])
      } else if (pattern$has_contrasts(j, id)) {
        contrast_width(holder)
      } else {
        nlevels(holder)
      }
    }
  }
  if (sum(widths) + attr(terms, "intercept") > column_limit()) {
    widest <- which.max(widths)
    if (widths[[widest]] < column_limit() / 100) abort_too_wide("The formula", sum(widths))
    abort_too_wide(paste("The term", ticked(labels(terms)[[widest]])), widths[[widest]])
  }
}

check_contrasts <- function(contrasts, names, categorical) {
  if (!is.list(contrasts)) {
    warning("non-list contrasts argument ignored", call. = FALSE)
    return(NULL)
  }
  check_argument(length(contrasts) == 0L || !is.null(names(contrasts)), "contrasts", "a named list")
  for (name in setdiff(names(contrasts), names[categorical])) {
    if (identical(contrasts[[name]], step_coding)) abort_not_fusable(name)
  }
  for (name in setdiff(names(contrasts), names)) {
    warning("variable '", name, "' is absent, its contrast will be ignored", call. = FALSE)
  }
  numeric <- intersect(names(contrasts), names[!categorical])
  if (length(numeric) > 0L) {
    abort_input("contrasts apply only to factors: remove ", ticked(numeric), " from `contrasts`.")
  }
  contrasts
}

# The design of a model frame, with model.matrix's columns, names and contrasts.
term_design <- function(frame, contrasts = NULL, terms = attr(frame, "terms")) {
  columns <- .subset(frame, seq_len(length(attr(terms, "variables")) - 1L))
  names <- names(columns)
  kinds <- column_kinds(columns)
  response <- attr(terms, "response")
  kinds[response] <- "numeric"
  plain <- kinds == "numeric"
  categorical <- !plain & kinds != "other"
  if (!is.null(contrasts)) contrasts <- check_contrasts(contrasts, names, categorical)
  pattern <- term_pattern(terms, categorical)
  intercept <- attr(terms, "intercept") > 0L

  holders <- vector("list", length(columns))
  is_used <- logical(length(columns))
  is_used[unlist(pattern$positions)] <- TRUE
  for (j in seq_along(columns)[categorical]) {
    columns[[j]] <- as_codes(columns[[j]], names[[j]], is_used[[j]])
    holders[[j]] <- contrast_holder(columns[[j]], names[[j]], contrasts[[names[[j]]]])
  }

  # Most terms are one column of numbers, which is its own part and name.
  labels <- dimnames(attr(terms, "factors"))[[1L]]
  term_labels <- attr(terms, "term.labels")
  plain[response] <- FALSE
  alone <- match(term_labels, labels[plain])
  others <- seq_along(alone)[is.na(alone)]
  check_width(pattern, others, columns, holders, terms)
  parts <- columns[plain][alone]
  column_names <- as.vector(term_labels, "list")
  for (id in others) {
    own <- list()
    product <- NULL
    for (j in pattern$positions[[id]]) {
      coded <- coded_variable(columns[[j]], holders[[j]], names[[j]], pattern$has_contrasts(j, id))
      own[[length(own) + 1L]] <- coded$part
      product <- product_names(product, paste0(labels[[j]], coded$suffixes, recycle0 = TRUE))
    }
    parts[[id]] <- own
    column_names[id] <- list(product)
  }
  widths <- lengths(column_names, FALSE)
  ids <- seq_along(widths)[widths > 0L]
  design <- new_design(
    terms = c(if (intercept) list(list()), parts[ids]), rows = .row_names_info(frame, 2L),
    names = c(character(), if (intercept) "(Intercept)", unlist(column_names, FALSE, FALSE)),
    assign = c(if (intercept) 0L, rep.int(seq_along(widths), widths)),
    centred = intercept, ids = c(if (intercept) 0L, ids)
  )
  c(design, describe_codings(columns, holders, categorical, response))
}

# The design of a family's model. A family of several predictors has its own method.
model_design <- function(family, frame, contrasts) UseMethod("model_design")

#' @export
model_design.default <- function(family, frame, contrasts) term_design(frame, contrasts)

as_codes <- function(x, name, used) {
  if (is.array(x) && NCOL(x) > 1L) {
    abort_input(ticked(name), " is a matrix of text or logicals. Give its columns one by one.")
  }
  if (!is.character(x)) x else if (used) factor_from_strings(x, name) else factor(x)
}

coded_variable <- function(x, holder, name, with_contrasts) {
  if (!is.null(holder)) {
    return(coded_factor(x, holder, name, with_contrasts))
  }
  if (length(dim(x)) > 2L) {
    abort_input(ticked(name), " has more than two dimensions. Make it a matrix.")
  }
  list(part = x, suffixes = if (NCOL(x) == 1L) "" else colnames(x) %||% seq_len(ncol(x)))
}

product_names <- function(first, second) {
  if (is.null(first)) {
    return(second)
  }
  paste(first, rep(second, each = length(first)), sep = ":", recycle0 = TRUE)
}

# The `contrasts` and `xlevels` components of a glm.
describe_codings <- function(columns, holders, categorical, response) {
  if (!any(categorical)) {
    return(list(contrasts = NULL, xlevels = if (length(columns) > response) columns[0L]))
  }
  contrasts <- levels <- columns <- columns[categorical]
  holders <- holders[categorical]
  for (k in seq_along(columns)) {
    contrasts[k] <- list(attr(holders[[k]], "contrasts"))
    levels[k] <- list(attr(columns[[k]], "levels"))
  }
  list(
    contrasts = contrasts[lengths(contrasts) > 0L],
    xlevels = levels[column_kinds(columns) != "logical"]
  )
}

# The design of a matrix, which is read in place. It is centred if its first column is all ones.
matrix_design <- function(x) {
  if (ncol(x) > column_limit()) abort_too_wide("`x`", ncol(x))
  assign <- attr(x, "assign") %||% seq_len(ncol(x))
  names <- colnames(x) %||% character(ncol(x))
  if (isS4(x)) {
    return(new_design(NULL, nrow(x), names, assign, FALSE, sparse = x))
  }
  first <- summarise_values(x, nrow(x))
  new_design(list(list(x)), nrow(x), names, assign, all(first == c(1, 1, 0, 1)), matrix = x)
}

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

with_scaling <- function(design, scaling) {
  design$scaling <- scaling
  design
}

in_user_units <- function(design) {
  columns <- length(design$assign)
  with_scaling(design, list(centre = numeric(columns), scale = rep(1, columns)))
}

# The model matrix itself, with each row times its multiplier.
expand_design <- function(design, multipliers = rep(1, design$rows), threads = 1L,
                          row_names = NULL) {
  design_expand(in_user_units(design), multipliers, list(row_names, design$names), threads)
}

# Aliased coefficients count as zero.
linear_predictor <- function(design, coefficients, threads) {
  coefficients <- matrix(replace(coefficients, is.na(coefficients), 0), ncol = 1L)
  design_multiply(in_user_units(design), coefficients, threads)
}
