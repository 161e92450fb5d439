#' Methods for many fits
#'
#' The result of [fastglm_many()] keeps each fit's estimates, standard errors and status. It also
#' acts as a list of the whole fits, for `[[`, `[`, `length()`, `names()` and `lapply()`, though not
#' for `for`. Use `$` for the result's own components.
#'
#' A whole fit is made when it is asked for, by the ordinary fitting function, with that function's
#' warnings and errors. It uses the data as they were, also after [saveRDS()]. If a source or a data
#' table has since changed in place, so that the fit would be another, that is an error.
#'
#' Like any fit, it drops the factor levels that its rows lack, so it can show numbers where
#' `coef()` has `NA`. In memory, if that would leave one level, recode a factor response or undo
#' contrasts that you set, the levels stay: the fit then has the other rows too, with zero weight.
#'
#' @param x,object A result of [fastglm_many()].
#' @param i A fit's number or name; for `[`, an index vector.
#' @param row.names,optional,exact Not used.
#' @param conf.int `TRUE` or `FALSE`: whether to add Wald limits.
#' @param conf.level A number between 0 and 1.
#' @param exponentiate `TRUE` or `FALSE`: whether to exponentiate the estimates and their limits.
#' @param ... Not used: any argument here gives a warning.
#' @return `coef()` returns a matrix with a row for each fit. `as.data.frame()` and `tidy()` have a
#'   row for each fit and term, with the columns `fit`, `term`, `estimate`, `std.error`,
#'   `statistic`, `p.value` and `status`. The tests are those of `summary()`. A scan also has
#'   `lr.statistic` and `lr.p.value`, in the rows of the term `candidate`. `nobs()` and `deviance()`
#'   have a number for each fit, and `summary()` returns the data frame `fits`.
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
summary.fastirls_many <- function(object, ...) {
  warn_unused(...)("summary()")
  object$fits
}

#' @export
nobs.fastirls_many <- function(object, ...) setNames(object$fits$nobs, names(object))

#' @export
deviance.fastirls_many <- function(object, ...) setNames(object$fits$deviance, names(object))

#' @evalNamespace sprintf("S3method(%s,fastirls_many,refuse_for_many)", c(
#'   "confint", "fitted", "predict", "residuals", "vcov", "weights"
#' ))
refuse_for_many <- function(...) {
  generic <- get(".Generic")
  abort_input(generic, "() is for one fit, as in `", generic, "(fits[[1]])`.")
}

#' @export
getCall.fastirls_many <- function(x, ...) x$call

#' @export
length.fastirls_many <- function(x) nrow(x$coefficients)

#' @export
names.fastirls_many <- function(x) rownames(x$coefficients)

#' @export
`names<-.fastirls_many` <- function(x, value) {
  value <- as.character(value %||% seq_along(x))
  check_argument(length(value) == length(x), "value", "a name for each fit")
  rownames(x$coefficients) <- rownames(x$std.errors) <- x$fits$fit <- value
  x
}

#' @export
as.list.fastirls_many <- function(x, ...) x[seq_along(x)]

#' @rawNamespace S3method(utils::str,fastirls_many)
str.fastirls_many <- function(object, ...) utils::str(unclass(object), ...)

#' @export
`[.fastirls_many` <- function(x, i) lapply(setNames(seq_along(x), names(x))[i], function(j) x[[j]])

#' @rdname fastirls-many-methods
#' @export
`[[.fastirls_many` <- function(x, i, exact = TRUE) {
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
  if (is_another_fit(fit, x, j)) abort_changed(NULL, "Run fastglm_many() again.")
  fit
}

# A fit that has dropped some levels may code the others in another way.
is_another_fit <- function(fit, fits, j) {
  status <- fits$fits$status[[j]]
  deviance <- fits$fits$deviance[[j]]
  known <- status == "ok" & !is.na(fits$coefficients[j, ])
  estimates <- fits$coefficients[j, known]
  terms <- colnames(fits$coefficients)
  own <- fit$coefficients[match(make.unique(terms), make.unique(names(fit$coefficients)))][known]
  slack <- fits$std.errors[j, known] / 10 + 1e-6 * (abs(estimates) + 1)
  status %in% c("ok", "aliased") && (
    abs(fit$deviance - deviance) > 1e-6 * (deviance + 0.1) || anyNA(own) ||
      any(abs(own - estimates) > slack, na.rm = TRUE)
  )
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
  varies <- engine$varies
  own <- if (varies == "by") which(engine$values == j) else as.double(engine$values[, j])
  name <- c(
    replicates = ".weights", responses = ".response", candidates = "candidate", by = ".rows"
  )[[varies]]
  values <- setNames(list(own), name)
  formula <- engine$formula
  if (varies == "candidates") formula[[3L]] <- call("+", formula[[3L]], quote(candidate))
  # update() must not find the column of that name that the user's data have.
  if (is.list(engine$data) && name %in% names(engine$data)) {
    arguments$data <- call("replace", arguments[["data"]], name, NULL)
  }
  if (varies == "replicates") arguments <- with_multiples(arguments, quote(.weights))
  alone <- if (varies == "by") replace(arguments, "subset", list(quote(.rows))) else arguments
  scope <- c(with_variables(formula, engine$data, values), list(arguments = alone))
  if (!(varies == "by" || anyNA(own)) || !needs_all_levels(scope, engine)) {
    return(scope)
  }
  is_own <- if (varies == "by") engine$values %in% j else !is.na(own)
  values[[name]][is.na(own)] <- own[!is.na(own)][[1L]]
  values$.own <- as.double(is_own)
  arguments <- with_multiples(arguments, quote(.own))
  c(with_variables(formula, engine$data, values), list(arguments = arguments))
}

# Whether the model would fail, or be another, without the factor levels that a fit's rows lack.
needs_all_levels <- function(scope, engine) {
  frame <- suppressWarnings(
    evaluate_frame(scope$formula, scope$data, frame_extras(scope$arguments))
  )
  is_complete <- stats::complete.cases(frame)
  any(is_complete) && any(vapply(names(engine$levels), FUN.VALUE = NA, function(name) {
    x <- frame[[name]]
    left <- length(unique(x[is_complete]))
    is_coded <- name == names(frame)[[1L]] || !is.null(attr(x, "contrasts")) ||
      is.numeric(engine$arguments$contrasts[[name]])
    left < engine$levels[[name]] && (left < 2L || is_coded)
  }))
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
