#' @rdname fastirls-methods
#' @export
vcov.fastirls <- function(object, complete = TRUE, dispersion = NULL,
                          information = c("expected", "observed"), ...) {
  warn_unused(...)("vcov()")
  robust <- if (missing(information)) robust_part(object, dispersion)
  information <- check_choice(information, c("expected", "observed"), "information")
  covariance <- if (is.null(robust)) {
    unscaled <- if (information == "expected") unscaled_covariance else observed_covariance
    scaled_by(unscaled(object), fit_dispersion(object, dispersion, warn_zero = TRUE)$value)
  } else {
    warn_of_infinite_variances(object)
    robust_covariance(object)
  }
  aliased <- is.na(object$coefficients)
  if (!check_flag(complete, "complete") || !any(aliased)) {
    return(covariance)
  }
  full <- matrix(NA_real_, length(aliased), length(aliased))
  full[!aliased, !aliased] <- covariance
  dimnames(full) <- list(names(aliased), names(aliased))
  full
}

observed_covariance <- function(fit) {
  need_rows(fit, "The observed information")
  refuse_absorbed(fit, "The observed information")
  if (inherits(fit, "fastirls_fit")) {
    abort_input("The observed information needs a fit from fastglm(), not fastglm_fit().")
  }
  if (fit$rank == 0L) {
    return(unscaled_covariance(fit))
  }
  task <- fit_task(fit)
  task$design$scaling <- design_scaling(task$design, task$response$weights)
  aliased <- is.na(fit$coefficients)
  root <- explaining_failure(task, engine_observed_root(
    task, engine_control(engine_of(fit)$control), replace(fit$coefficients, aliased, 0),
    ifelse(aliased, 0, NA_real_)
  ))
  if (is.null(root)) {
    abort_input(
      "The observed information is not positive definite at these estimates. ",
      "Use `information = \"expected\"`."
    )
  }
  unscaled_covariance(fit, root, task$design$scaling)
}

#' @export
vcov.fastirls_fit <- function(object, complete = TRUE, dispersion = NULL, ...) {
  vcov.fastirls(object, complete, dispersion, ...)
}
