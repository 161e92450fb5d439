#' Robust covariances
#'
#' Methods for the sandwich package. `vcovHC()` works without building the model matrix. With
#' `cluster`, it gives the clustered covariance of [sandwich::vcovCL()], of type `"HC0"` or `"HC1"`.
#' `vcovCL()` itself gives the same result more slowly, because it is not generic and builds a
#' matrix of scores.
#'
#' @param x A fit from [fastglm()].
#' @param type A string: a type of [sandwich::vcovHC()]. The default is `"HC3"`,
#'   or `"HC0"` with `cluster`.
#' @param omega A numeric vector or a function, as for [sandwich::vcovHC()].
#' @param sandwich `TRUE` for the covariance, or `FALSE` for only its meat.
#' @param cluster A vector with a value for each row, a list of such vectors, or a
#'   one-sided formula. As in sandwich, a factor counts all its levels as clusters,
#'   used or not.
#' @param ... Not used: any argument here gives a warning.
#' @param cadjust,multi0,fix `TRUE` or `FALSE`, with `cluster`, as for
#'   [sandwich::vcovCL()]: whether to multiply by `G / (G - 1)` for `G` clusters,
#'   whether the last term of a multi-way covariance is HC0, and whether to set
#'   negative eigenvalues to zero.
#' @return A matrix with a row and a column for each coefficient that is not aliased:
#'   their covariance, or with `sandwich = FALSE` its meat.
#' @seealso [fastirls-methods] for the model's own covariance.
#' @references
#' MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent
#' covariance matrix estimators with improved finite sample properties. *Journal of
#' Econometrics* 29, 305--325. \doi{10.1016/0304-4076(85)90158-7}
#'
#' Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). Robust inference with
#' multiway clustering. *Journal of Business and Economic Statistics* 29, 238--249.
#' \doi{10.1198/jbes.2010.07136}
#' @examplesIf requireNamespace("sandwich", quietly = TRUE)
#' fit <- fastglm(weight ~ Time, Gamma("log"), ChickWeight)
#' sandwich::vcovHC(fit)
#' sandwich::vcovHC(fit, cluster = ~Chick)
#' @exportS3Method sandwich::vcovHC
vcovHC.fastirls <- function(x, type = NULL, omega = NULL, sandwich = TRUE, cluster = NULL, ...,
                            cadjust = TRUE, multi0 = FALSE, fix = FALSE) {
  warn_unused(...)("vcovHC()")
  need_rows(x, "vcovHC()")
  if (is.null(cluster) && !(missing(cadjust) && missing(multi0) && missing(fix))) {
    warning("vcovHC() uses `cadjust`, `multi0` and `fix` only with `cluster`.", call. = FALSE)
  }
  check_argument(is.null(cluster) || is.null(omega), "omega", "left out when `cluster` is given")
  types <- if (is.null(cluster)) {
    c("HC3", "const", "HC", "HC0", "HC1", "HC2", "HC4", "HC4m", "HC5")
  } else {
    c("HC0", "HC", "HC1")
  }
  type <- check_choice(type, types, "type")
  design <- score_design(x)
  rows <- counted_rows(x)
  scale <- score_dispersion(x)
  scores <- unname(working_scores(x)) / scale
  units <- if (sandwich) in_fit_units(design, x) else in_user_units(design)
  if (is.null(cluster)) {
    delayedAssign("hat", unname(leverages(x, design)))
    if (is.function(omega)) omega <- omega(scores, hat, rows - x$rank)
    omega <- omega %||% score_variances(type, scores, hat, x, rows)
  }
  meat_of <- function(map) {
    units$map <- map
    if (is.null(cluster)) {
      return(row_products(units, rep_len(omega, design$rows), fit_threads(x)))
    }
    clustered_meat(
      units, scores, cluster_groups(x, cluster),
      if (type == "HC1") (rows - 1) / (rows - x$rank) else 1,
      check_flag(cadjust, "cadjust"), check_flag(multi0, "multi0"), fit_threads(x),
      if (is_absorbed(x)) which(fit_weights(x) == 0)
    )
  }
  if (sandwich) {
    bread <- covariance_map(x) * scale * nobs(x) / rows
    result <- sandwiched(meat_of, bread, fit_threads(x))
  } else {
    estimable <- !is.na(x$coefficients)
    meat <- `dimnames<-`(meat_of(NULL), list(design$names, design$names))
    result <- meat[estimable, estimable, drop = FALSE] / rows
  }
  if (!is.null(cluster) && check_flag(fix, "fix")) without_negative_part(result) else result
}

# sandwich divides the scores, and multiplies the bread, by this.
score_dispersion <- function(fit) {
  name <- fit$family$family
  if (name %in% c("poisson", "binomial") || startsWith(name, "Negative Binomial")) {
    return(1)
  }
  sum(working_scores(fit)^2) / sum(fit$weights)
}

#' @exportS3Method sandwich::estfun
estfun.fastirls <- function(x, ...) {
  warn_unused(...)("estfun()")
  need_rows(x, "estfun()")
  scores <- expand_design(
    score_design(x), working_scores(x) / score_dispersion(x), fit_threads(x), names(x$weights)
  )
  if (anyNA(x$coefficients)) scores <- scores[, !is.na(x$coefficients), drop = FALSE]
  naresid(x$na.action, scores)
}

#' @exportS3Method sandwich::bread
bread.fastirls <- function(x, ...) {
  warn_unused(...)("bread()")
  need_rows(x, "bread()")
  # sandwich divides by the rows of estfun(), which include the perfectly fitted rows.
  unscaled_covariance(x) * (nobs(x) + engine_of(x)$rows - counted_rows(x)) * score_dispersion(x)
}
