# The basis of emmeans' reference grid.

glm_basis <- function(object, ...) {
  of_class <- function(class) {
    utils::getS3method("emm_basis", class, optional = TRUE, envir = asNamespace("emmeans"))
  }
  (of_class("glm") %||% of_class("lm"))(object, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls <- function(object, ...) {
  object[["qr"]] <- compact_qr(object) %||% object$qr
  glm_basis(object, ...)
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
