#' Methods for many fits
#'
#' The result of [fastglm_many()] keeps each fit's estimates, standard errors and status. It also
#' acts as a list of the whole fits, for `[[`, `[`, `length()`, `names()` and `lapply()`. Each of
#' those is made when it is asked for, by the ordinary fitting function, with that function's
#' warnings and errors. So it drops the factor levels that its rows lack, and can show numbers where
#' `coef()` has `NA`. Use `$` for the result's own components.
#'
#' @param x,object A result of [fastglm_many()].
#' @param i A fit's number or name; for `[`, an index vector.
#' @param row.names,optional Not used.
#' @param conf.int `TRUE` or `FALSE`: whether to add Wald limits.
#' @param conf.level A number between 0 and 1.
#' @param exponentiate `TRUE` or `FALSE`: whether to exponentiate the estimates and their limits.
#' @param ... Not used: any argument here gives a warning.
#' @return `coef()` returns a matrix with a row for each fit. `as.data.frame()` and `tidy()` have a
#'   row for each fit and term, with the columns `fit`, `term`, `estimate`, `std.error`,
#'   `statistic`, `p.value` and `status`. The tests are those of `summary()`. A scan also has
#'   `lr.statistic` and `lr.p.value`, in the rows of the term `candidate`.
#' @examples
#' fits <- fastglm_many(breaks ~ tension, poisson(), warpbreaks, by = ~wool)
#' coef(fits)
#' as.data.frame(fits)
#' sapply(fits, AIC)
#' @name fastirls-many-methods
NULL

#' @rdname fastirls-many-methods
#' @export
coef.fastirls_many <- function(object, ...) {
  warn_unused(...)("coef()")
  object$coefficients
}

#' @rdname fastirls-many-methods
#' @export
as.data.frame.fastirls_many <- function(x, row.names = NULL, optional = FALSE, ...) {
  warn_unused(...)("as.data.frame()", "stringsAsFactors")
  engine_of(x)
  terms <- colnames(x$coefficients)
  each <- function(name) rep(x$fits[[name]], each = length(terms))
  table <- data.frame(
    fit = each("fit"), term = terms, estimate = c(t(x$coefficients)), std.error = c(t(x$std.errors))
  )
  table$statistic <- table$estimate / table$std.error
  table$p.value <- 2 * pt(-abs(table$statistic), each("df"))
  table$status <- each("status")
  for (name in intersect(c("lr.statistic", "lr.p.value"), names(x$fits))) {
    table[[name]] <- replace(each(name), table$term != "candidate", NA)
  }
  table
}

#' @export
print.fastirls_many <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  status <- x$fits$status
  cat("\nCall:  ", paste(deparse(x$call), collapse = "\n"), "\n\n", sep = "")
  cat(with_commas(length(x)), ngettext(length(x), " fit", " fits"), sep = "")
  if (any(status != "ok")) cat(", of which", status_counts(status))
  cat(". Coefficients", if (length(x) > 6L) " of the first six", ":\n", sep = "")
  print(utils::head(x$coefficients, 6L), digits = digits)
  invisible(x)
}

#' @export
length.fastirls_many <- function(x) nrow(x$coefficients)

#' @export
names.fastirls_many <- function(x) rownames(x$coefficients)

#' @export
as.list.fastirls_many <- function(x, ...) x[seq_along(x)]

#' @rawNamespace S3method(utils::str,fastirls_many)
str.fastirls_many <- function(object, ...) utils::str(unclass(object), ...)

#' @export
`[.fastirls_many` <- function(x, i) lapply(setNames(seq_along(x), names(x))[i], function(j) x[[j]])

#' @rdname fastirls-many-methods
#' @export
`[[.fastirls_many` <- function(x, i) {
  engine <- engine_of(x)
  j <- if (is_string(i)) match(i, names(x)) else i
  expected <- paste0("a fit's name, or its number from 1 to ", with_commas(length(x)))
  check_argument(is_count(j) && j <= length(x), "i", expected)
  has_maximum <- x$fits$status[[j]] %in% c("ok", "aliased", "doubtful")
  member <- member_call(x$call, engine, j, has_maximum)
  # The call that the fit keeps has the user's own expressions in place of these values.
  values <- c(list(data = member$data, control = member$control), engine$arguments)
  values$family <- engine$family
  call <- member$call[!names(member$call) %in% c(names(values), "epsilon")]
  fit <- eval(as.call(c(as.list(call), lapply(values, function(x) call("quote", x)))), baseenv())
  fit$call <- member$call
  deviance <- x$fits$deviance[[j]]
  is_other <- abs(fit$deviance - deviance) > 1e-6 * (deviance + 0.1)
  if (x$fits$status[[j]] == "ok" && is_other) abort_changed(NULL, "Run fastglm_many() again.")
  fit
}

# The `call` of one fit, with its `data` and its `control`. What is its own is in the environment of
# its formula.
member_call <- function(call, engine, j, has_maximum) {
  shared <- c(
    "family", "data", "weights", "subset", "na.action", "offset", "contrasts", "vcov",
    "small_sample", if (engine$kind == "firth") "firth"
  )
  arguments <- as.list(call)[intersect(shared, names(call))]
  scope <- (if (is_source(engine$data)) source_scope else memory_scope)(arguments, engine, j)
  arguments <- scope$arguments
  fitter <- switch(engine$kind, negbin = "fastglm_nb", tweedie = "fastglm_tweedie", "fastglm")
  control <- member_control(engine$control, fitter != "fastglm" || !has_maximum)
  if (fitter == "fastglm") arguments$epsilon <- control$epsilon else arguments$family <- NULL
  if (engine$kind == "firth") arguments$firth <- TRUE
  fitter <- call("::", quote(fastirls), as.name(fitter))
  call <- as.call(c(fitter, formula = scope$formula, arguments))
  list(call = call, data = scope$data, control = control)
}

# These two give the `formula`, the `data` and the other `arguments` of one fit.
memory_scope <- function(arguments, engine, j) {
  formula <- engine$formula
  own <- if (engine$varies == "by") which(engine$values == j) else as.double(engine$values[, j])
  name <- c(
    replicates = ".weights", responses = ".response", candidates = "candidate", by = ".rows"
  )[[engine$varies]]
  if (engine$varies == "candidates") formula[[3L]] <- call("+", formula[[3L]], quote(candidate))
  scope <- with_variables(formula, engine$data, setNames(list(own), name))
  if (engine$varies == "by") arguments$subset <- quote(.rows)
  if (engine$varies == "replicates") arguments <- with_multiples(arguments, quote(.weights))
  # update() must not find the column of that name that the user's data have.
  if (is.list(engine$data) && name %in% names(engine$data)) {
    arguments$data <- call("replace", arguments[["data"]], name, NULL)
  }
  c(scope, list(arguments = arguments))
}

source_scope <- function(arguments, engine, j) {
  values <- engine$values
  if (engine$varies == "by") {
    tests <- Map(values$variables, values$keys, f = function(variable, keys) {
      bquote(.(variable) == .(if (is.factor(keys)) as.character(keys[j]) else keys[j]))
    })
    chosen <- Reduce(function(a, b) call("&", a, b), c(arguments[["subset"]], unname(tests)))
    arguments$subset <- bquote((.(chosen)) %in% TRUE)
  } else {
    arguments <- with_multiples(arguments, values$variables[[j]])
  }
  list(formula = engine$formula, data = engine$data, arguments = arguments)
}

with_multiples <- function(arguments, name) {
  weights <- arguments[["weights"]]
  arguments$weights <- if (is.null(weights)) name else bquote((.(weights)) * .(name))
  arguments
}
