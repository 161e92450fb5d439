# broom's table of a GLM. Its limits are those of the profile where the fit has one, and otherwise
# Wald's.

#' @exportS3Method generics::tidy
tidy.fastirls <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  reason <- if (check_flag(conf.int, "conf.int")) why_wald(x)
  if (is.null(reason)) {
    return(without_subclass_warning(NextMethod()))
  }
  table <- generics::tidy(x, exponentiate = exponentiate, ...)
  with_wald_limits(table, x, conf.level, exponentiate, reason)
}

#' @rawNamespace S3method(generics::tidy,fastirls_fit,tidy_matrix_fit)
tidy_matrix_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  names <- names(x$coefficients) %||% paste0("V", seq_along(x$coefficients))
  names(x$coefficients) <- make.unique(names)
  tests <- matrix(NA_real_, length(x$coefficients), 4L)
  tests[!is.na(x$coefficients), ] <- coef(summary(x))
  colnames(tests) <- c("estimate", "std.error", "statistic", "p.value")
  table <- as_table(data.frame(term = names(x$coefficients), tests))
  if (check_flag(exponentiate, "exponentiate")) table$estimate <- exp(table$estimate)
  if (!check_flag(conf.int, "conf.int")) {
    return(table)
  }
  with_wald_limits(table, x, conf.level, exponentiate, "a fit to a matrix is not profiled")
}

with_wald_limits <- function(table, fit, level, exponentiate, reason) {
  ok <- is_number(level) && level > 0 && level < 1
  check_argument(ok, "conf.level", "one number between 0 and 1")
  limits <- robust_intervals(fit, seq_along(coef(fit)), level)
  limits <- unname(limits[match(table$term, names(coef(fit))), , drop = FALSE])
  table[c("conf.low", "conf.high")] <- as.data.frame(if (exponentiate) exp(limits) else limits)
  tell_wald(reason)
  table
}

# NULL if the fit has a profile.
why_wald <- function(fit) {
  if (!is.null(robust_part(fit))) {
    "the fit's covariance is robust"
  } else if (inherits(fit, c("multinom", "hurdle", "zeroinfl"))) {
    "this model is not profiled"
  } else if (is_slim(fit) && !is_cached(fit)) {
    "a profile needs the rows, which this fit does not keep"
  } else if (is_firth(fit) && !has_penalised_likelihood(fit)) {
    "under this link Firth's estimates maximise no penalised likelihood"
  }
}
