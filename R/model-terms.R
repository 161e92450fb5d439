# The terms of a formula. terms() takes a time that grows with the square of the variables, and
# makes a matrix of that size. So it sees only the first of each run of plain variables in a long
# sum, and the others are put in afterwards. The result is the same.

formula_terms <- function(formula, data) {
  check_formula_width(formula, data)
  with_input_errors(
    long_terms(formula, data) %||% terms.formula(formula, data = data), "`formula` is not valid"
  )
}

# With fewer variables, terms() is as quick.
long_sum <- 200L

# NULL unless the formula has a long sum, whether written out or as a dot.
long_terms <- function(formula, data) {
  named <- all.names(formula)
  has_dot <- any(named == ".")
  is_long <- length(named) > 2L * long_sum
  if (!has_dot && is_long) {
    written_sum_terms(formula, data, named)
  } else if (has_dot && !is_long && length(data) > long_sum && is.data.frame(data)) {
    dot_sum_terms(formula, data, named)
  }
}

sum_of <- function(operands) {
  total <- operands[[1L]]
  for (operand in operands[-1L]) total <- call("+", total, operand)
  total
}

# Numbers the runs of neighbours that are `plain`. Any other element is a run of its own.
run_numbers <- function(plain) cumsum(!(plain & c(FALSE, plain[-length(plain)])))

written_sum_terms <- function(formula, data, named) {
  repeated <- named[duplicated(named)]
  runs <- list()
  shortened <- function(x) {
    if (is_call_to(x, "(") || (is_call_to(x, "-") && length(x) == 3L)) {
      return(replace(x, 2L, list(shortened(x[[2L]]))))
    }
    operands <- rev(chain_of(x, "+"))
    if (length(operands) == 1L) {
      return(x)
    }
    names <- plain_names(operands)
    run <- run_numbers(!is.na(names) & !names %in% repeated)
    runs <<- c(runs, split(names, run)[tabulate(run) > 1L])
    sum_of(lapply(operands[!duplicated(run)], shortened))
  }
  attributes(formula) <- attributes(formula)[c("class", ".Environment")]
  short <- replace(formula, length(formula), list(shortened(formula[[length(formula)]])))
  with_runs(terms.formula(short, data = data), runs, formula)
}

dot_sum_terms <- function(formula, data, named) {
  names <- names(data)
  if (anyDuplicated(names) > 0L || anyNA(names) || !all(nzchar(names))) {
    return(NULL)
  }
  plain <- !names %in% named
  # terms() puts a dot of one variable in no brackets.
  plain[match(TRUE, plain, 0L)] <- FALSE
  run <- run_numbers(plain)
  is_first <- !duplicated(run)
  short <- terms.formula(formula, data = as_rows(.subset(data, is_first), integer()))
  in_dot <- length(formula) == 2L | !names %in% all.vars(formula[[2L]])
  dots <- lapply(list(in_dot & is_first, in_dot), function(x) sum_of(lapply(names[x], as.name)))
  lengthened <- function(x) {
    if (identical(x, dots[[1L]])) {
      return(dots[[2L]])
    }
    if (is.call(x)) as.call(lapply(x, lengthened)) else x
  }
  long <- lengthened(`attributes<-`(short, NULL))
  if (length(all.names(long)) > length(all.names(short))) {
    with_runs(short, split(names, run)[tabulate(run) > 1L], long)
  }
}

# The terms of `formula`, from the `short` ones in which each run of names is only its first. NULL
# if one of those is anything but a term by itself.
with_runs <- function(short, runs, formula) {
  parts <- attributes(short)
  labels <- lapply(unname(runs), name_labels)
  first <- vapply(labels, `[[`, "", 1L)
  places <- match(first, rownames(parts$factors))
  ids <- match(first, parts$term.labels)
  if (length(runs) == 0L || anyNA(ids) || any(rowSums(parts$factors > 0L)[places] > 1L)) {
    return(NULL)
  }
  with_whole <- function(x, at, whole) unlist(replace(as.list(x), at, whole), FALSE, FALSE)
  symbols <- lapply(runs, lapply, as.name)
  variables <- with_whole(lapply(term_variables(short), list), places, symbols)
  rows <- with_whole(rownames(parts$factors), places, labels)
  moved <- match(rownames(parts$factors), rows)
  entries <- pattern_entries(short)
  counts <- replace(rep(1L, length(parts$order)), ids, lengths(runs))
  positions <- lapply(entries$positions, function(own) list(moved[own]))
  positions <- with_whole(positions, ids, Map(function(at, n) {
    as.list(at + seq_len(n) - 1L)
  }, moved[places], lengths(runs)))
  parts$term.labels <- with_whole(parts$term.labels, ids, labels)
  parts[c("variables", "factors", "order")] <- list(
    as.call(c(quote(list), variables)),
    pattern_matrix(positions, rep(entries$values, counts), list(rows, parts$term.labels)),
    rep(parts$order, counts)
  )
  if (!is.null(parts$offset)) parts$offset <- moved[parts$offset]
  `attributes<-`(formula, parts)
}

# As deparse() writes these names in code.
name_labels <- function(names) {
  is_simple <- !grepl("[^ -~]|[`\\\\]|^[.][.]", names, perl = TRUE, useBytes = TRUE)
  is_ticked <- is_simple
  is_ticked[is_simple] <- make.names(names[is_simple]) != names[is_simple]
  names[is_ticked] <- paste0("`", names[is_ticked], "`")
  names[!is_simple] <- vapply(lapply(names[!is_simple], as.name), deparse, "", backtick = TRUE)
  names
}

# For each term, where its variables are in the model frame.
term_positions <- function(terms) {
  pattern <- attr(terms, "factors")
  alone <- match(attr(terms, "term.labels"), dimnames(pattern)[[1L]])
  positions <- as.vector(alone, "list")
  for (id in seq_along(alone)[is.na(alone)]) {
    positions[[id]] <- which(pattern[, id] > 0L, useNames = FALSE)
  }
  positions
}

# The columns of a model frame that some term uses.
predictor_positions <- function(terms) sort(unique(c(integer(), unlist(term_positions(terms)))))

# The entries of the "factors" matrix that are not zero, by term.
pattern_entries <- function(terms) {
  positions <- term_positions(terms)
  ids <- rep(seq_along(positions), lengths(positions))
  values <- attr(terms, "factors")[cbind(unlist(positions), ids)]
  list(positions = positions, values = unname(split(values, ids)))
}

# delete.response(), which would fill in the matrix of a long sum.
without_response <- function(terms) {
  labels <- dimnames(attr(terms, "factors"))
  if (length(labels[[2L]]) <= long_sum || attr(terms, "response") == 0L) {
    return(delete.response(terms))
  }
  entries <- pattern_entries(terms)
  if (any(unlist(entries$positions) == 1L)) {
    return(delete.response(terms))
  }
  terms <- delete.response(`attr<-`(terms, "factors", integer()))
  labels[[1L]] <- labels[[1L]][-1L]
  pattern <- pattern_matrix(lapply(entries$positions, `-`, 1L), entries$values, labels)
  `attr<-`(terms, "factors", pattern)
}
