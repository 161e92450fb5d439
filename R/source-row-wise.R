# A source is evaluated a chunk at a time, which is right only for terms in which each row's value
# depends on that row alone. Known functions are judged by name, and all others by the
# row-wise check of R/source-row-check.R.

row_wise_functions <- c(
  "(", "I", "offset", "cbind", "+", "-", "*", "/", "^", "%%", "%/%", "==", "!=", "<", ">", "<=",
  ">=", "!", "&",
  "|", "abs", "sign", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan",
  "floor", "ceiling", "round", "pmin", "pmax", "is.na"
)

whole_data_functions <- c(
  "mean", "median", "sd", "var", "mad", "IQR", "quantile", "ecdf", "weighted.mean", "sum", "prod",
  "min", "max", "range", "rank", "order", "sort", "rev", "unique", "duplicated", "table", "ave",
  "reorder", "cumsum", "cumprod", "cummin", "cummax", "diff", "lag", "seq_along", "sample"
)

whole_data_remedy <- paste(
  "Compute it beforehand, or give it fixed constants: for example I(x - 50) or",
  "cut(x, c(0, 40, 60, Inf)). scale(), poly(), ns() and bs() find their own."
)

abort_whole_data <- function(expression, remedy = whole_data_remedy) {
  abort_input(
    ticked(deparse1(expression)),
    " depends on all the data, but a source is read a chunk at a time. ", remedy
  )
}

# Whether a call takes from its data what its arguments could have fixed.
learns_from_data <- function(call, name, env) {
  if (name != "cut") {
    return(name %in% whole_data_functions)
  }
  is_number(tryCatch(eval(match.call(cut.default, call)$breaks, env), error = function(e) NULL))
}

is_standard_function <- function(name, env) {
  identical(get0(name, env, mode = "function"), get0(name, asNamespace("stats")))
}

# TRUE if an expression is certainly row-wise, FALSE if it must be checked; an error if it is not.
is_row_wise <- function(expression, columns, env, whole = expression) {
  if (!any(all.vars(expression) %in% columns)) {
    return(length(tryCatch(eval(expression, env), error = function(e) NULL)) == 1L)
  }
  if (!is.call(expression)) {
    return(TRUE)
  }
  name <- function_name(expression)
  if (name == "function") {
    return(FALSE)
  }
  if (learns_from_data(expression, name, env)) abort_whole_data(whole)
  arguments <- Filter(function(x) !identical(deparse1(x), ""), as.list(expression)[-1L])
  # The constants of a basis may have any length. One in `absorb`, `vcov` or `folds` may lack them.
  basis <- basis_call(expression, env)
  is_basis <- !is.null(basis) && !lacks_constants(basis, env)
  if (is_basis) arguments <- Filter(function(x) any(all.vars(x) %in% columns), arguments)
  inner <- vapply(arguments, is_row_wise, NA, columns, env, whole)
  all(inner) && (is_basis || (name %in% row_wise_functions && is_standard_function(name, env)))
}

# relevel() for a chunk that may lack the reference level.
relevel_in_chunk <- function(x, ref, ...) {
  if (!is.character(ref)) {
    abort_input("With a source, relevel() needs its `ref` as a level's name, not a position.")
  }
  if (is.factor(x)) levels(x) <- union(levels(x), ref)
  relevel(x, ref, ...)
}
