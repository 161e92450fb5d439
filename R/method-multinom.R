# The methods of multinomial fits, as nnet defines them.

#' @export
coef.fastirls_multinom <- function(object, ...) object$coefficients

#' @export
predict.fastirls_multinom <- function(object, newdata = NULL, type = c("class", "probs"), ...,
                                      new_levels = NULL) {
  warn_unused(...)("predict()")
  probabilities <- function(frame, design, threads) {
    offsets <- category_offsets(frame)
    if (!is.null(offsets)) offsets <- offsets %*% offset_contrast(offsets, object$kept)
    category_probabilities(design, rbind(object$coefficients), offsets, threads)
  }
  predict_categories(object, newdata, type, new_levels, object$lab, probabilities)
}

#' @export
summary.fastirls_multinom <- function(object, correlation = FALSE, Wald.ratios = FALSE, ...) {
  warn_unused(...)("summary()", "digits")
  errors <- t(replace(t(object$coefficients), TRUE, standard_errors(object)))
  if (!is.matrix(object$coefficients)) errors <- setNames(c(errors), names(object$coefficients))
  multi_summary(object, list(
    standard.errors = errors, Wald.ratios = if (Wald.ratios) object$coefficients / errors,
    correlation = if (correlation) cov2cor(vcov(object, complete = FALSE))
  ))
}

#' @export
print.fastirls_multinom <- function(x, ...) {
  print_multi(x, list(Coefficients = x$coefficients), deviance_lines(x), ...)
}

#' @export
print.summary.fastirls_multinom <- function(x, ...) {
  tables <- list(
    Coefficients = x$coefficients, `Std. Errors` = x$standard.errors,
    `Value/SE (Wald statistics)` = x$Wald.ratios, `Correlation of Coefficients` = x$correlation
  )
  print_multi(x, tables, deviance_lines(x), ...)
}

#' @export
confint.fastirls_multinom <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)("confint()")
  columns <- object$coefnames
  limits <- wald_limits(object, level)
  chosen <- coefficient_positions(if (missing(parm)) TRUE else parm, setNames(nm = columns), "parm")
  if (!is.matrix(object$coefficients)) {
    return(limits[chosen, , drop = FALSE])
  }
  labels <- list(columns, object$lab[-1L], colnames(limits))
  aperm(array(limits, lengths(labels), labels), c(1L, 3L, 2L))[chosen, , , drop = FALSE]
}

#' @export
residuals.fastirls_multinom <- function(object, ...) {
  need_rows(object, "residuals()")
  naresid(object$na.action, row_part(object, "residuals"))
}
