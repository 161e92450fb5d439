# A GLM's scores and leverages, for robust covariances and for measures of influence.

# The plan of a GLM is the fit, or for a chunk what gives its rows.
#' @export
scored_rows.default <- function(plan, task) {
  if (!is.object(plan)) {
    plan$engine$control$threads <- task$threads
    plan <- c(plan, chunk_rows(task, plan)[c("residuals", "weights")])
  }
  design <- with_projections(in_fit_units(task$design, plan), plan)
  delayedAssign("hat", unname(leverages(plan, score_design(plan, task$design))))
  c(glm_scores(plan, hat), list(design = design))
}

# `hat` is evaluated only for the types that need it.
glm_scores <- function(fit, hat) {
  scores <- working_scores(fit)
  rows <- engine_of(fit)$rows_with_weight
  list(scores = scores, squares = function(type) score_variances(type, scores, hat, fit, rows))
}

working_scores <- function(fit) {
  weights <- row_part(fit, "weights")
  weighted_rows(weights, row_part(fit, "residuals"), length(weights), fit_threads(fit))
}

# The matrix B, with a row for each column of the standardised design, for which X B is the user's
# X times the unscaled covariance.
covariance_map <- function(fit) {
  engine <- engine_of(fit)
  inverse <- standardised_inverse(fit)
  estimable <- !is.na(fit$coefficients)
  map <- t(unstandardise_columns(inverse, engine$scaling))[, estimable, drop = FALSE]
  colnames(map) <- names(fit$coefficients)[estimable]
  map
}

score_variances <- function(type, scores, hat, fit, rows) {
  rank <- fit$rank
  if (type %in% c("const", "HC", "HC0", "HC1")) {
    squares <- if (type == "const") sum(scores^2) / rows else scores^2
    return(squares * if (type %in% c("const", "HC1")) rows / (rows - rank) else 1)
  }
  # The only row of an absorbed level has a zero score, and does not affect the coefficients.
  if (is_absorbed(fit)) hat[hat > 1 - 1e-8] <- 0
  if (max(hat) > 1 - 1e-8) {
    warning(
      type, " covariances are unstable when a hat value is near 1, as in row ", which.max(hat),
      call. = FALSE
    )
  }
  delayedAssign("relative", hat * rows / rank)
  power <- switch(type,
    HC2 = 1,
    HC3 = 2,
    HC4 = pmin(relative, 4),
    HC4m = pmin(relative, 1) + pmin(relative, 1.5),
    HC5 = pmin(relative, max(4, 0.7 * max(relative))) / 2
  )
  scores^2 / (1 - hat)^power
}

# The design whose rows, times the working scores, are the coefficients' scores. With absorbed
# factors that is what they leave of the regressors (Frisch, Waugh and Lovell).
score_design <- function(fit, design = fit_design(fit)) {
  factors <- design$absorbed$factors
  if (is.null(factors)) {
    return(design)
  }
  design <- projected_design(with_projections(in_user_units(design), fit), fit_threads(fit))
  c(design, list(projected = factors))
}

# They are in the design's own units.
with_projections <- function(design, fit) {
  if (!is.null(design[["absorbed"]])) {
    projections <- engine_of(fit)$absorbed$projections
    # Several times quicker than rep(each = ).
    times <- rep.int(nrow(projections), length(design$scaling$scale))
    design$projections <- projections * rep.int(design$scaling$scale, times)
  }
  design
}

# The diagonal of the hat matrix, for all the rows of the frame.
leverages <- function(fit, design = score_design(fit)) {
  hat <- times_weights(row_part(fit, "weights"), row_variances(fit, design))
  if (!is.null(design[["projected"]])) hat <- hat + absorbed_leverages(fit, design$projected)
  # A row that is fitted perfectly must have exactly 1, so that its measures are NaN, not noise.
  if (max(hat) > 1 - 1e-10) hat[hat > 1 - 1e-10] <- 1
  hat
}

absorbed_leverages <- function(fit, factors) {
  # A chunk of a source is given the total weight of each level.
  totals <- engine_of(fit)$absorbed[["weights"]]
  if (!is.null(totals)) {
    return(times_weights(fit$weights, 1 / totals[factors[[1L]]$codes]))
  }
  levels <- sum(place_counts(factors[-1L]))
  if (levels > column_limit()) {
    abort_limit(
      "Leverages, as for HC2 and HC3, need a matrix for the ", with_commas(levels), " levels of ",
      toString(vapply(names(factors)[-1L], ticked, "")), ", which is past the limit of ",
      with_commas(column_limit()), ". Use HC1 or clusters, or raise options(fastirls.max_columns)."
    )
  }
  effects_leverages(factors, row_part(fit, "weights"), fit_threads(fit))
}

# The variances of the linear predictor. Only `robust` ones include the dispersion.
row_variances <- function(fit, design, robust = NULL) {
  if (all(is.na(fit$coefficients))) {
    return(numeric(design$rows))
  }
  variance <- robust$covariance %||% engine_of(fit)$factor
  found <- design_row_variances(in_fit_units(design, fit), variance, fit_threads(fit))
  # A root of the model's covariance keeps its digits, but a robust one is a sum that can cancel.
  rounding <- if (!is.null(robust)) .Machine$double.eps * max(diag(variance))
  if (isTRUE(rounding > 1e-6 * mean(found, na.rm = TRUE)) && any(found != 0, na.rm = TRUE)) {
    warn_of_lost_digits()
  }
  found
}
