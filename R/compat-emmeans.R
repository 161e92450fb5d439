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

#' @exportS3Method emmeans::recover_data
recover_data.fastirls <- function(object, data = NULL, ...) {
  recover <- utils::getS3method("recover_data", "lm", envir = asNamespace("emmeans"))
  if (is_slim(object) && !is.null(data)) {
    # It reads the offset from the frame.
    frame <- tryCatch(new_frame(object, data, na.omit), fastirls_input = function(e) NULL)
    return(recover(object, frame = frame, data = data, ...))
  }
  if (!isTRUE(engine_of(object)[["from_source"]])) {
    return(recover(object, data = data, ...))
  }
  if (!is.null(object$call[["offset"]])) {
    message("A fit to a source keeps no offsets, so these means are at 0, or at emmeans' `offset`.")
  }
  rows <- recover(object, data = stand_in_rows(object), ...)
  rows[["(weights)"]] <- Inf
  rows
}

# A fit to a source has no rows to recover. These stand in for them: every cell of its factors, and
# numbers and weights that no summary can mistake for data.
stand_in_rows <- function(fit) {
  terms <- delete.response(fit$terms)
  variables <- term_variables(terms)
  behind <- vapply(variables, column_behind, "")
  labels <- names(attr(terms, "dataClasses"))[seq_along(variables) + 1L]
  columns <- Filter(function(name) !exists(name, environment(terms), inherits = FALSE), all.vars(terms))
  values <- lapply(setNames(nm = columns), function(name) {
    own <- which(behind == name & labels %in% names(fit$xlevels))[1L]
    if (is.na(own)) {
      return(if (isTRUE(attr(terms, "dataClasses")[name] == "logical")) c(FALSE, TRUE))
    }
    levels <- fit$xlevels[[labels[[own]]]]
    are_numbers <- is.call(variables[[own]]) && identical(as.character(as_numbers(levels)), levels)
    if (are_numbers) as_numbers(levels) else factor(levels, levels)
  })
  if (prod(pmax(lengths(values), 1)) > 1e6) {
    abort_no_rows("The fit's factors have too many cells. Give emmeans some rows as `data`.")
  }
  rows <- expand.grid(c(Filter(length, values), list(.number = c(-Inf, Inf))))
  for (name in columns[lengths(values) == 0L]) rows[[name]] <- rows$.number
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
