# The ordinary fitter, for one member.

# Its errors and warnings become the member's `status` and `message`.
guarded_member <- function(code) {
  said <- character()
  found <- withCallingHandlers(
    try_fit(code, function(e) {
      said <<- conditionMessage(e)
      unfitted_member("failed")
    }),
    warning = function(w) {
      said <<- c(said, conditionMessage(w))
      invokeRestart("muffleWarning")
    },
    message = function(m) invokeRestart("muffleMessage")
  )
  if (length(said) > 0L && found$status %in% c("ok", "aliased")) found$status <- "doubtful"
  found$message <- if (length(said) > 0L) paste(unique(said), collapse = " ") else NA_character_
  found
}

unfitted_member <- function(status, nobs = NA) {
  list(coefficients = NA, errors = NA, facts = c(nobs = nobs), status = status)
}

# A row that lacks the member's own value gets no weight.
fit_one_member <- function(task, members, j, plan) {
  kind <- members$kind
  design <- task$design
  given <- task$response[c("y", "weights", "offset", "row_names")]
  rows <- if (kind == "by") members$rows[[as.character(j)]]
  if (kind == "by") {
    design <- design_on_rows(design, rows)
    given <- lapply(given, `[`, rows)
  } else {
    values <- used_rows(as.double(members$values[, j]), members$rows)
    is_missing <- is.na(values)
    values[is_missing] <- 0
    multiples <- if (kind == "replicates") values else if (any(is_missing)) as.double(!is_missing)
    if (!is.null(multiples)) given$weights <- times_weights(given$weights %||% 1, multiples)
  }
  if (design$rows == 0L || all((given$weights %||% 1) == 0)) {
    return(unfitted_member("no rows", 0))
  }
  if (kind == "responses") given$y <- covered_rows(values, rows_with_weight(given$weights))
  response <- suppressWarnings(
    prepare_response(given, task$family, "y", given$row_names, design)
  )
  own <- new_task(design, response, task$family, 1L)
  if (kind != "candidates") {
    return(fit_member(own, plan, rows))
  }
  check_finite(values, "The candidate", given$row_names, response$used)
  fit_candidate(own, values, plan, own$totals$rows_with_weight < task$totals$rows_with_weight)
}

fit_candidate <- function(task, values, plan, lacks_rows) {
  larger <- task
  larger$design <- with_candidate(task$design, values)
  found <- fit_member(larger, replace(plan, "aliased", list(c(plan$aliased, FALSE))))
  last <- length(found$fitted)
  if (is.na(found$fitted[[last]]) || found$status == "not converged") {
    found$facts[["misfit"]] <- NA
  } else if (plan$tests && plan$estimator == "firth") {
    control <- member_control(plan$control, FALSE)
    fixed <- replace(ifelse(is.na(found$fitted), 0, NA_real_), last, 0)
    found$facts[c("misfit", "null_misfit")] <- c(
      penalised_deviance(larger, control, found$fitted),
      penalised_refit(larger, control, fixed)$deviance
    )
  } else if (plan$tests && lacks_rows) {
    found$facts[["null_misfit"]] <- fit_member(task, plan)$facts["misfit"]
  }
  found
}

# One thread, so that not even the rounding depends on their number.
fit_member <- function(task, plan, rows = NULL) {
  task$threads <- 1L
  auxiliary <- plan$auxiliary
  control <- plan$control
  estimate <- NULL
  if (is.null(auxiliary)) {
    result <- converged_fit(without_likelihood(task), control, plan$estimator)
  } else {
    check_some_counts(task$totals, y ~ 1)
    estimate <- estimate_auxiliary(auxiliary, task, control, NULL)
    task <- with_family(task, auxiliary$family(estimate$value))
    newton <- replace(control, "algorithm", "newton")
    result <- run_fit(task, newton, estimate$coefficients, lagged = FALSE)
  }
  fit <- suppressWarnings(fit_components(task, result, replace(control, "threads", 1L), TRUE))
  class(fit) <- c("fastirls", auxiliary$class, "glm", "lm")
  fit$engine$kind <- auxiliary$kind %||% fit$engine$kind
  if (!is.null(plan$robust)) fit <- plan$robust$add(fit, task, rows)
  found <- describe_member(fit)
  if (!is.null(estimate)) {
    found$facts[c("auxiliary", "misfit")] <- c(estimate$value, -2 * estimate$likelihood)
  }
  undetermined <- undetermined_columns(task, fit, plan$aliased)
  faults <- c(
    `not converged` = !fit$converged || isFALSE(estimate$converged),
    separation = is_separated(result),
    boundary = result$boundary || any(estimate$value %in% setdiff(auxiliary$limits, Inf)),
    aliased = any(undetermined), ok = TRUE
  )
  found$status <- names(which(faults))[[1L]]
  if (faults[["not converged"]]) found$facts[["misfit"]] <- NA
  is_masked <- faults[["not converged"]] | undetermined |
    task$design$names %in% names(fit$engine$infinite)
  found$coefficients[is_masked] <- found$errors[is_masked] <- NA
  found
}

