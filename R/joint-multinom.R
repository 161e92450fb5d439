#' Multinomial logit
#'
#' Takes the arguments of [nnet::multinom()] and gives its results, at the exact maximum. The
#' first category is the reference. `vignette("outcomes", package = "fastirls")` helps to
#' choose among the models.
#'
#' @inheritSection fastirls-outcomes Hard cases
#' @param formula A formula. The response is a factor, or something that [factor()] accepts; or a
#'   matrix of counts with a column for each category. An offset is a matrix with a column for each
#'   category, or with two categories a vector.
#' @param data A data frame, Arrow table, list or environment.
#' @param weights A numeric vector of case weights, looked up in `data` first.
#' @param offset A numeric offset, looked up in `data` first, as an alternative to one in the
#'   formula.
#' @param Hess,summ Not used: the Hessian is always kept, and rows need no summarising.
#' @param censored `FALSE`: censored categories are not supported.
#' @param model `TRUE` or `FALSE`: whether the fit keeps the model frame.
#' @param ... Settings of [fastglm_control()], by name: `epsilon`, `maxit`, `trace`, `threads` and
#'   `progress` apply. Those of the reference's own optimiser, such as `reltol`, are ignored.
#' @inheritParams fastglm
#' @return An object of class `"fastirls_multinom"`, which inherits from `"multinom"`. It has
#'   `coefficients`, `fitted.values`, `residuals`, `deviance`, `AIC`, `edf`, `lev` and `lab` as
#'   from nnet, and `converged`.
#' @seealso [fastirls-outcomes] for the methods.
#' @examples
#' fit <- fastglm_multinom(factor(gear) ~ mpg, mtcars)
#' summary(fit)
#' predict(fit, data.frame(mpg = c(15, 30)), type = "probs")
#' @export
fastglm_multinom <- function(formula, data, weights, subset, na.action, contrasts = NULL,
                             Hess = FALSE, summ = 0, censored = FALSE, model = TRUE, ...,
                             offset, control = list()) {
  call <- match.call()
  env <- parent.frame()
  check_formula(!missing(formula))
  check_argument(
    !check_flag(censored, "censored"), "censored", "FALSE: that model is not supported"
  )
  control <- joint_control("fastglm_multinom", control, list(...))
  formula <- as_model_formula(formula, env)
  scanned <- joint_frame("fastglm_multinom", call, formula, data, env, control)
  warn_of_unused_categories(scanned)
  design <- term_design(scanned$frame, contrasts)
  fit_joint(
    "multinom", scanned, list(design), list(), control, NULL, call, model, c("multinom", "nnet"),
    function(found, model) multinom_components(found, model, design, scanned)
  )
}

multinom_rows <- function(frame, control) {
  y <- .subset2(frame, 1L)
  weights <- .subset2(frame, "(weights)")
  label <- names(frame)[[1L]]
  if (NCOL(y) == 1L) {
    if (!is.factor(y)) y <- factor(y)
    rows <- category_codes(y, joint_rows(frame, as.integer(y), weights, control), label)
    return(c(rows, list(kept = levels(y) %in% rows$levels)))
  }
  what <- paste("The response", ticked(label))
  check_argument(is.numeric(y) || is.logical(y), label, "a factor, or a matrix of counts")
  rows <- joint_rows(frame, rep(1L, nrow(y)), weights, control)
  if (!is.null(rows$response$used)) y[-rows$response$used, ] <- 0
  check_finite(y, what, rows$response$row_names)
  check_rows(y < 0, y, what, rows$response$row_names, "Counts cannot be negative.")
  totals <- rowSums(y)
  counts <- drop(crossprod(y, rows$response$weights %||% rep(1, nrow(y))))
  levels <- colnames(y) %||% character(ncol(y))
  levels[!nzchar(levels)] <- which(!nzchar(levels))
  check_categories(levels, counts > 0, label)
  c(joint_rows(frame, rep(1L, nrow(y)), totals * (rows$response$weights %||% 1), control), list(
    levels = levels[counts > 0], counts = counts[counts > 0], kept = counts > 0,
    shares = y[, counts > 0, drop = FALSE] / replace(totals, totals == 0, 1)
  ))
}

# A matrix with a column for each category but the first, or NULL. `kept` marks the categories of
# the data that are in the model.
multinom_offset <- function(frame, kept) {
  given <- c(
    .subset(frame, attr(attr(frame, "terms"), "offset")), list(.subset2(frame, "(offset)"))
  )
  Reduce(x = Filter(Negate(is.null), given), init = NULL, function(total, offset) {
    if (NCOL(offset) == 1L && sum(kept) == 2L) offset <- cbind(0, offset)
    if (NCOL(offset) == length(kept)) offset <- offset[, kept, drop = FALSE]
    check_argument(
      is.numeric(offset) && NCOL(offset) == sum(kept), "offset",
      paste("a matrix with a column for each of the", sum(kept), "categories")
    )
    (total %||% 0) + unname(offset[, -1L, drop = FALSE] - offset[, 1L])
  })
}

