# What a mixed model supplies for the refits of R/fit-refit.R, and whole fits made again.

#' @export
fitted_model.fastirls_mixed <- function(fit) {
  engine <- engine_of(fit)
  shape <- engine$options$shape
  link <- if (shape == "power") tweedie_link(fit) else fit$family$link
  family <- mixed_family(shape, fit$family, link)
  list(
    family = with_mixed_parts(family, engine$parts),
    contrasts = merged_codings(engine$codings, "contrasts"),
    groups = grouping_formula(parse_mixed(fit$formula))
  )
}

#' @export
with_fitted_effects.fastirls_mixed <- function(fit, task) {
  engine <- engine_of(fit)
  task <- mixed_task(task, parse_mixed(fit$formula), task$frame, engine$options)
  # Another version of lme4 may have named them.
  names(task$random$factors) <- names(engine$random$factors)
  task
}

#' @export
memory_task.fastirls_mixed <- function(fit) {
  frame <- with_fitted_text(fit_frame(fit), merged_codings(engine_of(fit)$codings, "xlevels"))
  model <- fitted_model(fit)
  design <- model_design(model$family, frame, model$contrasts)
  task <- suppressWarnings(frame_task(frame, design, model$family, fit_threads(fit)))
  with_fitted_effects(fit, c(task, list(frame = frame)))
}

#' @export
deviance_on.fastirls_mixed <- function(fit, task) {
  engine <- engine_of(fit)
  if (!identical(task$design$names, c(character(), names(fit$coefficients)))) {
    return(Inf)
  }
  at <- replace(engine$parameters, is.na(engine$parameters), 0)
  mixed_maximum(task, fit$coefficients, engine$control, at, estimates = FALSE)$deviance
}

# The fit made again on a task like its own, with the same description of its data.
refit_mixed <- function(fit, task) {
  engine <- engine_of(fit)
  model <- list(
    frame = fit[["model"]] %||% task$frame, family = engine["parts"], terms = engine$terms,
    call = fit$call, written = fit$formula, control = replace(engine$control, "trace", FALSE),
    omitted = engine$omitted
  )
  again <- new_mixed_fit(estimate_mixed(task, model), model, task)
  kept <- c("control", "columns", "time_units", setdiff(names(engine), names(again$engine)))
  kept <- intersect(kept, names(engine))
  again$engine[kept] <- engine[kept]
  again
}

is_restricted <- function(fit) isTRUE(.subset2(fit, "engine")$options[["restricted"]])

# The fit by maximum likelihood, which `what` needs.
unrestricted_fit <- function(fit, what) {
  if (!is_restricted(fit)) {
    return(fit)
  }
  check_refittable(fit, paste(what, "of a fit by REML, unlike one with `REML = FALSE`,"))
  task <- fit_task(fit)
  task$mixed$restricted <- fit$call$REML <- FALSE
  refit_mixed(fit, task)
}

# The `rank` and the `deviance` with other fixed `terms`, whose variables are in the fit's frame.
# One term can change how another is coded, so the task is made anew.
size_with_terms <- function(fit, terms) {
  engine <- engine_of(fit)
  fit$engine$parts[[1L]] <- terms
  task <- if (is_cached(fit)) cached_task(fit, engine$terms, environment()) else memory_task(fit)
  pooled <- pooled_fit(task, engine$control, diagnose = FALSE)
  found <- mixed_maximum(task, pooled$coefficients, engine$control)
  if (!found$converged) {
    warn("fastirls_convergence", "A smaller model did not converge, so its test may be wrong.")
  }
  c(rank = sum(!is.na(found$parameters)), deviance = found$deviance)
}

# The formula, with any dot written out.
written_formula <- function(fit) {
  if (!"." %in% all.vars(fit$formula)) {
    return(fit$formula)
  }
  bars <- lapply(split_bars(fit$formula[[3L]])$bars, function(bar) call("(", bar))
  with_right_side(fit$formula, join_calls(c(fit$terms[[3L]], bars), "+"))
}

# The fit to another response or other weights, each with a value for each row of its frame.
refit_to <- function(fit, response = NULL, weights = NULL) {
  need_rows(fit, "A refit to another response")
  frame <- fit_frame(fit)
  in_frame <- function(x, name) {
    omitted <- attr(frame, "na.action")
    if (length(omitted) > 0L && NROW(x) == nrow(frame) + length(omitted)) {
      x <- if (is.matrix(x)) x[-omitted, , drop = FALSE] else x[-omitted]
    }
    expected <- paste("of the fit's", nrow(frame), "rows, and have no missing value")
    check_argument(is.atomic(x) && NROW(x) == nrow(frame) && !anyNA(x), name, expected)
    x
  }
  if (!is.null(response)) frame <- with_response(frame, in_frame(response, "newresp"))
  if (!is.null(weights)) frame[["(weights)"]] <- in_frame(weights, "newweights")
  fit$model <- frame
  # The frame is no longer that of the data.
  fit$engine$borrowed <- setdiff(fit$engine$borrowed, c(1L, which(names(frame) == "(weights)")))
  refit_mixed(fit, memory_task(fit))
}

# As in lme4, proportions keep the old trials, and successes and failures bring their own.
with_response <- function(frame, response) {
  had_trials <- NCOL(frame[[1L]]) == 2L
  if (had_trials && NCOL(response) == 1L) {
    check_argument(is.numeric(response), "newresp", "successes and failures, or proportions")
    response <- rowSums(frame[[1L]]) * cbind(response, 1 - response)
  } else if (!had_trials && NCOL(response) == 2L && !is.null(frame[["(weights)"]])) {
    frame[["(weights)"]] <- rep(1, nrow(frame))
  }
  frame[[1L]] <- response
  frame
}
