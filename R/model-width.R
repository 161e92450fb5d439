# Refusing a formula that is too wide before terms() expands it, which can take minutes.

# terms() takes seconds and gigabytes for this many variables, and overflows R's stack soon after.
most_variables <- 16500

check_formula_width <- function(formula, data, most = column_limit()) {
  # Twelve variables cannot make many terms, and a small fit would notice the counting.
  if ((is.list(data) && length(data) <= 12L) || inherits(formula, "terms")) {
    return(invisible())
  }
  named <- variable_names(formula)
  others <- if (is.list(data) && "." %in% named) sum(!names(data) %in% named) else 0
  count <- others + sum(named != ".")
  if (count <= 12L || !is.call(formula)) {
    return(invisible())
  }
  is_crossed <- any(c("^", "*") %in% all.names(formula))
  crossed <- if (is_crossed) least_crossed_terms(formula[[length(formula)]], others) else 0
  if (crossed > most) abort_too_wide(paste0("The formula", if (others > 0) "'s `.`"), crossed, most)
  if (others > 30L) {
    terms <- with_input_errors(terms(formula, allowDotAsName = TRUE), "`formula` is not valid")
    dotted <- if (length(labels(terms)) > 0L) sum(dot_terms(terms) * choose(others, 1:3))
    if (sum(dotted) > most) abort_too_wide("The formula's `.`", dotted, most)
  }
  if (count > most_variables && is.null(getOption("fastirls.max_columns"))) {
    abort_limit(
      "The formula has ", with_commas(count), " variables, and R's formulas have a limit of ",
      "about ", with_commas(most_variables), ". Put them in one matrix, as a term or as the `x` ",
      "of fastglm_fit() or fastglm_path()."
    )
  }
}

# The operands of a chain such as `a + b + c`, from the last to the first.
chain_of <- function(x, operator) {
  operator <- as.name(operator)
  found <- list()
  while (is.call(x) && length(x) == 3L && identical(x[[1L]], operator)) {
    found[length(found) + 1L] <- list(x[[3L]])
    x <- x[[2L]]
  }
  c(found, list(x))
}

# The distinct ones, even if the chain starts with another in brackets.
operands_of <- function(x, operator) {
  found <- chain_of(x, operator)
  first <- found[[length(found)]]
  unique(if (is_call_to(first, "(")) {
    c(found[-length(found)], operands_of(first[[2L]], operator))
  } else {
    found
  })
}

# A lower bound on the terms of a sum's largest power or product. The dot has `others` variables.
least_crossed_terms <- function(right, others) {
  while (is_call_to(right, "-") && !is.call(right[[length(right)]])) right <- right[[2L]]
  counts <- vapply(Filter(is.call, operands_of(right, "+")), FUN.VALUE = 0, function(x) {
    is_power <- is_call_to(x, "^") && is_count(x[[3L]])
    parts <- if (is_power) operands_of(x[[2L]], "+") else operands_of(x, "*")
    names <- as.character(Filter(is.name, parts))
    count <- sum(names != ".") + (is_power && "." %in% names) * others
    sum(choose(count, seq_len(min(count, if (is_power) x[[3L]]))))
  })
  max(0, counts)
}

# In `y ~ .` on thousands of columns, factors may pass the limit although the terms do not.
check_dotted_factors <- function(formula, data) {
  is_wide <- is.data.frame(data) && length(data) > 2000L && !inherits(formula, "terms")
  added <- if (is_wide) Filter(is.name, operands_of(formula[[length(formula)]], "+"))
  if (!"." %in% as.character(added)) {
    return(invisible())
  }
  is_number <- column_kinds(data) == "numeric"
  most <- function(x) if (is.factor(x)) nlevels(x) else if (is.character(x)) length(x) else NCOL(x)
  if (sum(is_number, vapply(.subset(data, !is_number), most, 0)) <= column_limit()) {
    return(invisible())
  }
  columns <- Filter(is.atomic, as.list(data))
  complete <- which(do.call(complete.cases, unname(columns)))
  widths <- vapply(columns[!names(columns) %in% all.vars(formula)], FUN.VALUE = 0, function(x) {
    if (is.factor(x) || is.character(x)) length(unique(unclass(x)[complete])) - 1 else NCOL(x)
  })
  if (sum(widths) > column_limit()) abort_too_wide("The formula's `.`", sum(widths))
}

# How many terms a formula's `.` makes of each choice of one, two and three of its columns. terms()
# itself takes seconds to cross some hundreds.
dot_terms <- function(terms) {
  dot <- list(. = quote((.a + .b + .c)))
  right <- do.call(substitute, list(terms[[length(terms)]], dot))
  pattern <- attr(terms(as.formula(call("~", right))), "factors")
  own <- pattern[rownames(pattern) %in% all.vars(dot$.), , drop = FALSE]
  tabulate(colSums(own > 0L), 3L) / choose(3, 1:3)
}
