#' @export
profile.fastirls <- function(fitted, which = seq_along(coef(fitted)), alpha = 0.01, maxsteps = 10,
                             del = zmax / 5, trace = FALSE, test = c("LRT", "Rao"), ...) {
  warn_unused(...)("profile()")
  check_testable(fitted, "Profiling")
  test <- check_choice(test, c("LRT", "Rao"), "test")
  estimates <- coef(fitted)
  which <- coefficient_positions(which, estimates, "which")
  warn_model_variance(fitted, "A profile")
  fitted$engine$robust <- NULL
  summary <- summary(fitted)
  normal <- fitted$family$family %in% c("binomial", "poisson")
  df <- if (normal) Inf else counted_rows(fitted) - length(estimates) - absorbed_rank(fitted)
  zmax <- sqrt(qf(1 - alpha, 1, df))
  task <- fit_task(fitted)
  covariance <- vcov(fitted, dispersion = summary$dispersion)
  progress <- engine_of(fitted)$control$progress

  profiles <- lapply_with_progress(which, "Profiling coefficient", progress, function(j) {
    if (is.na(estimates[[j]])) {
      return(NULL)
    }
    point_at <- profile_function(fitted, task, j, summary$dispersion, test)
    bounded <- if (is_infinite(fitted, j)) bounded_sides(fitted, task, j)[[1L]]
    # To first order the other coefficients follow this one along its column of the covariance.
    stride <- del * covariance[, j] / sqrt(covariance[j, j])
    sides <- lapply(c(-1, 1), function(side) {
      if (trace) message("\nParameter: ", names(estimates)[[j]], if (side < 0) " down" else " up")
      steps <- seq_len(max(ceiling(maxsteps) - 1, 0))
      points <- if (!is.null(bounded)) {
        heights <- del * steps
        cross_profile(fitted, point_at, j, side, heights[side == bounded & heights < zmax + del])
      } else {
        walk_profile(estimates, point_at, j, side * stride, zmax, steps)
      }
      cbind(side * points[, 1L], points[, -1L, drop = FALSE])
    })
    points <- rbind(c(0, estimates), sides[[1L]], sides[[2L]])
    points <- points[order(points[, 1L]), , drop = FALSE]
    result <- setNames(data.frame(unname(points[, 1L])), if (normal) "z" else "tau")
    result$par.vals <- matrix(points[, -1L], nrow(points), dimnames = list(NULL, names(estimates)))
    result
  })
  # Before R 4.4 the methods for the result are in MASS.
  if (getRversion() < "4.4.0") requireNamespace("MASS", quietly = TRUE)
  structure(
    setNames(profiles, names(estimates)[which]),
    original.fit = fitted, summary = summary, class = c("profile.glm", "profile"),
    test = if (getRversion() >= "4.4.0") test
  )
}

coefficient_positions <- function(chosen, estimates, name) {
  positions <- unname(setNames(seq_along(estimates), names(estimates))[chosen])
  check_argument(!anyNA(positions), name, "names or positions of coefficients")
  positions
}

# A function that refits with coefficient j fixed at a value. It returns a point of the profile: the
# root of the test statistic and then the coefficients; or NULL if no coefficients are valid.
profile_function <- function(fit, task, j, dispersion, test) {
  if (is_firth(fit)) {
    return(penalised_profile(fit, task, j, test))
  }
  aliased <- is.na(coef(fit))
  whole <- task$design
  task <- with_fixed_coefficient(task, j)
  tolerance <- max(1e-3 * dispersion, 10 * engine_of(fit)$control$epsilon * (fit$deviance + 0.1))
  function(value, start = NULL) {
    fixed <- replace(ifelse(aliased, 0, NA_real_), j, value)
    result <- if_any_valid(refit(
      task, engine_of(fit)$control,
      start = if (!is.null(start)) ifelse(is.na(fixed), start, fixed), fixed = fixed,
      keep_rows = test == "Rao", adds_missed = test != "Rao"
    ))
    if (is.null(result)) {
      return(NULL)
    }
    statistic <- if (test == "Rao") {
      rao_score(whole, result$rows, task$threads)
    } else {
      result$deviance + result$statistics[["missed"]] - sum(fit$deviance, engine_of(fit)$missed)
    }
    if (statistic < -tolerance) {
      abort_input(
        "profiling has found a better solution, so the fit had not converged or is not the lowest ",
        "minimum. Refit it with a smaller `epsilon`, or from another `start`."
      )
    }
    c(sqrt(max(statistic / dispersion, 0)), replace(result$coefficients, aliased, NA))
  }
}

# Moves coefficient j by equal strides until the root of the test statistic reaches `zmax`.
walk_profile <- function(estimates, point_at, j, stride, zmax, steps) {
  points <- matrix(0, 0L, length(estimates) + 1L)
  current <- estimates
  for (step in steps) {
    point <- point_at(estimates[[j]] + step * stride[[j]], current + stride)
    if (is.null(point)) break
    current <- point[-1L]
    points <- rbind(points, point, deparse.level = 0L)
    if (point[[1L]] >= zmax) break
  }
  points
}

#' @export
confint.fastirls <- function(object, parm, level = 0.95, trace = FALSE, test = c("LRT", "Rao"),
                             ...) {
  warn_unused(...)("confint()")
  check_argument(is_number(level) && level > 0 && level < 1, "level", "one number between 0 and 1")
  estimates <- coef(object)
  parm <- if (missing(parm)) {
    seq_along(estimates)
  } else {
    coefficient_positions(parm, estimates, "parm")
  }
  if (!is.null(robust_part(object))) {
    if (!missing(test)) warning("`test` is not used: these are Wald intervals.", call. = FALSE)
    return(robust_intervals(object, parm, level))
  }
  check_testable(object, "A profile confint(), unlike confint.default(),")
  tails <- c(1 - level, 1 + level) / 2
  limits <- if (is_firth(object)) {
    penalised_limits(object, parm, level, check_choice(test, c("LRT", "Rao"), "test"))
  } else {
    likelihood_limits(object, parm, level, trace, test)
  }
  dimnames(limits) <- list(paste(round(100 * tails, 1), "%"), names(estimates)[parm])
  drop(t(limits))
}

likelihood_limits <- function(object, parm, level, trace, test) {
  estimates <- coef(object)
  tails <- c(1 - level, 1 + level) / 2
  infinite <- is_infinite(object, parm)
  limits <- matrix(NA_real_, 2L, length(parm))
  separated <- length(engine_of(object)$infinite) > 0L
  failed <- FALSE
  profiles <- withCallingHandlers(
    profile(object, parm[!infinite], alpha = (1 - level) / 4, trace = trace, test = test),
    fastirls_convergence = function(w) {
      failed <<- TRUE
      if (separated) invokeRestart("muffleWarning")
    }
  )
  limits[, !infinite] <- as.double(
    unlist(Map(interpolated_limits, profiles, parm[!infinite], list(tails)))
  )
  if (separated) {
    redone <- infinite | ((failed | is.na(colSums(limits))) & !is.na(estimates[parm]))
    redone[!infinite] <- redone[!infinite] | vapply(profiles, is_coarse, NA)
    if (any(redone)) limits[, redone] <- exact_limits(object, parm[redone], tails, test)
  }
  limits
}

interpolated_limits <- function(points, j, tails) {
  if (length(unique(points[[1L]])) < 2L) {
    return(c(NA_real_, NA_real_))
  }
  curve <- spline(points$par.vals[, j], points[[1L]])
  approx(curve$y, curve$x, qnorm(tails), ties = mean)$y
}
