# Maximum likelihood for a family with an auxiliary parameter, such as the negative binomial's theta
# or the Tweedie power. A model describes its parameter by a list:
#   kind, class     the fit's `engine$kind`, and any class that it has beside a GLM's;
#   name, subject   what the parameter is called in a trace, and in a sentence;
#   count           how many parameters are estimated beside the coefficients;
#   family          a function from the parameter's value to the family object;
#   search          a function that finds the estimate, by one or more calls of alternate();
#   update          a function that gives a list with the best `value` at a point's coefficients;
#   change, noise   functions for the size of a step, and the size that rounding alone can cause;
#   extrapolates    whether slow steps are extrapolated, which needs a `change` on the log scale;
#   at_limit        a function that reports an estimate at one of the `limits` of its range;
#   components      a function that gives the values of the components that are named here.
auxiliary_components <- list(
  negbin = c("theta", "SE.theta", "twologlik"), tweedie = c("power", "SE.power", "phi", "twologlik")
)

fit_auxiliary <- function(auxiliary, model, task, control) {
  check_some_counts(task$totals, model$terms)
  found <- estimate_auxiliary(auxiliary, task, control, model$start)
  task <- with_family(task, auxiliary$family(found$value))
  newton <- replace(control, "algorithm", "newton")
  result <- run_fit(task, newton, found$coefficients, lagged = FALSE)
  fit <- unclass(new_fit(model, task, result, control))
  fit[auxiliary_components[[auxiliary$kind]]] <- auxiliary$components(found, result)
  fit$engine[c("kind", "parameters")] <- auxiliary[c("kind", "count")]
  fit$aic <- 2 * (fit$rank + auxiliary$count) - fit$twologlik
  fit$converged <- fit$converged && found$converged
  structure(fit, class = c("fastirls", auxiliary$class, "glm", "lm"))
}

estimate_auxiliary <- function(auxiliary, task, control, start) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  # Fisher scoring can step away from an optimum at which one large response dominates.
  settings <- engine_control(replace(control, "algorithm", "newton"), diagnose = FALSE)
  problem <- list(auxiliary = auxiliary, task = task, settings = settings, progress = progress)
  found <- auxiliary$search(problem, start)
  if (found$value %in% auxiliary$limits) {
    auxiliary$at_limit(found$value)
  } else if (!found$converged) {
    text <- paste("alternation limit reached:", auxiliary$subject, "did not converge.")
    warn("fastirls_convergence", text, " Raise `maxit`.")
  }
  found
}

# A point is the fit of the coefficients at one value. With its own `epsilon` it is only a start.
fit_at <- function(problem, value, start, epsilon = NULL) {
  task <- with_family(problem$task, problem$auxiliary$family(value))
  settings <- replace(problem$settings, "epsilon", epsilon %||% problem$settings$epsilon)
  found <- run_engine(task, settings, start)
  list(
    value = value, coefficients = restart_from(found), likelihood = found$likelihood,
    statistics = found$statistics, boundary = found$boundary, task = task,
    is_rough = !is.null(epsilon), converged = TRUE
  )
}

# Alternates between the parameter and the coefficients. They are orthogonal in expectation, so a
# few rounds suffice. The result is the last point, with the last update written over it.
alternate <- function(problem, point, from = point$value) {
  auxiliary <- problem$auxiliary
  settings <- problem$settings
  name <- auxiliary$name
  found <- NULL
  last_change <- NA
  last_likelihood <- -Inf
  for (round in seq_len(settings$maxit)) {
    found <- auxiliary$update(problem, point, from, found)
    value <- found$value
    if (is.infinite(value)) {
      return(fit_at(problem, Inf, point$coefficients))
    }
    if (settings$trace) cat(name, " = ", value, " Iterations - ", round, "\n", sep = "")
    show_progress(problem$progress, "Round ", round, ", ", tolower(name), " ", signif(value, 8))
    change <- auxiliary$change(value, from)
    # On the boundary the coefficients are only as exact as their deviance can show, so the
    # parameter goes on moving a little after the likelihood has stopped rising.
    has_stalled <- point$boundary && isTRUE(point$likelihood <= last_likelihood)
    tolerance <- if (has_stalled) sqrt(settings$epsilon) else settings$epsilon
    if (!point$is_rough && abs(change) < max(tolerance, auxiliary$noise(value))) {
      return(replace(point, names(found), found))
    }
    # Where the steps shrink slowly, the rest of their geometric series is taken at once (Aitken).
    rate <- change / last_change
    is_slow <- auxiliary$extrapolates && isTRUE(rate > 0.2 && rate < 1)
    from <- if (is_slow) value * exp(max(min(change * rate / (1 - rate), 1), -1)) else value
    last_change <- if (is_slow) NA else change
    last_likelihood <- point$likelihood
    point <- fit_at(problem, from, point$coefficients)
  }
  replace(replace(point, names(found), found), c("value", "converged"), list(from, FALSE))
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
