# update() of a fit. stats writes a term such as `(z > 0)` without its brackets, in labels and in
# update.formula(), so that `x + z > 0` becomes one comparison. The functions here keep them.

#' @export
update.fastirls <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  call <- getCall(object)
  check_argument(!is.null(call), "object", "a fit that still has its call")
  change <- if (missing(formula.)) . ~ . else bracketed_drops(as.formula(formula.), object)
  if (is_multi(object) && is_two_part(object)) {
    # step() leaves the count part's terms in place of the formula.
    if (!missing(formula.) || inherits(call$formula, "terms")) {
      call$formula <- changed_parts(object, change)
    }
  } else if (!missing(formula.)) {
    call$formula <- updated_formula(formula(object), change)
  }
  changes <- match.call(expand.dots = FALSE)$...
  for (name in setdiff(names(changes), "")) {
    is_removed <- is.null(changes[[name]]) && name %in% names(call)
    if (is_removed) call[[name]] <- NULL else call[name] <- changes[name]
  }
  if (evaluate) eval(call, parent.frame()) else call
}

#' @export
update.fastirls_joint <- update.fastirls

#' @export
update.fastirls_path <- update.fastirls

# update.formula() would take the two parts for one term.
changed_parts <- function(fit, change) {
  parts <- Map(part_terms(fit), formula_sides(change), f = function(terms, side) {
    updated_formula(formula(terms), with_right_side(change, side))
  })
  sides <- unique(lapply(parts, `[[`, 3L))
  right <- if (length(sides) == 1L) sides[[1L]] else as.call(c(quote(`|`), sides))
  with_right_side(parts$count, right)
}

formula_operators <- c("+", "-", "*", "/", ":", "^", "%in%", "(")

# Whether each is the name of an operator that needs brackets to stand in a formula.
is_loose_operator <- function(names) {
  grepl("^([<>=!&|]+|%.*%|if)$", names) & !names %in% formula_operators
}

is_loose <- function(x) is.call(x) && is.name(x[[1L]]) && is_loose_operator(as.character(x[[1L]]))

right_side <- function(formula) formula[[length(formula)]]

# Applies `f` to each variable of a formula's right side. A sum is as deep on its left as it is
# long, which is too deep for recursion.
map_variables <- function(x, f) {
  steps <- list()
  while (is.call(x) && deparse1(x[[1L]]) %in% formula_operators) {
    steps[[length(steps) + 1L]] <- c(x[[1L]], lapply(as.list(x)[-(1:2)], map_variables, f))
    x <- x[[2L]]
  }
  x <- f(x)
  for (step in rev(steps)) {
    is_twice <- identical(step[[1L]], quote(`(`)) && is_call_to(x, "(")
    if (!is_twice) x <- as.call(append(step, list(x), 1L))
  }
  x
}

updated_formula <- function(old, new) {
  old <- formula(old)
  if (!any(is_loose_operator(c(all.names(right_side(old)), all.names(right_side(new)))))) {
    return(update.formula(old, new))
  }
  new <- with_right_side(as.formula(new), bracketed_change(right_side(new), old))
  hidden <- lapply(list(old, new), function(formula) {
    hide <- function(x) if (is_loose(x)) call(".bracketed", x) else x
    with_right_side(formula, map_variables(right_side(formula), hide))
  })
  result <- update.formula(hidden[[1L]], hidden[[2L]])
  show <- function(x) if (is_call_to(x, ".bracketed")) call("(", x[[2L]]) else x
  with_right_side(result, map_variables(right_side(result), show))
}

# lmtest pastes all the labels to drop after the dot, as in `~ . - z > 0 - v`. They need their
# brackets before a `|` among them is taken to divide two parts.
bracketed_drops <- function(change, fit) {
  pieces <- trimws(strsplit(deparse1(right_side(change)), " - ", fixed = TRUE)[[1L]])
  if (pieces[[1L]] != "." || !all(pieces[-1L] %in% term_labels(fit))) {
    return(change)
  }
  written <- bracketed_labels(pieces, part_terms(fit))
  with_right_side(change, str2lang(paste(written, collapse = " - ")))
}

# step() and the default add1() and drop1() paste a label after the dot, as in `~ . - z > 0`.
bracketed_change <- function(change, old) {
  text <- deparse1(change)
  if (!grepl("^\\. [+-] ", text)) {
    return(change)
  }
  label <- substring(text, 5L)
  written <- bracketed_labels(label, list(old))
  if (is_loose(change)) written <- paste0("(", written, ")")
  if (written == label) change else str2lang(paste0(substr(text, 1L, 4L), written))
}

# Labels of terms as code, with the brackets that the variables of the `formulas` need.
bracketed_labels <- function(labels, formulas) {
  variables <- lapply(formulas, function(x) term_variables(terms(x, allowDotAsName = TRUE)))
  padded <- sprintf(":%s:", labels)
  for (variable in vapply(Filter(is_loose, unlist(variables)), deparse1, "")) {
    padded <- gsub(sprintf(":%s:", variable), sprintf(":(%s):", variable), padded, fixed = TRUE)
  }
  substr(padded, 2L, nchar(padded) - 1L)
}

# A formula with the terms of these labels added. A variable that is in none of the `formulas`
# may need its brackets too.
with_labels <- function(first, labels, formulas) {
  reformulate(c(first, sprintf("(%s)", bracketed_labels(labels, formulas))))
}