multinom_model <- function(frame, designs, options, control) {
  design <- designs[[1L]]
  rows <- multinom_rows(frame, control)
  count <- length(rows$levels)
  offset <- checked_offset(multinom_offset(frame, rows$kept), rows)
  part <- new_part(design, rows)
  parts <- lapply(seq_len(count - 1L), function(k) replace(part, "offset", list(offset[, k])))
  task <- new_joint_task(
    parts, rows, list(kind = "multinomial", categories = count, shares = rows$shares)
  )
  shifts <- if (is.null(offset)) 0 else colMeans(used_rows(offset, rows$response$used))
  first <- outer(design$assign == 0L, log(rows$counts[-1L] / rows$counts[[1L]]) - shifts)
  prefixes <- if (count == 2L) "" else paste0(rows$levels[-1L], ":")
  list(
    rows = rows, offset = offset,
    names = paste0(rep(prefixes, each = length(design$names)), design$names),
    estimate = function(start = NULL, ...) {
      best_climb(task, list(start %||% c(first)), control, ...)
    },
    scores = function(parameters) joint_scores(task, parameters)
  )
}

multinom_components <- function(found, model, design, scanned) {
  rows <- model$rows
  levels <- rows$levels
  is_binary <- length(levels) == 2L && is.null(rows$shares)
  beta <- t(
    matrix(found$parameters, length(design$names), dimnames = list(design$names, levels[-1L]))
  )
  fitted <- category_probabilities(design, beta, model$offset, rows$threads)
  dimnames(fitted) <- list(rows$response$row_names, levels)
  residuals <- (rows$shares %||% 0) - fitted
  if (is.null(rows$shares)) {
    seen <- seq_len(nrow(fitted)) + nrow(fitted) * (rows$response$y - 1)
    residuals[seen] <- residuals[seen] + 1
  }
  dimnames(residuals) <- dimnames(fitted)
  shown <- function(x) if (is_binary) `colnames<-`(x[, 2L, drop = FALSE], NULL) else x
  edf <- sum(!is.na(beta))
  list(
    coefficients = if (is_binary) setNames(beta[1L, ], design$names) else beta,
    fitted.values = shown(fitted), residuals = shown(residuals), deviance = -2 * found$likelihood,
    AIC = 2 * (edf - found$likelihood), edf = edf, rank = edf / nrow(beta),
    lev = if (is.null(rows$shares)) levels, lab = levels, kept = rows$kept,
    coefnames = design$names, vcoefnames = design$names,
    weights = rows$response$weights %||% rep(1, nrow(fitted)),
    terms = scanned$terms, contrasts = design$contrasts, xlevels = design$xlevels
  )
}

# `beta` has a row for each category but the first.
category_probabilities <- function(design, beta, offset, threads) {
  eta <- design_multiply(in_user_units(design), t(replace(beta, is.na(beta), 0)), threads)
  dim(eta) <- c(design$rows, nrow(beta))
  if (!is.null(offset)) eta <- eta + offset
  may_overflow <- !isTRUE(max(0, eta) < 700)
  top <- if (may_overflow) pmax(0, eta[cbind(seq_len(nrow(eta)), max.col(eta, "first"))]) else 0
  odds <- cbind(rep_len(exp(-top), nrow(eta)), exp(eta - top))
  nan_to_na(odds / rowSums(odds))
}

#' @export
coef.fastirls_multinom <- function(object, ...) object$coefficients

#' @export
predict.fastirls_multinom <- function(object, newdata = NULL, type = c("class", "probs"), ...) {
  warn_unused(...)("predict()")
  type <- category_type(type)
  new <- prediction_frame(object, newdata, na.pass)
  probabilities <- category_probabilities(
    new$designs[[1L]], rbind(object$coefficients), multinom_offset(new$frame, object$kept),
    fit_threads(object)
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
  errors <- t(replace(t(object$coefficients), TRUE, sqrt(diag(vcov(object)))))
  if (!is.matrix(object$coefficients)) errors <- setNames(c(errors), names(object$coefficients))
  joint_summary(object, list(
    standard.errors = errors, Wald.ratios = if (Wald.ratios) object$coefficients / errors,
    correlation = if (correlation) cov2cor(vcov(object, complete = FALSE))
  ))
}

#' @export
print.fastirls_multinom <- function(x, ...) {
  print_joint(x, list(Coefficients = x$coefficients), deviance_lines(x), ...)
}

#' @export
print.summary.fastirls_multinom <- function(x, ...) {
  tables <- list(
    Coefficients = x$coefficients, `Std. Errors` = x$standard.errors,
    `Value/SE (Wald statistics)` = x$Wald.ratios, `Correlation of Coefficients` = x$correlation
  )
  print_joint(x, tables, deviance_lines(x), ...)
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
