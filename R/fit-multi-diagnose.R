# What a fit of several predictors says about estimates that are infinite or not identified.
# `described` is as in R/fit-multi.R, and `found` is its estimate.

# The fit's fields `infinite`, `either_sign` and `undecided`, after any warnings.
diagnose_multi <- function(found, described, control) {
  # In a thin tail the iterations can end at once, and only a huge variance shows the separation.
  totals <- described$whole$totals
  is_vague <- any(diagonal_of(found$covariance) * totals$weight / totals$rows_with_weight > 1e4)
  is_doubtful <- !found$converged || any(found$infinite != 0) || found$eigenvalue < 1e-7 || is_vague
  blocks <- if (is_doubtful || found$eigenvalue < 1e-5) described$blocks(found$parameters)
  verdict <- list(infinite = numeric(), either_sign = character(), undecided = FALSE)
  for (block in if (is_doubtful) blocks) {
    own <- block_separation(block, found, control)
    verdict <- list(
      infinite = c(verdict$infinite, own$infinite),
      either_sign = c(verdict$either_sign, own$either_sign),
      undecided = verdict$undecided || own$undecided
    )
  }
  if (length(verdict$infinite) > 0L) {
    warn_of_no_maximum(verdict)
  } else if (!found$converged) {
    warn(
      "fastirls_convergence", "algorithm did not converge in ", found$iterations, " iterations. ",
      if (found$iterations >= control$maxit) "Raise `maxit`, or use" else "Use", " fewer terms."
    )
  } else if (isTRUE(found$boundary)) {
    warn("fastirls_convergence", "algorithm stopped at boundary value: ", boundary_note)
  } else if (!is.null(blocks) && !is.null(described[["parts"]])) {
    warn_of_unidentified(unlist(lapply(blocks, unidentified, found)))
  }
  if (verdict$undecided) warn("fastirls_convergence", describe_undecided(verdict))
  verdict
}

# Separation is proved as a GLM's is, on the design of margins (src/design/margin_design.h). A
# mixture or a theta can also run to infinity without it, which only the iterations show.
block_separation <- function(block, found, control) {
  task <- c(block$task, margins = !is.null(block$task$design[["predictors"]]))
  estimates <- found$parameters[block$places]
  has_theta <- is.nan(task$likelihood$theta)
  if (has_theta) estimates[[length(estimates)]] <- NA
  separation <- engine_separation(
    connected(task), engine_control(control), ifelse(is.na(estimates), 0, NA_real_)
  )
  result <- list(separation = separation, coefficients = estimates)
  verdict <- named_separation(result, task, control)
  if (has_theta || task$likelihood$kind == "inflated" || verdict$undecided) {
    signs <- setNames(found$infinite[block$places], names(estimates))
    more <- signs[signs != 0 & !names(signs) %in% names(verdict$infinite)]
    verdict$infinite <- c(verdict$infinite, Inf * more)
    verdict$infinite <- verdict$infinite[order(match(names(verdict$infinite), names(signs)))]
  }
  verdict
}

warn_of_no_maximum <- function(verdict) {
  in_theta <- any(endsWith(names(verdict$infinite), "Log(theta)"))
  advice <- if (in_theta) {
    "The data do not determine theta: choose another `dist` or `zero.dist`."
  } else {
    "Merge rare categories or levels, or use fewer terms."
  }
  warning(new_condition(
    c("fastirls_separation", "warning"),
    paste0(
      "The likelihood has no maximum", if (!in_theta) ", because of separation", ": the ",
      describe_separation(verdict, ", and their values and standard errors are arbitrary", advice)
    ),
    infinite = verdict$infinite, either_sign = verdict$either_sign
  ))
}

# The information can be nearly singular because the columns are, which is no fault of the model. So
# each variance is compared with that of least squares on the same columns.
unidentified <- function(block, found) {
  task <- block$task
  least <- unlist(lapply(task$parts, function(part) {
    zeros <- numeric(length(part$names))
    root <- engine_observed_root(
      connected(part$task), engine_control(the$control), zeros, replace(zeros, !part$aliased, NA)
    )
    inverse <- if (!is.null(root)) root_covariance(root, seq_along(zeros), NULL, NULL, task$threads)
    variances <- if (is.null(root)) zeros else diag(inverse)
    if (task$likelihood$kind == "ordinal") variances[-1L] else variances
  }))
  least <- c(least, rep(1 / task$totals$weight, task$design$predictors$auxiliary))
  variances <- diag(found$covariance)[block$places]
  is_singular <- variances == 0 & found$eigenvalue == 0 & !task$aliased
  names(found$parameters)[block$places][variances > 1e5 * least & least > 0 | is_singular]
}

warn_of_unidentified <- function(names) {
  if (length(names) > 0L) {
    warn(
      "fastirls_limit", "The information is nearly singular: the data do not identify ",
      toString(ticked(names), width = 400), ", whose estimates and standard errors mean little. ",
      "Use fewer terms, or a simpler distribution."
    )
  }
}
