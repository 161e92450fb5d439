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
