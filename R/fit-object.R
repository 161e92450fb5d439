# The version of what a fit keeps in its `engine` component; CONTRIBUTING.md describes the format.
fit_format <- 1L

# R loads a function's package when it reads the function back. So a fit that holds this one finds
# its methods in a new R or on a worker.
package_home <- function() "fastirls"

# src/bindings/components.h builds a fit's components. These two give it what the engine does not
# know: the parts that do not depend on the data, and those of one task.
fixed_parts <- function(control, firth = FALSE) {
  list(format = fit_format, control = control, home = package_home, firth = firth)
}

given_parts <- function(task) {
  design <- task$design
  response <- task$response
  list(
    names = if (any(nzchar(design$names))) design$names, family = task$family$object,
    layout = if (is.null(design[["matrix"]])) "terms" else "matrix",
    y = named_rows(response$y, task, isTRUE(response$own_y)),
    weights = named_rows(response$weights, task, length(task[["perfect"]]$rows) > 0L),
    grouped = task$totals$grouped > 0, absorbed_rank = design[["absorbed"]]$rank
  )
}

# The components of a result of run_fit(), with what R has found since.
fit_components <- function(task, result, control, intercept) {
  fit <- result$components
  family <- task$family
  if (isTRUE(family[["has_own_aic"]]) && !is.null(result$rows)) {
    aic <- own_aic(family$object, task$response, unname(result$rows$mu), fit$deviance)
    fit$aic <- aic + 2 * fit$rank
  } else if (!family$native) {
    foreign <- foreign_totals(task, result)
    fit$aic <- foreign[["aic"]] + 2 * fit$rank
    fit$null.deviance <- foreign[["null_deviance"]]
    fit[c("residuals", "fitted.values")] <- list(result$rows$residuals, result$rows$mu)
  } else if (has_fractional_counts(family, task$totals)) {
    fit$aic <- Inf
  }
  fit$df.null <- fit$df.null + !intercept
  missed <- result$statistics[["missed"]]
  if (abs(missed) > 1e-4) fit$engine$missed <- missed
  fit$engine$absorbed <- result$effects
  fit$engine[c("control", names(result$separation))] <- c(list(control), result$separation)
  fit
}

foreign_totals <- function(task, result) {
  if (!is.null(task[["chunks"]])) {
    return(foreign_source_totals(task, result))
  }
  foreign_statistics(
    task$family$object, task$response, unname(result$rows$mu), task$totals$null_mean,
    result$statistics[["deviance"]]
  )
}

# A named vector that the fit owns, whatever becomes of the data. A response that was made for this
# fit has its names already, and as_absorbed_fit() replaces weights from which rows were set aside.
named_rows <- function(values, task, is_own = FALSE) {
  if (is_own || is.null(values)) values else own_copy(values, task$threads, task$response$row_names)
}

check_singular <- function(fit, singular_ok) {
  if (anyNA(fit$coefficients) && !check_flag(singular_ok, "singular.ok")) {
    abort_input(
      "singular fit encountered: ", ticked(names(which(is.na(fit$coefficients)))),
      " can be made from earlier columns. Remove those, or use `singular.ok = TRUE`."
    )
  }
}

# What other code calls to refit. A saved fit holds this function, so it uses only an export.
refit_method <- as.function(alist(... = , fastirls::fastglm_fit(...)), baseenv())

# Those components with what stats::glm adds to them. `model` is from fit_glm().
new_fit <- function(model, task, result, control) {
  intercept <- attr(model$terms, "intercept") > 0L || !is.null(result$effects)
  fit <- fit_components(task, result, control, intercept)
  if (!intercept || model$has_offset) fit$null.deviance <- null_deviance(task, control, intercept)
  with_model_parts(fit, model, task$design, own_offset(task, model))
}

