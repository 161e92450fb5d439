#' Fit a negative binomial model
#'
#' Takes the arguments of [MASS::glm.nb()] and gives its results: the coefficients
#' and `theta` by maximum likelihood, for the variance `mu + mu^2 / theta`.
#'
#' If the counts vary no more than Poisson counts do, the likelihood is highest at
#' `theta = Inf`. The result is then the Poisson fit, with a message.
#'
#' @inheritParams fastglm
#' @param method A string: `"model.frame"` returns the model frame without
#'   fitting, and `"glm.fit"` means the same as the default.
#' @param init.theta A positive number: a starting value for `theta`.
#' @param link `log`, `sqrt` or `identity`, as a name or a string; or a link object.
#' @return A fit as from [fastglm()] that also has the class `"negbin"` and the
#'   components `theta`, `SE.theta` and `twologlik`.
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- fastglm_nb(Days ~ Eth + Age + Lrn, data = MASS::quine)
#' summary(fit)
#' anova(update(fit, . ~ . - Lrn), fit)
#' @export
fastglm_nb <- function(formula, data, weights, subset, na.action, start = NULL, etastart, mustart,
                       control = list(...), method = "fastglm_fit", model = TRUE, x = FALSE,
                       y = TRUE, contrasts = NULL, ..., init.theta, link = log, offset) {
  call <- match.call()
  env <- parent.frame()
  need_package("MASS", "fastglm_nb()")
  check_argument(!missing(formula), "formula", "given, as in `y ~ x`")
  theta <- if (!missing(init.theta)) init.theta
  ok <- is.null(theta) || (is_number(theta) && theta > 0)
  check_argument(ok, "init.theta", "one positive number")
  link <- count_link(substitute(link), env)
  control <- if (missing(control)) as_control(control) else merge_control(control, list(...))
  keep <- list(model = check_flag(model, "model"), x = check_flag(x, "x"), y = check_flag(y, "y"))
  if (missing(data)) data <- environment(formula) %||% env
  if (identical(method, "model.frame")) {
    return(model_frame(call, formula, data, env, resolve_threads(control$threads)))
  }
  check_argument(is_own_method(method), "method", "left out, or \"model.frame\"")

  family <- describe_family(count_family(1, link))
  if (!family$native) abort_input("`link` must be log, sqrt, identity, power() or box_cox().")
  with_model(call, formula, data, env, family, contrasts, control, function(model, task) {
    found <- estimate_theta(
      task, link, control, check_start(start, task$design, model$given), theta
    )
    task <- with_family(task, count_family(found$theta, link))
    result <- run_fit(task, control, found$coefficients, lagged = FALSE)
    fit <- fit_components(task, result, control, attr(model$terms, "intercept"))
    fit <- complete_fit(fit, model, task, keep)
    fit$theta <- found$theta
    fit$SE.theta <- found$error
    fit$twologlik <- 2 * result$statistics[["likelihood"]]
    fit$aic <- 2 * (fit$rank + 1) - fit$twologlik
    fit$converged <- fit$converged && found$converged
    class(fit) <- c("fastirls", "negbin", "glm", "lm")
    fit
  })
}

count_link <- function(expression, env) {
  named <- c("log", "sqrt", "identity")
  link <- if (is.name(expression) && as.character(expression) %in% named) {
    as.character(expression)
  } else {
    with_input_errors(eval(expression, env), "`link` is not valid")
  }
  if (is_string(link) && link %in% named) link <- make.link(link)
  check_argument(inherits(link, "link-glm"), "link", "log, sqrt, identity or a link object")
  link
}

count_family <- function(theta, link) {
  if (is.finite(theta)) MASS::negative.binomial(theta, link) else poisson(link)
}

