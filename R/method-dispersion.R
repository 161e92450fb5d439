#' Estimate the dispersion
#'
#' `"pearson"` is the generalized Pearson statistic divided by the residual degrees of freedom, and
#' `"deviance"` is the deviance divided by them. Both are computed even for a family whose
#' dispersion is fixed, where they measure overdispersion. (`summary()` follows `glm` in using the
#' weights of the last iteration, so its figure can differ from the Pearson estimate in the fifth
#' digit.)
#'
#' `"ml"` is the maximum likelihood estimate for the gaussian, Gamma and inverse
#' Gaussian families and for [fastglm_tweedie()], where a row of prior weight `w` has dispersion
#' `phi / w`.
#'
#' @param fit A fit from [fastglm()].
#' @param type A string: `"pearson"`, `"deviance"` or `"ml"`.
#' @return A number; `NaN` if no residual degrees of freedom are left.
#' @seealso [goodness_of_fit()]; `vignette("algorithm", package = "fastirls")` for the
#'   formulas.
#' @references
#' McCullagh, P. and Nelder, J. A. (1989). *Generalized Linear Models*, 2nd edition.
#' Chapman and Hall.
#' @examples
#' fit <- fastglm(Volume ~ log(Girth), Gamma("log"), trees)
#' dispersion(fit)
#' dispersion(fit, "ml")
#' @export
dispersion <- function(fit, type = c("pearson", "deviance", "ml")) {
  engine <- if (!missing(fit) && inherits(fit, "fastirls_fit")) engine_of(fit) else check_fit(fit)
  switch(check_choice(type, c("pearson", "deviance", "ml"), "type"),
    pearson = per_residual_df(engine$pearson, fit),
    deviance = per_residual_df(fit$deviance, fit),
    ml = likelihood_dispersion(fit, engine)
  )
}

likelihood_dispersion <- function(fit, engine) {
  if (kind_of(fit) == "tweedie") {
    return(fit$phi)
  }
  family <- fit$family$family
  if (!family %in% c("gaussian", "Gamma", "inverse.gaussian")) {
    abort_input(
      "The maximum likelihood dispersion is for the gaussian, Gamma and inverse.gaussian ",
      "families, not ", family, ". Use `type = \"pearson\"`."
    )
  }
  mean_deviance <- max(fit$deviance, 0) / engine$rows_with_weight
  if (family != "Gamma" || mean_deviance == 0) {
    return(mean_deviance)
  }
  if (engine$weighted) need_rows(fit, "The maximum likelihood dispersion of a weighted Gamma fit")
  weights <- fit_weights(fit) %||% 1
  weights <- weights[weights > 0]
  # x (log x - digamma x) lies between 1/2 and 1, which brackets the root.
  excess <- function(ratio) {
    shape <- weights / (ratio * mean_deviance)
    gap <- ifelse(shape > 1e4, 1 / 2 + 1 / (12 * shape), shape * (log(shape) - digamma(shape)))
    2 * ratio * mean(gap) - 1
  }
  mean_deviance * uniroot(excess, c(0.49, 1.01), tol = 1e-13)$root
}

#' Goodness-of-fit tests
#'
#' Compares the residual deviance and the Pearson statistic, divided by the
#' dispersion, with a chi-squared distribution on the residual degrees of freedom.
#'
#' That distribution does not apply for ungrouped binary data, for a dispersion that is estimated
#' from the same residuals, or with no degrees of freedom. The p-values are then `NA`, and a message
#' says why. The approximation is also poor when most expected counts are below about 5.
#'
#' @param fit A fit from [fastglm()].
#' @param dispersion A positive number: the known dispersion. If `NULL`, the
#'   statistics are scaled only by a dispersion that the family fixes.
#' @return A data frame with rows `deviance` and `Pearson`, and columns
#'   `statistic`, `df` and `p.value`. The message is kept as its `note` attribute.
#' @seealso [dispersion()]; [fastglm_nb()] for overdispersed counts.
#' @references
#' McCullagh, P. and Nelder, J. A. (1989). *Generalized Linear Models*, 2nd edition.
#' Chapman and Hall.
#' @examples
#' goodness_of_fit(fastglm(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial(), esoph))
#' @export
goodness_of_fit <- function(fit, dispersion = NULL) {
  engine <- check_fit(fit)
  ok <- is.null(dispersion) || (is_number(dispersion) && dispersion > 0)
  check_argument(ok, "dispersion", "one positive number")
  scale <- fit_dispersion(fit, dispersion)
  statistic <- c(fit$deviance, engine$pearson) / if (scale$estimated) 1 else scale$value
  reason <- if (fit$df.residual == 0) {
    "the model has no residual degrees of freedom."
  } else if (engine$binary) {
    "the data are ungrouped binary responses. Group them, or compare models with anova()."
  } else if (scale$estimated) {
    "the dispersion is estimated from these residuals. If it is known, give `dispersion`."
  }
  note <- if (!is.null(reason)) paste("The chi-squared reference does not hold:", reason)
  if (!is.null(note)) message(note)
  p_value <- if (is.null(note)) pchisq(statistic, fit$df.residual, lower.tail = FALSE) else NA_real_
  table <- data.frame(
    statistic = statistic, df = fit$df.residual, p.value = p_value,
    row.names = c("deviance", "Pearson")
  )
  structure(table, note = note)
}