with_model_parts <- function(fit, model, design, offset) {
  keep <- model$keep
  engine <- fit$engine
  fit$engine <- NULL
  frame <- model$frame
  terms <- model$terms
  control <- engine$control[c("epsilon", "maxit", "trace")]
  is_slim <- engine$slim
  if (!is_slim) {
    if (keep$model) fit$model <- frame
    engine <- c(engine, list(checksums = model$checksums, borrowed = model$borrowed))
    # Without the frame, only the data can give the rows again.
    if (!keep$model && inherits(model$data, "data.table")) {
      need_package("data.table", "Keeping a data.table")
      model$data <- data.table::copy(model$data)
    }
    if (model$omitted > 0L) fit$na.action <- attr(frame, "na.action")
    if (keep$x) fit$x <- model.matrix(terms, frame, design$contrasts)
    if (!keep$y) fit$y <- NULL
    if (is.null(engine[["absorbed"]]) && fit$rank > 0L) fit$qr <- stored_qr(fit, engine, control)
  } else {
    optional <- intersect(c("cache", "types", "readings", "stand_ins"), names(model))
    engine <- c(engine, Filter(length, model[optional]))
  }
  units <- time_units(frame, terms)
  if (!is.null(units)) engine$time_units <- units
  engine$omitted <- model$omitted
  fit <- c(fit, list(
    call = model$call, formula = model$formula, terms = terms, data = model$data, offset = offset,
    control = control, method = refit_method, contrasts = design$contrasts,
    xlevels = design$xlevels, engine = engine
  ))
  class(fit) <- c("fastirls", "glm", "lm")
  if (!is_slim) {
    return(fit)
  }
  without_data(fit, model$columns, numeric(), frame_extras(as.list(model$call)))
}

# An offset that arithmetic made, such as log(exposure), is already the fit's own.
own_offset <- function(task, model) {
  offset <- task$response$offset
  if (is.null(offset)) {
    return(NULL)
  }
  variables <- as.list(attr(model$terms, "variables"))[-1L]
  in_formula <- lapply(variables[attr(model$terms, "offset")], `[[`, 2L)
  parts <- Filter(length, c(in_formula, as.list(model$call)["offset"]))
  is_computed <- function(x) is.call(x) && function_name(x) %in% c("log", "log1p", "*", "/", "-")
  if (all(vapply(parts, is_computed, NA))) offset else own_copy(offset, task$threads)
}

engine_of <- function(fit) {
  engine <- if (is.list(fit)) .subset2(fit, "engine")
  if (!is.list(engine) || !is_count(engine$format)) {
    abort_input(
      "This needs a fit made by fastglm(), but got an object of class ", class(fit)[[1L]], "."
    )
  }
  if (engine$format > fit_format) {
    abort_input("This fit was saved by a newer version of fastirls. Update the package to use it.")
  }
  if (is.null(engine[["kind"]]) && inherits(fit, c("glm", "fastirls_fit"))) {
    engine$kind <- kind_of(fit)
  }
  engine
}

is_slim <- function(fit) isTRUE(.subset2(fit, "engine")$slim)

fit_threads <- function(fit) resolve_threads(engine_of(fit)$control$threads)

# A design in the standardised units of the fit's decomposition.
in_fit_units <- function(design, fit) {
  engine <- engine_of(fit)
  if (engine$layout == "matrix") design <- matrix_design(expand_design(design))
  with_scaling(design, engine$scaling)
}

# The inverse of X'WX for the estimable coefficients, in the user's units or the standardised ones.
unscaled_covariance <- function(fit, root = engine$factor, scaling = engine$scaling) {
  engine <- engine_of(fit)
  estimated <- which(!is.na(fit$coefficients))
  root_covariance(root, estimated, scaling, names(estimated), fit_threads(fit))
}

# The same in the standardised units, for all the coefficients, with zeros for the aliased ones.
standardised_inverse <- function(fit) {
  root_covariance(engine_of(fit)$factor, seq_along(fit$coefficients), NULL, NULL, fit_threads(fit))
}

check_fit <- function(fit) {
  if (!missing(fit) && is_mixed(fit)) {
    abort_input(
      "This is for a GLM, and cannot take a mixed model. Use ranef() for its effects, as_mermod() ",
      "for other packages, and performance::check_overdispersion() or simulate() to check its fit."
    )
  }
  check_argument(
    !missing(fit) && inherits(fit, "fastirls"), "fit",
    "a fit made by fastglm(), fastglm_nb() or fastglm_tweedie()"
  )
  engine_of(fit)
}

plain_classes <- function(fit) setdiff(class(fit), c("fastirls", "fastirls_absorbed"))

has_zero_weights <- function(fit) engine_of(fit)$rows_with_weight < engine_of(fit)$rows
