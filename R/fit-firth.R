# Firth's fit, which is bias-reduced and so no maximum of the ordinary likelihood.

firth_estimator <- function(family, control) {
  if (control$algorithm == "newton") {
    warning("`algorithm = \"newton\"` is not used: Firth's fit has its own steps.", call. = FALSE)
  }
  if (!family$object$family %in% c("binomial", "poisson")) {
    abort_input(
      "`firth = TRUE` is for the binomial and poisson families, not ", family$object$family,
      ". Use one of those, or leave `firth` out."
    )
  }
  "firth"
}

#' @export
check_likelihood.firth <- function(fit, what) {
  abort_input(
    what, " rests on the ordinary likelihood, so it does not apply to a penalised fit ",
    "(`firth = TRUE`). Use drop1(), add1(), anova() and confint(), which keep the penalty, or ",
    "the Wald tests in summary()."
  )
}

is_firth <- function(fit) kind_of(fit) == "firth"

# Under any other link the adjusted score is the derivative of no function.
has_penalised_likelihood <- function(fit) {
  identical(link_name(fit$family), c(binomial = "logit", poisson = "log")[[fit$family$family]])
}

# As check_refittable(), for what a Firth fit does with its penalised likelihood.
check_testable <- function(fit, what) {
  if (!is_firth(fit)) {
    return(check_refittable(fit, what))
  }
  if (!is_cached(fit)) need_rows(fit, what)
  if (!has_penalised_likelihood(fit)) {
    abort_input(
      what, " needs a penalised likelihood, and under the ", fit$family$link, " link Firth's ",
      "estimates maximise none. Use the logit link (for counts, the log), or the Wald tests in ",
      "summary() and confint.default()."
    )
  }
}

# The deviance less log det X'WX, for all the columns of a task, up to a constant of that task. The
# link is canonical, so the observed information is the expected.
penalised_deviance <- function(task, control, coefficients) {
  coefficients <- replace(coefficients, is.na(coefficients), 0)
  task <- connected(task)
  root <- engine_observed_root(task, engine_control(control), coefficients, NULL)
  if (is.null(root)) {
    return(Inf)
  }
  pivots <- c(root$root, root$triangle[cumsum(seq_len(root$columns - length(root$root)))])
  sum(engine_statistics(task, coefficients)[c("deviance", "missed")]) -
    2 * sum(log(abs(pivots[pivots != 0])))
}

# The highest penalised likelihood with some coefficients `fixed`, under the penalty of them all:
# its `coefficients`, its penalised `deviance`, and the `rank` of the others.
penalised_refit <- function(task, control, fixed, start = NULL) {
  free <- is.na(fixed)
  coefficients <- fixed
  if (any(free)) {
    own <- if (free[[1L]]) task else with_fixed_coefficient(task, 1L)
    settings <- engine_control(control, estimator = "firth", diagnose = FALSE)
    result <- run_engine(without_likelihood(own), settings, start, fixed)
    warn_unless_converged(result)
    coefficients[free] <- result$coefficients[free]
  }
  list(
    coefficients = coefficients, deviance = penalised_deviance(task, control, coefficients),
    rank = sum(free & !is.na(coefficients))
  )
}

#' @export
estimator_note.firth <- function(fit) {
  "This fit is penalised: the estimates are mean bias-reduced (Firth)."
}
