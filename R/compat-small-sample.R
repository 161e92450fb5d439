# The t tests of `small_sample = TRUE`, in packages that would make z tests for a glm.

#' @exportS3Method lmtest::coeftest
coeftest.fastirls <- function(x, vcov. = NULL, df = small_sample_df(x) %||% Inf, ...) {
  lmtest::coeftest.default(x, vcov. = vcov., df = df, ...)
}

#' @exportS3Method lmtest::coefci
coefci.fastirls <- function(x, parm = NULL, level = 0.95, vcov. = NULL,
                            df = small_sample_df(x) %||% Inf, ...) {
  lmtest::coefci.default(x, parm = parm, level = level, vcov. = vcov., df = df, ...)
}

# lmtest's F tests are on the residual degrees of freedom. `fits` are the models that it was given.
with_small_sample_tests <- function(table, fits) {
  df <- unlist(lapply(fits, small_sample_df))
  if (!is.null(df) && !is.null(table[["F"]])) {
    table[["Pr(>F)"]] <- pf(table[["F"]], abs(table$Df), min(df), lower.tail = FALSE)
    note <- paste0("The F tests have ", min(df), " degrees of freedom in the denominator.")
    attr(table, "heading") <- c(attr(table, "heading"), note)
  }
  table
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.fastirls <- function(model, ...) {
  df <- small_sample_df(model)
  if (is.null(df)) {
    return(NextMethod())
  }
  method <- method_in("car", "linearHypothesis")
  by_f <- function(..., test = "F", error.df = df) method(..., test = test, error.df = error.df)
  by_f(model, ...)
}

#' @exportS3Method multcomp::modelparm
modelparm.fastirls <- function(model, coef., vcov., df = NULL, ...) {
  found <- NextMethod()
  if (is.null(df)) found$df <- small_sample_df(model) %||% found$df
  found
}

# insight makes a likelihood from the residual degrees of freedom, so they change only in the copy
# of a fit that marginaleffects tests.
#' @exportS3Method insight::get_df
get_df.fastirls <- function(x, type = "residual", ...) {
  df <- small_sample_df(x)
  types <- c("wald", "any", if (isTRUE(engine_of(x)[["for_tests"]])) "residual")
  if (!is.null(df) && any(tolower(type) %in% types)) df else NextMethod()
}

# With its default of profile intervals, parameters would make z tests.
#' @exportS3Method parameters::model_parameters
model_parameters.fastirls <- function(model, ...) {
  dots <- list(...)
  if (is.null(small_sample_df(model)) || !is.null(dots[["ci_method"]]) || isTRUE(dots$bootstrap)) {
    return(NextMethod())
  }
  NextMethod(ci_method = "wald")
}
