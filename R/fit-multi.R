# What the models of several predictors share: from their arguments to a fit.
#
# Such a model is a function `<kind>_model(frame, task, options, control)`. The frame may have no
# rows. It returns a description:
# - `names`: those of the parameters;
# - `parts`, from new_part(), and the likelihood task of the `whole` model without any theta;
# - `estimate(start, with_covariance)`, which gives a result like that of find_maximum();
# - `blocks(parameters)`: the independent likelihoods, from new_block(), that make up the model;
# - `components(found, model)`: those that the fit shares with its counterpart in another package.
# It may have its own `robust(parameters, scorer, model)`, and further fields for the `engine`.

describe_multi <- function(kind, frame, task, options, control) {
  model <- switch(kind,
    multinom = multinom_model, ordinal = ordinal_model, hurdle = hurdle_model,
    zeroinfl = zeroinfl_model, conditional = conditional_model
  )
  model(frame, task, options, control)
}

# The optimisers that these models replace have settings that mean nothing here.
multi_control <- function(fitter, control, dots) {
  if (length(control) + length(dots) == 0L) {
    return(as_control(control))
  }
  foreign <- c("MaxNWts", "abstol", "reltol", "method", "separate", "EM", "fnscale", "hessian")
  own <- function(x) {
    if (isTRUE(x[["decay"]] == 0)) x$decay <- NULL
    x[setdiff(seq_along(x), which(names(x) %in% foreign | lengths(x) == 0L))]
  }
  if (is.list(control) && !is.null(control[["start"]])) {
    warning("`start` in `control` is not used by ", fitter, "().", call. = FALSE)
    control$start <- NULL
  }
  model_control(fitter, if (is.list(control)) own(control) else control, own(dots))
}

# The parts share one scaling, so that all their tasks are in the same units.
with_fixed_scaling <- function(task) {
  design <- task$design
  task$design$scaling <- design[["scaling"]] %||% design_scaling(design, task$response$weights)
  task
}

# `classes` are those of the counterpart.
fit_multi <- function(kind, setup, options, classes) {
  fit_model(setup, function(model, task) {
    task <- with_fixed_scaling(task)
    if (length(model$family$parts) > 0L) {
      options$terms <- lapply(model$family$parts, with_frame_bases, model$terms)
    } else if (kind != "conditional") {
      warn_of_unused_categories(model)
    }
    described <- describe_multi(kind, model$frame, task, options, model$control)
    found <- described$estimate(model$start)
    names(found$parameters) <- described$names
    verdict <- diagnose_multi(found, described, model$control)
    for (k in seq_along(described[["parts"]])[anyNA(found$parameters)]) {
      check_part_rank(described$parts[[k]], options$terms[[k]] %||% model$terms, model)
    }
    found <- with_covariances(found, described, model, task)
    options$largest <- described[["largest"]]
    model$options <- options
    fit <- new_multi_fit(kind, found, verdict, described, model, task)
    class(fit) <- c(paste0("fastirls_", kind), "fastirls_joint", classes)
    if (!is_slim(fit)) {
      return(fit)
    }
    without_data(fit, model$columns, numeric(), frame_extras(as.list(model$call)))
  })
}

# The frame has already lost the levels that no row has.
warn_of_unused_categories <- function(model) {
  kept <- levels(.subset2(model$frame, 1L))
  data <- model$data %||% model$schema
  given <- if (length(kept) > 1L) levels(given_response(model$terms, data))
  if (length(given) > length(kept) && all(kept %in% given)) {
    check_categories(given, given %in% kept, names(model$frame)[[1L]])
  }
}

parameter_scaling <- function(task) task$design[["predictors"]]$scaling %||% task$design$scaling

# Puts the `covariance` in the user's units, with NA for the parameters that were not estimated, and
# adds any `robust` one. As in sandwich, that treats theta as known.
with_covariances <- function(found, described, model, task) {
  scaling <- parameter_scaling(described$whole)
  own <- seq_along(scaling$scale)
  estimated <- diagonal_of(found$covariance) != 0
  thetas <- length(estimated) - length(own)
  all <- scaling
  all[c("centre", "scale")] <- list(c(all$centre, numeric(thetas)), c(all$scale, rep(1, thetas)))
  in_units <- function(covariance) {
    covariance <- unstandardised_covariance(covariance, all)
    if (!all(estimated)) covariance[!estimated, ] <- covariance[, !estimated] <- NA
    `dimnames<-`(covariance, rep(list(described$names), 2L))
  }
  if (!is.null(model$vcov)) {
    scorer <- list(
      bread = found$covariance[own, own, drop = FALSE], scaling = scaling,
      estimable = estimated[own]
    )
    by_rows <- function(parameters, scorer, model) {
      rows <- task$totals$rows_with_weight - c(all = 0, free = sum(scorer$estimable))
      plan <- multi_plan(described$whole, described$blocks(parameters), parameters, rows)
      model$robust(c(scorer, list(plan = plan, task = task)))
    }
    robust <- (described[["robust"]] %||% by_rows)(found$parameters, scorer, model)
    covariance <- diag(diag(found$covariance), length(estimated))
    covariance[own, own] <- robust$covariance
    found$robust <- list(covariance = in_units(covariance), label = robust$label)
    found$robust$counts <- robust[["units"]]
  }
  found$covariance <- in_units(found$covariance)
  found
}

new_multi_fit <- function(kind, found, verdict, described, model, task) {
  frame <- model$frame
  totals <- task$totals
  in_memory <- is.null(task[["chunks"]])
  variables <- names_in(c(model$terms, model$call[["offset"]], model$call[[".strata"]]))
  columns <- if (is.list(model$data)) names(model$data)
  engine <- c(verdict, list(
    format = fit_format, kind = kind, options = model$options, terms = model$terms,
    parameters = found$parameters, covariance = found$covariance, likelihood = found$likelihood,
    df = found$df %||% sum(!is.na(found$parameters)),
    codings = lapply(task$design$parts, `[`, c("contrasts", "xlevels", "assign")),
    rows = as_count(totals$rows), rows_with_weight = as_count(totals$rows_with_weight),
    weight = totals$weight, omitted = model$omitted, time_units = time_units(frame, model$terms),
    slim = !in_memory, control = model$control, home = package_home,
    columns = columns[columns %in% variables]
  ))
  if (in_memory && is.list(model$data)) engine$types <- column_types(model$data, model$terms)
  optional <- c("checksums", "borrowed", "cache", "types", "readings", "stand_ins")
  optional <- c(model[optional], found["robust"], described[["engine"]])
  engine <- c(engine, optional[lengths(optional) > 0L])
  if (isTRUE(found$boundary)) engine$boundary <- TRUE
  c(described$components(found, model), list(
    converged = found$converged, iter = found$iterations, call = model$call,
    model = if (model$keep$model) frame, na.action = attr(frame, "na.action"), engine = engine
  ))
}
