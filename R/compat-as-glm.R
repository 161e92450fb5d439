#' Convert a fit to a plain glm
#'
#' Use this for code that tests the class of a fit exactly, or extracts its components without `$`.
#' The result holds the full QR decomposition, and so takes as much memory as a fit by
#' [stats::glm()]. It has the model-based covariance, even if the fit had `vcov`. Its methods refit
#' with `glm`, so a fit with `firth = TRUE` or `absorb` cannot be converted.
#'
#' @param fit A fit from [fastglm()] or [fastglm_nb()] that is not [slim()].
#' @return An object of class `c("glm", "lm")`, or `c("negbin", "glm", "lm")`, with the components
#'   that [fastglm()] lists, except `engine`.
#' @seealso [fastirls-packages] for the functions that need this.
#' @examples
#' class(as_glm(fastglm(am ~ wt, binomial(), mtcars)))
#' @export
as_glm <- function(fit) {
  check_fit(fit)
  check_likelihood(fit, "as_glm()")
  warn_model_variance(fit, "A plain glm")
  plain_glm(fit)
}

plain_glm <- function(fit) {
  need_rows(fit, "as_glm()")
  refuse_absorbed(fit, "A plain glm")
  plain <- unclass(fit)
  plain[qr_components] <- decompose_fit(fit)
  plain[c("engine", "class")] <- NULL
  # Always store the frame. Without it, glm's methods would use whatever data now have that name.
  plain$model <- with_own_columns(fit_frame(fit), engine_of(fit)$borrowed, fit_threads(fit))
  plain$method <- "glm.fit"
  plain$control <- engine_of(fit)$control[c("epsilon", "maxit", "trace")]
  call <- plain$call
  tuned <- any(c("control", "epsilon", "maxit") %in% names(call))
  own <- c(names(the$control), "control", "method", "firth", "vcov", "small_sample")
  call <- call[!names(call) %in% own]
  # Some packages know a model only by the name in its call.
  call[[1L]] <- counterpart(fit)$fitter
  if (tuned) call$control <- plain$control
  plain$call <- call
  structure(as_counterpart(fit, plain), class = plain_classes(fit))
}