# glm's rule can leave an error of 1e-4 under a link that is not canonical. An auxiliary parameter
# is found with Newton's steps, which leave none.
member_control <- function(control, is_enough) {
  if (is_enough) control else replace(control, "epsilon", max(control$epsilon / 1e5, 1e-14))
}

# The fit as it is alone, with its warnings; taken further if it has a maximum to go to.
converged_fit <- function(task, control, estimator) {
  result <- run_fit(task, control, estimator = estimator)
  if (!result$converged || result$boundary || is_separated(result)) {
    return(result)
  }
  control <- member_control(control, FALSE)
  # Scoring converges only linearly, and the deviance stops changing while an error of 1e-6 is left.
  if (estimator == "likelihood") control$algorithm <- "newton"
  further <- suppressWarnings(run_fit(
    task, control, restart_from(result), estimator = estimator, diagnose = FALSE, lagged = FALSE
  ))
  if (further$converged) further else result
}

# The standard errors and degrees of freedom are those of summary().
describe_member <- function(fit) {
  robust <- robust_part(fit)
  known <- known_dispersion(fit)
  dispersion <- known %||%
    if (fit$df.residual > 0) fit$engine$lagged_pearson / fit$df.residual else NaN
  estimates <- errors <- unname(fit$coefficients)
  errors[!is.na(estimates)] <- sqrt(diagonal_of(
    if (is.null(robust)) dispersion * unscaled_covariance(fit) else robust_covariance(fit)
  ))
  df <- if (is.null(robust) && is.null(known)) max(fit$df.residual, 1) else robust[["df"]]
  list(coefficients = estimates, fitted = estimates, errors = errors, facts = c(
    nobs = fit$engine$rows_with_weight, deviance = fit$deviance, dispersion = dispersion,
    df = df %||% Inf, misfit = fit$deviance
  ))
}

# When a member loses a column that the others have, the coefficients of the columns that make it up
# take on its effect. So an empty reference level leaves neither the intercept nor any contrast.
undetermined_columns <- function(task, fit, aliased) {
  kept <- !is.na(unname(fit$coefficients))
  lost <- !kept & !aliased
  if (!any(lost) || !any(kept)) {
    return(lost)
  }
  scaling <- fit$engine$scaling
  gram <- reduce_rows(task, prior_gram, add_sums, scaling)
  norms <- sqrt(diagonal_of(gram))
  norms[norms == 0] <- 1
  gram <- gram / outer(norms, norms)
  decomposed <- qr(gram[kept, kept, drop = FALSE], tol = 1e-15)
  # Each column is a change of the coefficients that moves no row.
  null <- diag(length(kept))[, lost, drop = FALSE]
  null[kept, ] <- -qr.coef(decomposed, gram[kept, lost, drop = FALSE])
  null[which(abs(null) < 1e-7)] <- 0
  null <- null / norms
  map <- unstandardise_columns(diag(length(kept)), scaling)
  is_moved <- abs(map %*% null) > 1e-7 * abs(map) %*% abs(null)
  lost | rowSums(is_moved | is.na(is_moved)) > 0
}

prior_gram <- function(task, scaling) {
  weights <- as.double(task$response$weights %||% rep(1, task$design$rows))
  design_gram(with_scaling(task$design, scaling), weights, 1L)
}

with_candidate <- function(design, values) {
  id <- max(design$ids, 0L) + 1L
  new_design(
    c(design$terms, list(values)), design$rows, c(design$names, "candidate"), c(design$assign, id),
    design$centred, c(design$ids, id)
  )
}
