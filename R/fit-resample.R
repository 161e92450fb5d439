# A fit's estimates under other weights, for bootstraps, jackknives and a survey's replicates.

# A function that gives a row of `coefficients` and a `status` for each of some `replicates`. Its
# argument multiples(chosen) gives a column of multiples of the prior weights for each of those. It
# is called for a few at a time, in their order.
resampler <- function(fit, task = fit_task(fit)) {
  force(task)
  control <- engine_of(fit)$control
  function(multiples, replicates) {
    joined_replicates(lapply(replicates, function(j) {
      given <- task$response[c("y", "offset")]
      given$weights <- (task$response$weights %||% 1) * c(multiples(j))
      own <- task_with(fit, task$design, given)
      result <- suppressWarnings(run_fit(without_likelihood(own), control))
      status <- if (is_separated(result)) "separated" else if (!result$converged) "not converged"
      list(coefficients = t(result$coefficients), status = status %||% "ok")
    }))
  }
}

joined_replicates <- function(parts) {
  failed <- Find(function(part) inherits(part, "try-error"), parts)
  if (!is.null(failed)) stop(attr(failed, "condition"))
  list(
    coefficients = do.call(rbind, lapply(parts, `[[`, "coefficients")),
    status = unlist(lapply(parts, `[[`, "status"))
  )
}

# The coefficients, after one warning of those that mean nothing.
checked_replicates <- function(found) {
  counts <- table(found$status[found$status != "ok"])
  if (length(counts) > 0L) {
    warn(
      "fastirls_convergence", sum(counts), " of ", length(found$status), " replicates had trouble ",
      "(", toString(paste0(names(counts), ": ", counts)), "), so the covariance may not hold. ",
      "Merge rare levels, or simplify the model."
    )
  }
  found$coefficients
}
