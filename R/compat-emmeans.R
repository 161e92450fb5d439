# The basis of emmeans' reference grid.

glm_basis <- function(object, ...) {
  of_class <- function(class) {
    utils::getS3method("emm_basis", class, optional = TRUE, envir = asNamespace("emmeans"))
  }
  (of_class("glm") %||% of_class("lm"))(object, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls <- function(object, trms, xlev, grid, ...) {
  if (is_slim(object)) check_grid(object, grid)
  object[["qr"]] <- compact_qr(object) %||% object$qr
  glm_basis(object, trms, xlev, grid, ...)
}

# A fit to a source has no rows to recover. These stand in for them: its levels, and for each number
# values that no summary can mistake for data. Nor can their weights be taken for frequencies.
#' @exportS3Method emmeans::recover_data
recover_data.fastirls <- function(object, data = NULL, ...) {
  recover <- function(data) utils::getS3method("recover_data", "lm", envir = asNamespace("emmeans"))(object, data = data, ...)
  if (!is.null(data) || !isTRUE(engine_of(object)[["from_source"]])) {
    return(recover(data))
  }
  terms <- delete.response(object$terms)
  variables <- term_variables(terms)
  names <- Filter(function(name) !exists(name, environment(terms), inherits = FALSE), all.vars(terms))
  values <- lapply(setNames(nm = names), function(name) {
    own <- which(vapply(variables, column_behind, "") == name)[1L]
    label <- if (!is.na(own)) deparse1(variables[[own]], backtick = is.call(variables[[own]]))
    levels <- if (!is.null(label)) object$xlevels[[label]]
    if (is.null(levels)) {
      if (isTRUE(attr(terms, "dataClasses")[name] == "logical")) c(FALSE, TRUE) else c(-Inf, Inf)
    } else if (is.name(variables[[own]])) {
      factor(levels, levels)
    } else {
      if (identical(as.character(as_numbers(levels)), levels)) as_numbers(levels) else factor(levels, levels)
    }
  })
  rows <- recover(list2DF(lapply(values, rep_len, max(2L, lengths(values)))))
  rows[["(weights)"]] <- NA_real_
  rows
}

check_grid <- function(fit, grid) {
  unknown <- names(Filter(function(x) is.numeric(x) && !all(is.finite(x)), grid))
  unknown <- intersect(unknown, all.vars(fit$terms))
  if (length(unknown) > 0L) {
    abort_no_rows(
      "A fit to a source does not keep the values of ", ticked(unknown), ". Give emmeans them, as ",
      "in `at = list(", unknown[[1L]], " = 1)`, or give it some rows as `data`."
    )
  }
  if (anyNA(fit$coefficients)) need_rows(fit, "emmeans, with aliased coefficients,")
}

# The grid has only the regressors, and the effects are averaged as its other factors would be.
#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls_absorbed <- function(object, trms, xlev, grid, ...) {
  shared <- intersect(all.vars(object$call$absorb), names(grid))
  if (length(shared) > 0L) {
    abort_input(
      "emmeans averages over the absorbed effects, so ", ticked(shared), " cannot be in both ",
      "`absorb` and its grid. Put the terms that have it in the formula."
    )
  }
  check_argument(
    is.null(list(...)[["vcov."]]), "vcov.",
    "left out with `absorb`, since it lacks the effects. Give `vcov` to the fit"
  )
  intercept <- mean_effect(object)
  # With nothing aliased, the method for a glm reads no decomposition.
  plain <- structure(unclass(object), class = plain_classes(object))
  plain$coefficients[is.na(plain$coefficients)] <- 0
  basis <- glm_basis(plain, trms, xlev, grid, vcov. = intercept$covariance, ...)
  basis$X <- cbind(`(Intercept)` = 1, basis$X)
  basis$bhat <- unname(c(intercept$value, object$coefficients))
  basis$nbasis <- intercept$free %||% basis$nbasis
  basis$misc$avgd.over <- labels(terms(object$call$absorb))
  basis$model.matrix <- NULL
  basis
}
