# A source is evaluated a piece at a time, which is right only for terms in which each row's value
# depends on that row alone. Known functions are judged by name, and all others by trial.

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
      cut = length(given(cut.default, "breaks")) == 1L,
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

# The expressions that need a trial. One that uses no column cannot follow the rows at all.
doubtful_expressions <- function(expressions, columns, env) {
  Filter(x = expressions, function(expression) {
    if (!any(all.vars(expression) %in% columns)) {
      abort_input(
        ticked(deparse1(expression)), " uses no column of the source, whose pieces have ",
        toString(ticked(columns), width = 200),
        ". With a source, every variable, weight, offset and `subset` must come from its columns."
      )
    }
    !is_row_wise(expression, columns, env)
  })
}

comparable_rows <- function(value, rows) {
  value <- if (is.factor(value)) as.character(value) else unclass(value)
  as.vector(if (is.matrix(value)) value[rows, ] else value[rows])
}

# A row's value must be the same alone, in a part of its piece, and beside rows of another piece.
check_by_trial <- function(expressions, data, previous, env) {
  rows <- nrow(data)
  for (expression in expressions) {
    evaluate <- function(data) {
      tryCatch(suppressWarnings(eval(expression, data, env)), error = function(e) NULL)
    }
    whole <- evaluate(data)
    if (is.null(whole)) next
    if (NROW(whole) != rows) abort_whole_data(expression)
    size <- suppressWarnings(as.double(unclass(whole)[seq_len(rows)]))
    parts <- unique(list(
      1L, rows, which.min(size), which.max(size), seq(rows, 1L, by = -2L),
      seq_len(ceiling(rows / 3))
    ))
    for (part in parts[lengths(parts) > 0L]) {
      piece <- data[part, , drop = FALSE]
      beside <- if (length(part) == 1L && !is.null(previous)) list(rbind(piece, previous))
      for (trial in c(list(piece), beside)) {
        value <- evaluate(trial)
        same <- is.null(value) ||
          isTRUE(
            all.equal(
              comparable_rows(value, seq_along(part)), comparable_rows(whole, part),
              tolerance = 1e-12
            )
          )
        if (!same) abort_whole_data(expression)
      }
    }
  }
}

# relevel() for a piece that may lack the reference level.
relevel_in_piece <- function(x, ref, ...) {
  if (!is.character(ref)) {
    abort_input("With a source, relevel() needs its `ref` as a level's name, not a position.")
  }
  if (is.factor(x)) levels(x) <- union(levels(x), ref)
  relevel(x, ref, ...)
}
