# What a model of several predictors supplies for the refits of R/fit-refit.R.

#' @export
fitted_model.fastirls_joint <- function(fit) {
  engine <- engine_of(fit)
  list(
    family = outcome_family(engine$kind, engine$options[["terms"]]),
    contrasts = merged_codings(engine$codings, "contrasts")
  )
}

#' @export
memory_task.fastirls_joint <- function(fit) {
  frame <- with_fitted_text(fit_frame(fit), fitted_levels(fit))
  model <- fitted_model(fit)
  design <- model_design(model$family, frame, model$contrasts)
  task <- frame_task(frame, design, model$family, fit_threads(fit))
  c(with_fixed_scaling(task), list(frame = frame))
}

# The description of a fit's model on its task.
describe_again <- function(fit, task) {
  engine <- engine_of(fit)
  control <- replace(engine$control, "trace", FALSE)
  suppressWarnings(describe_multi(engine$kind, task$frame, task, engine$options, control))
}

#' @export
deviance_on.fastirls_joint <- function(fit, task) {
  model <- describe_again(fit, task)
  parameters <- engine_of(fit)$parameters
  if (!identical(model$names, names(parameters))) {
    return(Inf)
  }
  -2 * sum(vapply(model$blocks(parameters), FUN.VALUE = 0, function(block) {
    at <- parameters[block$places]
    find_maximum(block$task, at, the$control, TRUE, FALSE)$likelihood %||% -Inf
  }))
}

#' @export
refit_terms.fastirls_joint <- function(fit, task, kept, ...) {
  task$design$parts <- Map(task$design$parts, kept, f = function(part, numbers) {
    lapply(part[c("ids", "numbers")], `[`, part$numbers %in% c(0L, numbers))
  })
  if (any(lengths(lapply(task$design$parts, `[[`, "ids")) == 0L)) {
    warning("A model with a part that has no coefficient is not fitted, and is NA.", call. = FALSE)
    return(list(rank = NA, deviance = NA))
  }
  found <- suppressMessages(describe_again(fit, task)$estimate(with_covariance = FALSE))
  if (!found$converged) {
    warn("fastirls_convergence", "A smaller model did not converge, so its test may be wrong.")
  }
  list(rank = found$df %||% sum(!is.na(found$parameters)), deviance = -2 * found$likelihood)
}
