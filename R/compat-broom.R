# broom's table of a GLM. Its limits are those of the profile where the fit has one, and otherwise
# Wald's.

#' @exportS3Method generics::tidy
tidy.fastirls <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  reason <- if (check_flag(conf.int, "conf.int")) why_wald(x)
  if (is.null(reason)) {
    return(without_subclass_warning(NextMethod()))
  }
  ok <- is_number(conf.level) && conf.level > 0 && conf.level < 1
  check_argument(ok, "conf.level", "one number between 0 and 1")
  table <- generics::tidy(x, exponentiate = exponentiate, ...)
  limits <- robust_intervals(x, seq_along(coef(x)), conf.level)
  limits <- unname(limits[match(table$term, names(coef(x))), , drop = FALSE])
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

tell_wald <- function(reason) {
  text <- paste0("These are Wald limits: ", reason, ".\n")
  message(new_condition(c("fastirls_wald", "message"), text))
}
