# The basis of emmeans' reference grid.

# emmeans' own method for the first of these classes that has one.
emmeans_method <- function(generic, classes) {
  emmeans <- asNamespace("emmeans")
  Find(is.function, lapply(classes, utils::getS3method, f = generic, TRUE, emmeans))
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls <- function(object, trms, xlev, grid, ...) {
  if (is_slim(object)) check_grid(object, grid)
  object[["qr"]] <- compact_qr(object) %||% object$qr
  basis <- emmeans_method("emm_basis", c("glm", "lm"))(object, trms, xlev, grid, ...)
  basis$dfargs$df <- small_sample_df(object) %||% basis$dfargs$df
  basis
}

#' @exportS3Method emmeans::recover_data
recover_data.fastirls <- function(object, data = NULL, ...) {
  method <- emmeans_method("recover_data", "lm")
  # emmeans calls weights(), which a slim fit refuses.
  seen <- if (is_slim(object)) structure(object, class = plain_classes(object)) else object
  if (is.null(data) && !is.null(engine_of(object)[["stand_ins"]])) seen$call$offset <- NULL
  if (!is_slim(object) || is.null(data)) {
    return(recover_rows(object, data, function(data) method(seen, data = data, ...)))
  }
  # emmeans reads the offset from the frame, or in later versions from the data.
  frame <- tryCatch(new_frame(object, data, na.omit), fastirls_input = function(e) NULL)
  if (!is.null(frame[["(offset)"]])) {
    data[["(offset)"]] <- new_frame(object, data, na.pass)[["(offset)"]]
  }
  method(seen, frame = frame, data = data, ...)
}

# recover(data), where a fit to a source that is given no `data` gets rows that stand in for them.
recover_rows <- function(fit, data, recover) {
  if (!is.null(data) || is.null(engine_of(fit)[["stand_ins"]])) {
    return(recover(data))
  }
  if (!is.null(fit$call[["offset"]])) {
    message("A fit to a source keeps no offsets, so these means are at 0, or at emmeans' `offset`.")
  }
  rows <- recover(stand_in_rows(fit))
  # Infinite weights make frequency-weighted means NaN rather than wrong.
  rows[["(weights)"]] <- Inf
  rows
}

# A fit to a source has no rows to recover. These rows replace them: every combination of its
# factors' levels, and for each numeric variable two values that check_grid() recognises.
stand_in_rows <- function(fit) {
  terms <- delete.response(whole_terms(fit))
  xlevels <- fitted_levels(fit)
  variables <- term_variables(terms)
  behind <- vapply(variables, column_behind, "")
  labels <- names(attr(terms, "dataClasses"))[seq_along(variables) + 1L]
  values <- engine_of(fit)$stand_ins
  values <- values[intersect(all.vars(terms), names(values))]
  for (j in which(!is.na(behind) & labels %in% names(xlevels))) {
    levels <- xlevels[[labels[[j]]]]
    is_number <- is.numeric(values[[behind[[j]]]])
    values[[behind[[j]]]] <- if (is_number) as_numbers(levels) else factor(levels, levels)
  }
  is_cell <- names(values) %in% behind[labels %in% names(xlevels)] | vapply(values, is.logical, NA)
  if (any(lengths(values) == 0L) || prod(lengths(values[is_cell])) > 1e6) {
    abort_no_rows("A fit to a source cannot give this grid. Give emmeans some rows as `data`.")
  }
  rows <- expand.grid(c(values[is_cell], list(.which = 1:2)))
  for (name in names(values)[!is_cell]) rows[[name]] <- values[[name]][rows$.which]
  rows
}

check_grid <- function(fit, grid) {
  known <- Filter(is.double, engine_of(fit)[["stand_ins"]])
  unknown <- Filter(x = intersect(names(grid), names(known)), function(name) {
    values <- as.double(known[[name]])
    !is.factor(grid[[name]]) && any(as.double(grid[[name]]) %in% c(values, mean(values)))
  })
  if (length(unknown) > 0L) {
    abort_no_rows(
      "A fit to a source does not keep the values of ", ticked(unknown), ". Give emmeans some ",
      "rows as `data`; or, for a covariate, its values as in `at = list(", unknown[[1L]], " = 1)`."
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
  glm_basis <- emmeans_method("emm_basis", c("glm", "lm"))
  basis <- glm_basis(plain, trms, xlev, grid, vcov. = intercept$covariance, ...)
  basis$X <- cbind(`(Intercept)` = 1, basis$X)
  basis$bhat <- unname(c(intercept$value, object$coefficients))
  basis$nbasis <- intercept$free %||% basis$nbasis
  basis$misc$avgd.over <- names(group_terms(object$call$absorb, "absorb")$terms)
  hidden <- hidden_effects(object)
  if (length(hidden) > 0L) {
    basis$misc$estHook <- estimates_with_unknown_errors(hiding_clusters(hidden))
    basis$misc$vcovHook <- contrast_covariance
    # A joint test goes round both hooks, but asks for its degrees of freedom.
    basis$dffun <- function(k, dfargs) {
      if (abs(k[[1L]]) > 1e-8) warning(dfargs$doubt, call. = FALSE)
      dfargs$df
    }
    basis$dfargs$doubt <- paste0(
      "This test leaves out the absorbed effects' own error, which ", hiding_clusters(hidden), "."
    )
  }
  basis$dfargs$df <- small_sample_df(object) %||% basis$dfargs$df
  basis$model.matrix <- NULL
  basis
}

# Where clusters hide the effects' error, only the rows of a grid without the intercept have one.
# NA in the grid's own covariance would spread to the joint tests of contrasts.
contrast_covariance <- function(object, tol, ..., diagonal = FALSE) {
  x <- object@linfct
  x[abs(x[, 1L]) > 1e-8 | !estimability::is.estble(x, object@nbasis, tol), ] <- NA
  x <- x[, !is.na(object@bhat), drop = FALSE]
  if (diagonal) rowSums(x %*% object@V * x) else x %*% tcrossprod(object@V, x)
}

estimates_with_unknown_errors <- function(reason) {
  force(reason)
  function(object, do.se, tol, ...) {
    x <- object@linfct
    values <- drop(x %*% replace(object@bhat, is.na(object@bhat), 0))
    values <- values + (object@grid[[".offset."]] %||% 0)
    values[!estimability::is.estble(x, object@nbasis, tol)] <- NA
    errors <- sqrt(contrast_covariance(object, tol, diagonal = TRUE))
    if (do.se && any(is.na(errors) & !is.na(values))) {
      warn_of_unknown_errors(reason, ", or ask for contrasts on the scale of the link")
    }
    found <- cbind(values, errors, ifelse(is.na(values), NA, object@dfargs$df))
    shown <- object@misc[["display"]]
    unname(if (length(shown) == nrow(x)) found[shown, , drop = FALSE] else found)
  }
}
