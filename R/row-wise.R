# A source is evaluated a piece at a time, which is right only for terms in which each row's value
# depends on that row alone. Known functions are judged by name, and all others by trial.

row_wise_functions <- c(
  "(", "I", "offset", "cbind", "+", "-", "*", "/", "^", "%%", "%/%", "==", "!=", "<", ">", "<=",
  ">=", "!", "&",
  "|", "abs", "sign", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan",
  "floor", "ceiling", "round", "pmin", "pmax", "is.na", "poly"
)

whole_data_functions <- c(
  "mean", "median", "sd", "var", "mad", "IQR", "quantile", "ecdf", "weighted.mean", "sum", "prod",
  "min", "max", "range", "rank", "order", "sort", "rev", "unique", "duplicated", "table", "ave",
  "reorder", "cumsum", "cumprod", "cummin", "cummax", "diff", "lag", "seq_along", "sample"
)

whole_data_remedy <- paste(
  "Compute it beforehand, or give it fixed constants: for example I(x - 50),",
  "poly(x, 2, raw = TRUE),",
  "cut(x, c(0, 40, 60, Inf)) or ns(x, knots = 50, Boundary.knots = c(0, 100))."
)

abort_whole_data <- function(expression) {
  abort_input(
    ticked(deparse1(expression)),
    " depends on all the data, but a source is read a piece at a time. ", whole_data_remedy
  )
}

function_name <- function(call) {
  head <- call[[1L]]
  if (is.call(head) && deparse1(head[[1L]]) %in% c("::", ":::")) head <- head[[3L]]
  deparse1(head)
}

# Whether a call takes from its data what its arguments could have fixed.
learns_from_data <- function(call, name, env) {
  given <- function(f, argument) eval(match.call(f, call)[[argument]], env)
  is_fixed <- function(value) is.numeric(value) || isFALSE(value)
  tryCatch(
    switch(name,
      poly = ,
      polym = !isTRUE(given(poly, "raw")) && is.null(given(poly, "coefs")),
      scale = !is_fixed(given(scale, "center")) || !is_fixed(given(scale, "scale")),
      cut = is_number(given(cut.default, "breaks")),
      ns = ,
      bs = {
        basis <- getExportedValue("splines", name)
        is.null(given(basis, "Boundary.knots")) ||
          (is.null(given(basis, "knots")) && !is.null(given(basis, "df")))
      },
      name %in% whole_data_functions
    ),
    error = function(e) FALSE
  )
}

# TRUE if an expression is certainly row-wise, FALSE if it needs a trial; an error if it is not.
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
  inner <- vapply(arguments, is_row_wise, NA, columns, env, whole)
  all(inner) && name %in% row_wise_functions &&
    identical(get0(name, env, mode = "function"), get0(name, asNamespace("stats")))
}

comparable_rows <- function(value, rows = seq_len(NROW(value))) {
  value <- if (is.factor(value)) as.character(value) else unclass(value)
  unname(if (is.matrix(value)) value[rows, , drop = FALSE] else as.matrix(as.vector(value)[rows]))
}

# NULL if the expression cannot be evaluated on these rows, which proves nothing.
try_on <- function(expression, data, env) {
  tryCatch(suppressWarnings(eval(expression, data, env)), error = function(e) NULL)
}

check_unchanged <- function(expression, data, expected, env) {
  value <- try_on(expression, data, env)
  if (is.null(value) || (nrow(data) == 1L && NCOL(value) != ncol(expected))) {
    return(invisible())
  }
  if (!isTRUE(all.equal(comparable_rows(value), expected, tolerance = 1e-12))) {
    abort_whole_data(expression)
  }
}

# A row's value must be the same alone and in any part of its piece. The result is a sample of the
# expression's inputs and values: one for each level if it makes a factor, else a few.
check_by_trial <- function(expression, data, env) {
  data <- data[intersect(all.vars(expression), names(data))]
  rows <- nrow(data)
  whole <- try_on(expression, data, env)
  if (is.null(whole)) {
    return(NULL)
  }
  if (NROW(whole) != rows) abort_whole_data(expression)
  size <- suppressWarnings(as.double(unclass(whole)[seq_len(rows)]))
  single <- unique(c(1L, rows, which.min(size), which.max(size)))
  for (part in c(as.list(single), list(seq(rows, 1L, by = -2L), seq_len(ceiling(rows / 3))))) {
    check_unchanged(expression, data[part, , drop = FALSE], comparable_rows(whole, part), env)
  }
  kept <- if (is.factor(whole)) which(!duplicated(whole)) else single
  list(
    inputs = data[kept, , drop = FALSE], values = comparable_rows(whole, kept),
    factor = is.factor(whole)
  )
}

# And it must be the same beside rows of other pieces.
merge_samples <- function(a, b, model) {
  if (is.null(a)) {
    return(b)
  }
  Map(model$doubtful, a, b, f = function(expression, x, y) {
    if (is.null(x) || is.null(y) || ncol(x$values) != ncol(y$values)) {
      return(x %||% y)
    }
    inputs <- rbind(x$inputs, y$inputs, make.row.names = FALSE)
    values <- rbind(x$values, y$values)
    check_unchanged(expression, inputs, values, environment(model$terms))
    kept <- if (x$factor) {
      which(!duplicated(values[, 1L]))
    } else {
      utils::head(which(!duplicated(inputs)), 8L)
    }
    list(
      inputs = inputs[kept, , drop = FALSE], values = values[kept, , drop = FALSE],
      factor = x$factor
    )
  })
}

# relevel() for a piece that may lack the reference level.
relevel_in_piece <- function(x, ref, ...) {
  if (!is.character(ref)) {
    abort_input("With a source, relevel() needs its `ref` as a level's name, not a position.")
  }
  if (is.factor(x)) levels(x) <- union(levels(x), ref)
  relevel(x, ref, ...)
}
