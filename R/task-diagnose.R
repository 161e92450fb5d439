# The errors and warnings that explain the engine's result.

# The engine's failures have the class fastirls_failure, and one for their kind.
explaining_failure <- function(task, code) {
  withCallingHandlers(code, fastirls_failure = function(failure) {
    if (inherits(failure, "fastirls_out_of_memory")) {
      abort_limit(
        "There is not enough memory for a design of ", with_commas(length(task$design$assign)),
        " columns. Use fewer terms or fewer `threads`."
      )
    }
    if (inherits(failure, "fastirls_no_valid_start")) tryInvokeRestart("fastirls_no_fit")
    if (!is.null(task[["check_data"]])) task$check_data()
    report_family_fault(task)
    if (inherits(failure, "fastirls_not_finite")) {
      abort_input(
        "The fit's sums overflow: the predictors, their products, the weights or the response are ",
        "too large. Rescale them."
      )
    }
    # The value of a parameter such as theta may be only a start, and does not change the range.
    family <- sub("[(][0-9.]+[)]$", "", task$family$object$family)
    abort_input(
      "no valid set of coefficients has been found: none puts every mean inside the range of the ",
      family, " family with this link. Add an intercept, check the offset, or choose another link."
    )
  })
}

# The result of a fit, or NULL if no coefficients are valid.
if_any_valid <- function(code) withRestarts(code, fastirls_no_fit = function() NULL)

# A fault in a foreign family's functions only rules out the point at which it came, unless the fit
# then fails.
report_family_fault <- function(task) {
  if (!is.null(task[["chunks"]])) task$chunks("store_fault", c)
  if (!is.null(task$faults$last)) stop(task$faults$last)
}

# Finite predictors cost nothing to confirm; only a failed fit looks for the value at fault.
check_predictors <- function(columns, terms, response) {
  for (j in predictor_positions(terms)) {
    x <- if (is.character(columns[[j]])) factor(columns[[j]]) else columns[[j]]
    what <- paste("The predictor", ticked(names(columns)[[j]]))
    check_finite(x, what, response$row_names, response$used)
  }
}

extreme_means <- function(statistics, family) {
  low <- statistics[["lowest_mu"]] < 10 * .Machine$double.eps
  high <- statistics[["highest_mu"]] > 1 - 10 * .Machine$double.eps
  if ((low || high) && family$family == "binomial") {
    "fitted probabilities numerically 0 or 1 occurred"
  } else if (low && family$family == "poisson") {
    "fitted rates numerically 0 occurred"
  }
}

# Results are promised to 1e-7, and the estimate of this error is on the high side.
largest_root_error <- 1e-6

is_separated <- function(result) {
  length(result$separation$infinite) > 0L || !is.null(result$separation$separated)
}

boundary_note <- paste(
  "some fitted means are at the end of their range, where standard errors and tests do not hold."
)

warn_about_fit <- function(result, extreme, has_firth) {
  separated <- is_separated(result)
  warn_about_separation(result$separation, extreme, has_firth)
  warn_unless_converged(result)
  warn_of_doubtful_rank(result)
  if (!is.null(result$lower)) warn_about_lower_minimum(result)
  if (result$boundary) {
    warn("fastirls_convergence", "algorithm stopped at boundary value: ", boundary_note)
  }
  if (!separated && !is.null(extreme)) warn("fastirls_convergence", extreme)
  if (!separated && !result$boundary && result$root_error > largest_root_error) {
    warn(
      "fastirls_limit", "The design is so ill conditioned that Cholesky's method kept only about ",
      max(0, floor(-log10(result$root_error))), " digits. Use `solver = \"qr\"`."
    )
  }
}

# R's links keep a mean and its slope 2e-16 from their limits. The weight that this leaves to a row,
# times the square of a huge linear predictor, counts as information.
warn_about_far_rows <- function(result, family) {
  eps <- .Machine$double.eps
  ends <- result$statistics[c("lowest_mu", "highest_mu")]
  fixed <- ends[abs(ends - c(eps, 1 - eps)) <= eps / 2]
  if (length(fixed) == 0L || is_separated(result)) {
    return(invisible())
  }
  largest <- result$statistics[["largest_eta"]]
  weight <- eps^2 / family$variance(fixed[[1L]])
  # A weight that is not small is the row's own, as under the Gamma family.
  if (isTRUE(weight < 0.1 && weight * largest^2 > 2e-4)) {
    warn(
      "fastirls_limit", "Some rows have a linear predictor as large as ", signif(largest, 2),
      ", which can distort the fit and make the standard errors too small. If a predictor has a ",
      "code for missing values, set it to NA; otherwise transform the predictor."
    )
  }
}

# The estimates take a link's tails exactly. The deviance is that of the fitted means, as in glm.
warn_about_capped_deviance <- function(result) {
  missed <- result$statistics[["missed"]]
  if (result$converged && abs(missed) > 0.01) {
    warn(
      "fastirls_limit", "Some rows are fitted so badly that their means are at the limit of R's ",
      "link. The estimates allow for that, but the deviance is off by ", signif(abs(missed), 3),
      ", so the AIC, likelihood-ratio and score tests, an estimated dispersion and robust errors ",
      "do not hold. Check the offset, and look for outlying predictors."
    )
  }
}

warn_about_lower_minimum <- function(result) {
  start <- setNames(result$lower$start, names(result$coefficients))
  deviances <- c(result$statistics[["deviance"]], result$lower$deviance)
  digits <- max(4, 2 - log10(1 - deviances[[2L]] / deviances[[1L]]))
  etastart <- result$lower[["etastart"]]
  text <- paste0(
    "the deviance has more than one minimum. This fit is the local minimum that glm() finds, with ",
    "deviance ", signif(deviances[[1L]], digits), "; a lower one, ",
    signif(deviances[[2L]], digits), ", is reached from ",
    if (is.null(etastart)) {
      paste0("`start = c(", toString(sprintf("%.15g", start)), ")`.")
    } else {
      "the `etastart` that is a field of this warning."
    }
  )
  condition <- new_condition(c("fastirls_convergence", "warning"), text, start = start)
  condition$etastart <- etastart
  warning(condition)
}

warn_unless_converged <- function(result) {
  if (result$converged) {
    return(invisible())
  }
  advice <- if (isFALSE(result$effects$solved)) {
    "The solver for the absorbed effects fell short: raise `maxit`, or absorb fewer factors."
  } else if (result$boundary) {
    "There may be no solution with every mean inside its range: try another link."
  } else if (result$exhausted) {
    "Raise `maxit`, or give `start`."
  } else {
    "No further step improves the fit: give `start`, or simplify the model."
  }
  warn(
    "fastirls_convergence", "algorithm did not converge in ", result$iterations, " iterations. ",
    advice
  )
}
