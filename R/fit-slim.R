#' A fit without its data
#'
#' Drops everything that has a value for each row, and the data that the formula, the family or the
#' call holds in its environment, so that the fit is small when saved. A fit to a
#' [source][file_source] is slim from the start.
#'
#' A slim fit still supports `print()`, `summary()`, `coef()`, `vcov()`, `confint.default()`,
#' `logLik()`, `AIC()`, `nobs()`, [dispersion()], [goodness_of_fit()], `anova()` between fits,
#' `predict()` with `newdata` (and `se.fit`), [relativities()], `dummy.coef()`, broom's `tidy()`,
#' the Wald tests of car and lmtest, and emmeans with `data`.
#' Any method that needs the rows gives an error. A fit to a
#' [cache_source()] can also be refitted, until `slim()` detaches it from its cache.
#'
#' Functions and constants that the formula takes from a local environment are
#' kept, whatever their size. Those in the global environment are not saved, as
#' with any R model. A local variable with a value for each row is data: it is dropped, and
#' `newdata` must have it.
#'
#' @param fit A fit from [fastglm()], [fastglm_nb()] or another of the package's fitting functions.
#' @return A fit of the same class, in which `y`, `fitted.values`, `linear.predictors`,
#'   `residuals`, `weights`, `prior.weights`, `offset`, `model`, `x`, `data`,
#'   `na.action`, `qr`, `R` and `effects` are `NULL`.
#' @seealso [fastirls-methods] for the methods of a fit that has its data.
#' @examples
#' small <- slim(fastglm(mpg ~ wt, data = mtcars))
#' predict(small, data.frame(wt = 3), se.fit = TRUE)
#' @export
slim <- function(fit) without_rows_of(fit, weighs = TRUE)

# Unless it `weighs` the levels, this makes no pass over the rows.
without_rows_of <- function(fit, weighs) {
  if (!missing(fit) && inherits(fit, "fastirls_path")) {
    return(fit)
  }
  if (!missing(fit) && inherits(fit, "fastirls_survey")) {
    return(slim_survey_fit(fit))
  }
  is_other <- !missing(fit) &&
    inherits(fit, c("fastirls_joint", "fastirls_gee", "fastirls_mixed"))
  engine <- if (is_other) engine_of(fit) else check_fit(fit)
  if (engine$slim) {
    fit$engine$cache <- NULL
    return(fit)
  }
  data <- .subset2(fit, "data")
  terms <- whole_terms(fit)
  columns <- if (is.list(data)) names(data) else engine[["columns"]]
  if (is.list(data)) fit$engine$types <- column_types(data, terms, fit$call[["absorb"]])
  if (weighs) fit <- with_level_weights(fit, suppressWarnings(memory_task(fit)))
  without_data(fit, columns, data_lengths(engine$rows, engine$omitted, terms, data))
}

# The lengths that mark a value as data. Before any `subset`, that is the response's.
data_lengths <- function(rows, omitted, terms, data) {
  c(rows, rows + omitted, NROW(given_response(terms, data)))
}

row_components <- c(
  "residuals", "fitted.values", "linear.predictors", "weights", "prior.weights", "y", "model", "x",
  "offset", "na.action", "data", "lp", "id", qr_components
)

# `columns` are the names that the data supplied, and `rows` the lengths that mark a value as data.
# What the `extras` take from the formula's environment is kept.
without_data <- function(fit, columns, rows, extras = as.list(fit$call)["offset"]) {
  classes <- class(fit)
  fit <- unclass(fit)
  data <- fit[["data"]]
  fit[intersect(row_components, names(fit))] <- list(NULL)
  fit$engine$slim <- TRUE
  fit$engine[c("checksums", "borrowed")] <- NULL
  if (!is.null(fit[["geese"]])) fit$geese["clusz"] <- list(NULL)
  if (is_absorbed(fit)) fit$engine$absorbed$aside <- NULL
  if (!is.null(robust_part(fit))) fit$engine$robust$kind <- NULL

  absorbed <- if (is_absorbed(fit)) group_terms(fit$call$absorb, "absorb")$variables
  home <- if (is_absorbed(fit)) environment(fit$call$absorb)
  # `absorb` may have been written in another place than the formula.
  is_elsewhere <- !is.null(home) && !identical(home, environment(fit$terms))
  extras <- c(extras, absorbed, fit$engine[["options"]][["strata"]])
  terms <- terms_without_data(whole_terms(fit), columns, rows, extras, data)
  fit <- with_whole_terms(fit, terms)
  if (any(c("glm", "fastirls_mixed") %in% classes)) fit$family <- pruned_family(fit$family)
  if ("glm" %in% classes) {
    fit$formula <- formula(terms)
    fit$method <- if (is_absorbed(fit)) absorbed_method else refit_method
  }
  fit$call <- without_inlined_values(fit$call)
  if (is_elsewhere) {
    needed <- free_names(as.call(c(quote(list), absorbed)), columns)
    environment(fit$call$absorb) <- pruned_environment(home, needed)
  }
  structure(fit, class = classes)
}

