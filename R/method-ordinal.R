# The methods of ordinal fits, as MASS defines them.

#' @export
predict.fastirls_ordinal <- function(object, newdata = NULL, type = c("class", "probs"), ...,
                                     new_levels = NULL) {
  warn_unused(...)("predict()")
  probabilities <- function(frame, design, threads) {
    eta <- ordinal_predictor(design, object$coefficients, frame_offset(frame), threads)
    interval_probabilities(eta, object$zeta, engine_of(object)$options$link, threads)
  }
  predict_categories(object, newdata, type, new_levels, object$lev, probabilities)
}

#' @export
summary.fastirls_ordinal <- function(object, correlation = FALSE, ...) {
  warn_unused(...)("summary()", "digits")
  table <- z_table(object)[, 1:3, drop = FALSE]
  colnames(table) <- c("Value", "Std. Error", "t value")
  multi_summary(object, list(
    coefficients = table, pc = length(object$coefficients),
    correlation = if (correlation) cov2cor(vcov(object, complete = FALSE))
  ))
}

#' @export
print.fastirls_ordinal <- function(x, ...) {
  print_multi(x, list(Coefficients = x$coefficients, Intercepts = x$zeta), deviance_lines(x), ...)
}

#' @export
print.summary.fastirls_ordinal <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  is_slope <- seq_len(nrow(x$coefficients)) <= x$pc
  tables <- list(
    Coefficients = x$coefficients[is_slope, , drop = FALSE],
    Intercepts = x$coefficients[!is_slope, , drop = FALSE],
    `Correlation of Coefficients` = x$correlation
  )
  print_multi(x, tables, deviance_lines(x), digits = digits, ...)
}

#' @export
confint.fastirls_ordinal <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)("confint()", "trace")
  drop(slope_limits(object, parm, level))
}
