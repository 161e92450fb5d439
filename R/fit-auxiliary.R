# Maximum likelihood for a family with an auxiliary parameter, such as the negative binomial's theta
# or the Tweedie power. The search is in src/safeguards/auxiliary.h. A model describes its parameter
# by a list:
#   kind, class     the fit's `engine$kind`, and any class that it has beside a GLM's;
#   name, subject   what the parameter is called in a trace, and in a sentence;
#   count           how many parameters are estimated beside the coefficients;
#   family          a function from the parameter's value to the family object;
#   search          a function of a task, settings and a start, which gives the engine's estimate;
#   at_limit        a function that reports an estimate at one of the `limits` of its range;
#   components      a function of the estimate and the GLM's log-likelihood, which gives the values
#                   of the components that are named here.
auxiliary_components <- list(
  negbin = c("theta", "SE.theta", "twologlik"), tweedie = c("power", "SE.power", "phi", "twologlik")
)

fit_auxiliary <- function(auxiliary, model, task, control) {
  check_some_counts(task$totals, model$terms)
  found <- estimate_auxiliary(auxiliary, task, control, model$start)
  task <- with_family(task, auxiliary$family(found$value))
  newton <- replace(control, "algorithm", "newton")
  result <- run_fit(task, newton, found$coefficients, lagged = FALSE)
  with_auxiliary(new_fit(model, task, result, control), auxiliary, found, result$likelihood)
}

with_auxiliary <- function(fit, auxiliary, found, likelihood) {
  fit <- unclass(fit)
  fit[auxiliary_components[[auxiliary$kind]]] <- auxiliary$components(found, likelihood)
  fit$engine[c("kind", "parameters")] <- auxiliary[c("kind", "count")]
  fit$aic <- 2 * (fit$rank + auxiliary$count) - fit$twologlik
  fit$converged <- fit$converged && found$converged
  class(fit) <- c("fastirls", auxiliary$class, "glm", "lm")
  fit
}

estimate_auxiliary <- function(auxiliary, task, control, start) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  report <- if (control$trace || !is.null(progress)) {
    function(round, value) {
      if (control$trace) cat(auxiliary$name, " = ", value, " Iterations - ", round, "\n", sep = "")
      show_progress(progress, "Round ", round, ", ", tolower(auxiliary$name), " ", signif(value, 8))
    }
  }
  settings <- engine_control(replace(control, "algorithm", "newton"), report)
  start <- with_starting_effects(task, settings, start, NULL)
  found <- explaining_failure(task, auxiliary$search(connected(task), settings, start))
  tell_estimate(auxiliary, found)
  found
}

tell_estimate <- function(auxiliary, found) {
  if (found$value %in% auxiliary$limits) {
    auxiliary$at_limit(found$value)
  } else if (!found$converged) {
    text <- paste("alternation limit reached:", auxiliary$subject, "did not converge.")
    warn("fastirls_convergence", text, " Raise `maxit`.")
  }
}

check_some_counts <- function(totals, terms) {
  if (totals$weighted_y == 0) {
    abort_input(
      "The response ", ticked(deparse1(terms[[2L]])), " is zero in all the rows used, so its mean ",
      "is zero and nothing else can be estimated. Check the response, `subset` and `weights`."
    )
  }
}

# In `link = log` the name is meant, not the function. Any other expression is evaluated.
given_link <- function(expression, value, names) {
  is_named <- is.name(expression) && as.character(expression) %in% names
  if (is_named) as.character(expression) else with_input_errors(value, "`link` is not valid")
}