# A local vector as long as the data is data, unless it is so short that it may be a constant, or
# some term takes it whole.
terms_without_data <- function(terms, columns, rows, extras, data) {
  env <- environment(terms)
  expressions <- c(as.list(attr(terms, "predvars"))[-1L], unname(extras))
  names <- plain_names(expressions)
  is_response <- seq_along(names) == attr(terms, "response")
  predictors <- Filter(is.call, expressions[is.na(names) & !is_response])
  constants <- unlist(lapply(predictors, long_constants, columns, data, env, rows))
  delayedAssign("variables", plain_names(term_variables(terms)))
  # There may be thousands of plain columns, which need nothing.
  expressions <- expressions[is.na(names) | !names %in% columns]
  is_data <- function(name, value) {
    NROW(value) %in% rows && (NROW(value) > 50 || name %in% variables) && !name %in% constants
  }
  needed <- free_names(as.call(c(quote(list), expressions)), columns)
  environment(terms) <- pruned_environment(env, needed, is_data)
  terms
}

# The variables that are as long as the data, but constants to an expression, as `breaks` is to
# findInterval(x, breaks). They may stay whole while the others lose a row, and it then loses a row.
long_constants <- function(expression, columns, data, env, rows) {
  values <- Map(function(name) try_on(as.name(name), data, env), free_names(expression)$variables)
  long <- names(Filter(function(x) !is.function(x) && NROW(x) %in% rows, values))
  local <- setdiff(long, columns)
  own <- intersect(names(values), columns)
  if (length(local) == 0L || length(c(local, own)) < 2L || pairs_rows(expression)) {
    return(NULL)
  }
  if (length(local) > 5L || !all(own %in% intersect(long, names(data)))) {
    return(local)
  }
  without_row <- function(x) if (length(dim(x)) == 2L) x[-1L, , drop = FALSE] else x[-1L]
  can_stay_whole <- function(chosen) {
    cut <- lapply(values[setdiff(long, local[chosen])], without_row)
    result <- if (length(cut) > 0L) try_on(expression, cut, env)
    !is.null(result) && NROW(result) %in% vapply(cut, NROW, 0)
  }
  local[unique(unlist(Filter(can_stay_whole, crossings_of(length(local)))))]
}

pairs_rows <- function(x) {
  !is.call(x) || (function_name(x) == "$" && is.name(x[[2L]])) || (
    function_name(x) %in% c(row_wise_functions, "ifelse") &&
      all(vapply(as.list(x)[-1L], pairs_rows, NA))
  )
}

# A variable that was dropped as data must be among the `columns` of any new data.
check_dropped_variables <- function(terms, expressions, columns) {
  dropped <- attr(environment(terms), "dropped")
  code <- as.call(c(quote(list), attr(terms, "predvars"), expressions))
  absent <- if (!is.null(dropped)) intersect(dropped, free_names(code, columns)$variables)
  if (length(absent) > 0L) {
    abort_input(
      ticked(absent), " had a value for each fitted row, and this fit does not keep those. Give ",
      "it as a column of `newdata`."
    )
  }
}

export_named <- function(name) call("::", quote(fastirls), as.name(name))

# do.call() puts the values of the arguments in the call.
without_inlined_values <- function(call) {
  if (is.function(call[[1L]])) {
    arguments <- function(name) names(formals(if (is.function(name)) name else get(name)))
    is_called <- function(name) identical(arguments(name), arguments(call[[1L]]))
    name <- Find(is_called, names(model_refusals), nomatch = "fastglm")
    call[[1L]] <- export_named(name)
  }
  for (name in setdiff(names(call), "")) {
    value <- call[[name]]
    if (inherits(value, "formula")) {
      attributes(value) <- list(slopes = attr(value, "slopes"))
      call[[name]] <- value
    } else if (!is.language(value) && (is.recursive(value) || length(value) > 20L)) {
      call[[name]] <- as.name(name)
    }
  }
  call
}
