# A fit's estimates under other weights, for bootstraps, jackknives and a survey's replicates.

# A function that gives a row of `coefficients` and a `status` for each of some `replicates`. Its
# argument multiples(chosen) gives their columns of multiples of the prior weights, with a row for
# each cluster of `codes`, or else for each row.
resampler <- function(fit, task = fit_task(fit)) {
  check_has_coefficients(task)
  function(multiples, replicates, codes = NULL) {
    weights <- function(chosen) multiples(replicates[chosen])
    fit_replicates(task, fit, weights, length(replicates), codes, masks = FALSE)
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

# The coefficients, after one warning of any trouble.
checked_replicates <- function(found) {
  status <- found$status
  if (any(status != "ok")) {
    warn(
      "fastirls_status", with_commas(sum(status != "ok")), " of ", with_commas(length(status)),
      " replicates had trouble: ", status_counts(status), ". The covariance may not hold. Merge ",
      "rare levels, or simplify the model."
    )
  }
  found$coefficients
}
