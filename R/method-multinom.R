# The methods of multinomial fits, as nnet defines them.

#' @export
coef.fastirls_multinom <- function(object, ...) object$coefficients

#' @export
predict.fastirls_multinom <- function(object, newdata = NULL, type = c("class", "probs"), ...) {
  warn_unused(...)("predict()")
  type <- category_type(type)
  newdata <- checked_data(newdata, "newdata")
  if (is_source(newdata)) {
    return(source_categories(object, newdata, type, object$lab))
  }
  new <- prediction_frame(object, newdata, na.pass)
  offsets <- category_offsets(new$frame)
  if (!is.null(offsets)) offsets <- offsets %*% offset_contrast(offsets, object$kept)
  probabilities <- category_probabilities(
    new$designs[[1L]], rbind(object$coefficients), offsets, fit_threads(object)
  )
  dimnames(probabilities) <- list(new$names, object$lab)
  if (type == "probs" && length(object$lev) == 2L) {
    probabilities <- probabilities[, 2L, drop = FALSE]
  }
  category_predictions(object, probabilities, type, is.null(newdata))
}

# marginaleffects asks a class that it does not know for its "response".
category_type <- function(type) {
  check_choice(if (identical(type, "response")) "probs" else type, c("class", "probs"), "type")
}

source_categories <- function(fit, source, type, levels) {
  found <- predict_source(slim(fit), source, list(type = "probs"))
  if (type == "probs") {
    return(found)
  }
  if (!is.matrix(found)) found <- cbind(1 - found, found)
  category_predictions(fit, `colnames<-`(found, levels), type, FALSE)
}

category_predictions <- function(fit, probabilities, type, is_own) {
  if (is_own) probabilities <- napredict(fit$na.action, probabilities)
  levels <- colnames(probabilities)
  if (type == "class") {
    return(recode_factor(max.col(probabilities, "first"), seq_along(levels), levels))
  }
  drop(one_column_as_vector(probabilities))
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
