#' Fit a generalized linear model to a matrix
#'
#' Takes the arguments of [stats::glm.fit()], and works as
#' `glm(method = fastglm_fit)`. A double or integer matrix is read in place, and a
#' sparse one is never made dense.
#'
#' @param x A numeric matrix, or any sparse matrix of the Matrix package, with a
#'   column of ones if the model has an intercept.
#' @param y The response: a numeric vector or, for a binomial family, a logical
#'   vector, a factor or a matrix of successes and failures.
#' @param weights,offset,etastart,mustart Numeric vectors with a value for each
#'   row, or `NULL`: see [fastglm()].
#' @param intercept `TRUE` or `FALSE`: whether the null model has an intercept.
#' @inheritParams fastglm
#' @return A list of class `"fastirls_fit"`, which has `summary()` and `vcov()` methods. It has the
#'   components of [stats::glm.fit()], described under [fastglm()]: `coefficients`, `rank`,
#'   `fitted.values`, `linear.predictors`, `residuals`, `weights`, `y`, `prior.weights`, `deviance`,
#'   `df.residual`, `null.deviance`, `df.null`, `aic`, `iter`, `converged`, `boundary` and `family`.
#'   Its `qr`, `R` and `effects` are computed on request, and are not available for a sparse `x`.
#' @seealso [fastglm()], which takes a formula and needs no matrix.
#' @examples
#' x <- model.matrix(~ wool + tension, warpbreaks)
#' fit <- fastglm_fit(x, warpbreaks$breaks, family = poisson())
#' coef(summary(fit))
#'
#' @examplesIf requireNamespace("Matrix", quietly = TRUE)
#' sparse <- Matrix::sparse.model.matrix(~spray, InsectSprays)
#' coef(fastglm_fit(sparse, InsectSprays$count, family = poisson()))
#' @export
fastglm_fit <- function(x, y, weights = NULL, start = NULL, etastart = NULL, mustart = NULL,
                        offset = NULL, family = gaussian(), control = list(), intercept = TRUE,
                        singular.ok = TRUE) {
  if (missing(x) || missing(y) || is.null(y)) check_argument(FALSE, "x` and `y", "given")
  unstarted <- is.null(start) && is.null(etastart) && is.null(mustart)
  if (unstarted && is.list(control) && length(control) == 0L) {
    fit <- shortcut_matrix(x, y, weights, offset, family, intercept, the)
    if (!is.null(fit)) {
      return(fit)
    }
  }
  family <- describe_family(as_family(family, parent.frame()))
  control <- model_control("fastglm_fit", control, NULL)
  if (is_source(x)) check_features("fastglm_fit", list(source = TRUE))
  intercept <- check_flag(intercept, "intercept")
  x <- as_design_matrix(x)
  design <- matrix_design(x)
  given <- list(
    y = without_integer64(y), weights = weights, offset = offset, etastart = etastart,
    mustart = mustart
  )
  row_names <- if (is.matrix(y)) rownames(y) else if (!is.list(y)) names(y)
  response <- prepare_response(given, family, "y", row_names, design)
  task <- new_task(design, response, family, resolve_threads(control$threads))
  task$check_data <- function() check_matrix_finite(x, response$used)
  warn_about_response(task$totals, family)

  result <- run_fit(task, control, check_start(start, design, given))
  fit <- fit_components(task, result, control, intercept)
  check_singular(fit, singular.ok)
  if (!intercept) {
    task$design <- new_design(list(), design$rows, character(), integer(), FALSE)
    fit$null.deviance <- null_deviance(task, control, FALSE)
  }
  fit <- as_matrix_fit(fit, x)
  # MASS::glm.nb() replaces the class of its method's result, after which nothing is made on demand.
  if (environmentName(topenv(parent.frame())) == "MASS") fit[qr_components] <- decompose_fit(fit)
  fit
}

as_design_matrix <- function(x) {
  if (isS4(x) && inherits(x, c("sparseMatrix", "diagonalMatrix"))) {
    need_package("Matrix", "A sparse `x`")
    for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) x <- methods::as(x, class)
    return(x)
  }
  plain <- function(x) {
    x <- without_integer64(x)
    if (is.atomic(x) && has_own_missing(x)) plain_values(x) else x
  }
  x <- if (is.data.frame(x)) list2DF(lapply(x, plain)) else plain(x)
  if (!is.matrix(x)) x <- with_input_errors(as.matrix(x), "`x` is not a matrix")
  if (!is.numeric(x) && !is.logical(x)) {
    abort_input("`x` must be numeric, but is ", typeof(x), ". Make it with model.matrix().")
  }
  x
}

check_matrix_finite <- function(x, used) {
  columns <- if (isS4(x)) {
    findInterval(which(!is.finite(x@x)) - 1L, x@p)
  } else {
    which(!is.finite(colSums(x)))
  }
  for (j in unique(columns)) {
    name <- if (isTRUE(nzchar(colnames(x)[j]))) ticked(colnames(x)[[j]]) else j
    check_finite(x[, j], paste("NA/NaN/Inf in 'x': column", name), NULL, used)
  }
}

#' @export
print.fastirls_fit <- function(x, ...) {
  cat("Generalized linear model: ", x$family$family, ", link ", x$family$link, "\n\n", sep = "")
  print(x$coefficients, ...)
  cat("\nResidual deviance", format(x$deviance), "on", x$df.residual, "degrees of freedom\n")
  invisible(x)
}
