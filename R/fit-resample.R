# A fit's estimates under other weights, for bootstraps, jackknives and a survey's replicates.

# A function that gives a row of `coefficients` and a `status` for each of some `replicates`. Its
# argument multiples(chosen) gives their columns of multiples of the prior weights, with a row for
# each cluster of `codes`, or else for each row. As in fastglm_many(), an estimate that is infinite
# or has another meaning is NA.
resampler <- function(fit, task = fit_task(fit)) {
  check_has_coefficients(task$design$names)
  function(multiples, replicates, codes = NULL) {
    weights <- function(chosen) multiples(replicates[chosen])
    fit_replicates(task, fit, weights, length(replicates), codes)
  }
}

# As resampler(), for fits that the engine does not make side by side. fit_one(multiples) gives a
# sample's estimates, with the `faults` that are among member_statuses, the gravest first.
serial_resampler <- function(count, fit_one) {
  function(multiples, replicates, codes) {
    joined_replicates(lapply(replicates, function(j) {
      own <- guarded_member({
        found <- fit_one(multiples(j)[codes])
        c(found, status = names(which(c(found$faults, ok = TRUE)))[[1L]])
      })
      values <- if (own$status == "not converged") NA else own$coefficients
      list(coefficients = matrix(as.double(values), 1L, count), status = own$status)
    }))
  }
}

# Each set of weights has its own perfectly fitted groups, and its own rank. A cluster that is drawn
# twice gets twice its weight, which gives the coefficients of two copies, whether or not they share
# their effects.
absorbed_resampler <- function(fit) {
  frame <- fit_frame(fit)
  design <- fit_design(fit)
  check_has_coefficients(design$names)
  y <- fit_response(fit)
  weights <- fit_weights(fit) %||% 1
  control <- replace(engine_of(fit)$control, c("progress", "trace"), FALSE)
  refit_with <- function(multiples, offset) {
    task <- task_with(fit, design, list(y = y, weights = weights * multiples, offset = offset))
    run_fit(without_likelihood(absorbing(task, frame, fit$call$absorb)), control)
  }
  serial_resampler(length(fit$coefficients), function(multiples) {
    result <- refit_with(multiples, fit$offset)
    values <- result$coefficients
    lost <- is.na(values) & !is.na(fit$coefficients)
    if (any(lost)) {
      # The coefficients that took on the lost columns' effects move if those join the offset.
      x <- expand_design(design[names(design) != "absorbed"])
      spreads <- apply(x, 2L, function(column) max(abs(column - mean(column))))
      shift <- drop(x[, lost, drop = FALSE] %*% (cos(which(lost)) / spreads[lost]))
      moves <- refit_with(multiples, (fit$offset %||% 0) + shift)$coefficients - values
      values[which(abs(moves) * spreads > 1e-5)] <- NA
    }
    values[names(result$separation$infinite)] <- NA
    faults <- c(
      `not converged` = !result$converged, separation = is_separated(result), aliased = any(lost)
    )
    list(coefficients = values, faults = faults)
  })
}

# For a model of several predictors, the parameters of these `names`. A sample that loses any
# parameter gives none.
joint_resampler <- function(fit, names) {
  check_has_coefficients(names)
  whole <- fit_task(fit)
  family <- fitted_model(fit)$family
  design <- model_design(family, whole$frame, fitted_model(fit)$contrasts)
  parameters <- engine_of(fit)$parameters
  serial_resampler(length(names), function(multiples) {
    frame <- whole$frame
    frame[["(weights)"]] <- (frame[["(weights)"]] %||% 1) * multiples
    task <- with_fixed_scaling(suppressWarnings(frame_task(frame, design, family, whole$threads)))
    described <- describe_again(fit, c(task, list(frame = frame)))
    found <- described$estimate()
    values <- found$parameters <- setNames(found$parameters, described$names)
    infinite <- names(diagnose_multi(found, described, engine_of(fit)$control)$infinite)
    is_aliased <- !identical(is.na(values), is.na(parameters))
    values[is_aliased | names(values) %in% infinite] <- NA
    faults <- c(
      `not converged` = !found$converged && length(infinite) == 0L,
      separation = any(names %in% infinite), aliased = is_aliased
    )
    list(coefficients = values[names], faults = faults)
  })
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
      " replicates had trouble: ", status_counts(status), ". What they cannot estimate is NA, so ",
      "the covariance may be too small or NA. Merge rare levels, or simplify the model."
    )
  }
  found$coefficients
}