# Alternates between the coefficients and theta. They are orthogonal, so a few rounds suffice.
estimate_theta <- function(task, link, control, start, theta) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  control$algorithm <- "newton"
  settings <- engine_control(control, check_separation = FALSE)
  coefficients_at <- function(theta, start, epsilon = control$epsilon) {
    at_theta <- without_likelihood(with_family(task, count_family(theta, link)))
    estimates <- run_engine(at_theta, replace(settings, "epsilon", epsilon), start)$coefficients
    replace(estimates, is.na(estimates), 0)
  }
  statistics <- function(family, theta_terms) {
    engine_statistics(connected(with_family(task, family)), coefficients, theta_terms, FALSE)
  }
  slopes <- function(theta) {
    unname(statistics(count_family(theta, link), TRUE)[c("theta_score", "theta_information")])
  }
  by_moments <- function() task$totals$weight / statistics(quasi(link, "mu^2"), FALSE)[["pearson"]]
  # Here the extra variance is below a millionth of the Poisson variance.
  largest <- 1e6 * max(1, task$totals$null_mean)

  # The first fit only has to give theta a start.
  coefficients <- coefficients_at(theta %||% Inf, start, max(control$epsilon, 1e-2))
  converged <- FALSE
  for (round in seq_len(control$maxit)) {
    before <- theta
    theta <- maximise_theta(slopes, theta %||% by_moments(), largest, control$epsilon)
    if (is.infinite(theta)) {
      message(
        "The counts show no overdispersion: theta is infinite, and this is the Poisson fit."
      )
      coefficients <- coefficients_at(Inf, coefficients)
      return(list(theta = Inf, error = NA_real_, coefficients = coefficients, converged = TRUE))
    }
    if (control$trace) cat("Theta = ", theta, " Iterations - ", round, "\n", sep = "")
    show_progress(progress, "Round ", round, ", theta ", format(theta, digits = 8))
    # Rounding in the score grows with theta.
    converged <- round > 1L && abs(log(theta / before)) < max(control$epsilon, 1e-12 * theta)
    if (converged) break
    coefficients <- coefficients_at(theta, coefficients)
  }
  if (!converged) {
    warn(
      "fastirls_convergence", "alternation limit reached: theta did not converge. Raise `maxit`."
    )
  }
  list(
    theta = theta, error = theta_error(slopes, by_moments(), theta), coefficients = coefficients,
    converged = converged
  )
}

# Newton's method on log(theta), kept inside a bracket. `slopes` gives the score and information.
maximise_theta <- function(slopes, theta, largest, epsilon) {
  smallest <- 1e-10
  bracket <- c(0, Inf)
  theta <- if (is.finite(theta)) min(max(theta, smallest), largest) else largest
  for (step in seq_len(100L)) {
    at <- slopes(theta)
    if (theta >= largest && !isTRUE(at[[1L]] < 0)) {
      return(Inf)
    }
    bracket[[if (at[[1L]] > 0) 1L else 2L]] <- theta
    curvature <- theta * at[[2L]] - at[[1L]]
    change <- if (curvature > 0) at[[1L]] / curvature else 3 * sign(at[[1L]])
    before <- theta
    theta <- min(max(theta * exp(max(min(change, 3), -3)), smallest), largest)
    # The error after a Newton step is about the square of the step.
    if (abs(log(theta / before)) < sqrt(epsilon) / 10 && theta < largest) break
    if (theta <= bracket[[1L]] || theta >= bracket[[2L]]) theta <- sqrt(prod(bracket))
  }
  theta
}

# MASS reports the information one Newton step short of the estimate, on a path that starts from
# the moment estimate. Where that path arrives, its figure is kept, so that the two agree.
theta_error <- function(slopes, theta, estimate) {
  for (step in seq_len(24L)) {
    if (!is_number(theta) || theta <= 0) break
    at <- slopes(theta)
    change <- at[[1L]] / at[[2L]]
    if (isTRUE(abs(change) <= .Machine$double.eps^0.25)) {
      if (abs(theta / estimate - 1) < 0.01) {
        return(1 / sqrt(at[[2L]]))
      }
      break
    }
    theta <- abs(theta + change)
  }
  1 / sqrt(abs(slopes(estimate)[[2L]]))
}

compare_negative_binomials <- function(fits) {
  need_package("MASS", "Comparing negative binomial fits")
  check_same_rows(fits)
  do.call(utils::getS3method("anova", "negbin"), unname(fits))
}
