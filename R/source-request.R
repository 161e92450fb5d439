# What a model wants of a source, as far as that is known before any of it is read.

# `variables` are the names in the model, and `all` says that the other columns are wanted too, as
# the `dot` of a formula wants them. The model takes `declared_text` columns as text if they are
# text, and makes `factors` of some. It may depend on how the `spelled` ones are written. `terms`
# has the columns of each term whose width they alone decide. `extras` are the weights and the like,
# and `groups` the expressions that only tell rows apart.
column_request <- function(formula, extras, groups = NULL) {
  check_formula_width(formula, NULL)
  terms <- with_input_errors(terms(formula, allowDotAsName = TRUE), "`formula` is not valid")
  variables <- term_variables(terms)
  in_terms <- lapply(seq_along(labels(terms)), function(k) {
    variables[attr(terms, "factors")[, k] > 0L]
  })
  dots <- vapply(in_terms, function(term) "." %in% names_in(term), NA)
  # A variable that is taken out of `.` may still be in `.^2`.
  unused <- if (all(lengths(in_terms[dots]) == 1L)) unused_variables(terms)
  used <- c(variables[setdiff(seq_along(variables), unused)], extras)
  names <- names_in(c(variables, extras, groups))
  plain <- lapply(in_terms[!dots], function(term) vapply(term, column_behind, ""))
  list(
    variables = setdiff(names, "."), all = "." %in% names, dot = any(dots),
    dot_terms = if (any(dots)) dot_terms(terms),
    declared_text = union(arguments_of(used, text_functions), setdiff(names, names_in(used))),
    spelled = spelled_variables(used, environment(formula) %||% globalenv()),
    factors = arguments_of(c(used, groups), factor_functions),
    terms = if (is.null(extras$subset)) Filter(Negate(anyNA), plain),
    checks_early = is.null(extras$subset)
  )
}

# The positions of the plain variables that are in no term, such as `id` in `y ~ . - id`.
unused_variables <- function(terms) {
  plain <- which(vapply(term_variables(terms), is.name, NA))
  setdiff(plain, c(attr(terms, "response"), predictor_positions(terms)))
}

factor_functions <- c("factor", "as.factor", "ordered", "as.character", "interaction", "paste")

text_functions <- c(
  factor_functions, "paste0", "as.Date", "as.POSIXct", "strptime", "substr", "substring", "sub",
  "gsub", "grepl", "nchar", "toupper", "tolower", "trimws", "startsWith", "endsWith", "chartr"
)

# The variables that meet a string, as in `sex == "F"`, or a function that may parse them.
spelled_variables <- function(expressions, env) {
  unlist(lapply(Filter(is.call, expressions), function(call) {
    arguments <- as.list(call)[-1L]
    operands <- arguments[!nzchar(names(arguments) %||% character(length(arguments)))]
    is_text <- vapply(operands, FUN.VALUE = NA, function(x) {
      value <- if (!is.call(x) || function_name(x) %in% c("c", "$", "[", "[[")) try_on(x, NULL, env)
      is.character(value) || is.factor(value)
    })
    if (!isTRUE(home_of(call, env) %in% c("base", "stats", "splines"))) {
      return(all.vars(call))
    }
    c(if (any(is_text)) as.character(Filter(is.name, operands)), spelled_variables(arguments, env))
  }), use.names = FALSE)
}

# The columns that some expressions give straight to one of these functions.
arguments_of <- function(expressions, functions) {
  unlist(lapply(Filter(is.call, expressions), function(call) {
    arguments <- as.list(call)[-1L]
    own <- if (function_name(call) %in% functions) as.character(Filter(is.name, arguments))
    c(own, arguments_of(arguments, functions))
  }), use.names = FALSE)
}

# "x" for `x` or `factor(x)`, and otherwise NA.
column_behind <- function(expression) {
  if (is_plain_factor(expression)) expression <- expression[[2L]]
  if (is.name(expression)) as.character(expression) else NA_character_
}

is_plain_factor <- function(expression) {
  is.call(expression) && length(expression) == 2L && is.name(expression[[2L]]) &&
    function_name(expression) %in% c("factor", "as.factor", "ordered")
}

# A function of each chunk and the column summary so far, which stops the reading as soon as the
# model is sure to be refused: for text among numbers, or for too many levels in the complete rows.
new_early_check <- function(request) {
  seen <- list()
  function(data, summary) {
    text <- names(data)[vapply(data, is.factor, NA)]
    for (name in setdiff(text, request$declared_text)) {
      column <- summary$columns[[name]]
      if (!"text" %in% column$guessed) next
      is_readable <- length(column$evidence[["readings"]]) > 0L && !name %in% request$spelled
      if (is_readable || count_of_text(column$evidence) == 0) {
        text <- setdiff(text, name)
      } else if (!is.null(request$checks_early) && has_mixed_types(column$evidence)) {
        abort_mixed_types(name, odd_place(column$evidence), TRUE)
      }
    }
    terms <- c(request$terms, if (isTRUE(request$dot)) setdiff(names(data), request$variables))
    categorical <- intersect(c(text, request$factors), intersect(unlist(terms), names(data)))
    if (!isTRUE(request$checks_early) || length(categorical) == 0L) {
      return(invisible())
    }
    gappy <- Filter(function(x) is.atomic(x) && anyNA(unclass(x)), as.list(data))
    complete <- if (length(gappy) > 0L) which(do.call(complete.cases, unname(gappy)))
    for (name in categorical) {
      x <- used_rows(data[[name]], complete)
      values <- if (is.factor(x)) levels(x)[levels_present(x, nlevels(x))] else unique(x)
      # Until a column's type is settled, one value may come both as a number and as text.
      if (is.character(seen[[name]]) != is.character(values)) seen[[name]] <<- NULL
      seen[[name]] <<- unique(c(seen[[name]], values))
    }
    widths <- vapply(terms, function(term) prod(pmax(lengths(seen[term]) - 1, 1)), 0)
    if (sum(widths) > column_limit()) {
      term <- terms[[which.max(widths)]]
      for (name in setdiff(intersect(term, text), request$declared_text)) {
        decide_column(name, summary$columns[[name]], FALSE)
      }
      abort_too_wide(paste("So far the term", ticked(paste(term, collapse = ":"))), max(widths))
    }
  }
}
