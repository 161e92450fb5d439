#' @export
profile.fastirls <- function(fitted, which = seq_along(coef(fitted)), alpha = 0.01, maxsteps = 10,
                             del = zmax / 5, trace = FALSE, test = c("LRT", "Rao"), ...) {
  check_refittable(fitted, "Profiling")
  test <- check_choice(test, c("LRT", "Rao"), "test")
  estimates <- coef(fitted)
  which <- coefficient_positions(which, estimates, "which")
  summary <- summary(fitted)
  normal <- fitted$family$family %in% c("binomial", "poisson")
  df <- if (normal) Inf else engine_of(fitted)$rows - length(estimates)
  zmax <- sqrt(qf(1 - alpha, 1, df))
  task <- fit_task(fitted)
  covariance <- vcov(fitted, dispersion = summary$dispersion)
  progress <- engine_of(fitted)$control$progress

  profiles <- lapply_with_progress(which, "Profiling coefficient", progress, function(j) {
    if (is.na(estimates[[j]])) {
      return(NULL)
    }
    # To first order the other coefficients follow this one along its column of the covariance.
    stride <- del * covariance[, j] / sqrt(covariance[j, j])
    sides <- lapply(c(-1, 1), function(side) {
      if (trace) message("\nParameter: ", names(estimates)[[j]], if (side < 0) " down" else " up")
      points <- walk_profile(
        fitted, task, j, side * stride, summary$dispersion, zmax, maxsteps, test
      )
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
    original.fit = fitted, summary = summary, class = c("profile.glm", "profile")
  )
}

coefficient_positions <- function(chosen, estimates, name) {
  positions <- unname(setNames(seq_along(estimates), names(estimates))[chosen])
  check_argument(!anyNA(positions), name, "names or positions of coefficients")
  positions
}

# Moves coefficient j by equal strides until the root of the test statistic reaches `zmax`. Each row
# of the result has that root and then the coefficients.
walk_profile <- function(fit, task, j, stride, dispersion, zmax, maxsteps, test) {
  estimates <- coef(fit)
  aliased <- is.na(estimates)
  whole <- task$design
  # Centring would mix a held intercept with the other coefficients.
  if (j == 1L) task$design$centred <- FALSE
  held <- ifelse(aliased, 0, NA_real_)
  points <- matrix(0, 0L, length(estimates) + 1L)
  current <- estimates
  for (step in seq_len(max(ceiling(maxsteps) - 1, 0))) {
    held[[j]] <- estimates[[j]] + step * stride[[j]]
    start <- ifelse(is.na(held), current + stride, held)
    result <- refit(
      task, engine_of(fit)$control,
      start = start, held = held, keep_rows = test == "Rao",
      optional = TRUE
    )
    if (is.null(result)) break
    statistic <- if (test == "Rao") {
      rao_score(whole, result$rows, task$threads)
    } else {
      result$deviance - fit$deviance
    }
    if (statistic / dispersion < -1e-3) {
      abort_input(
        "profiling has found a better solution, so the fit had not converged. Refit it with a ",
        "smaller `epsilon`."
      )
    }
    current <- replace(result$coefficients, aliased, NA)
    points <- rbind(points, c(sqrt(max(statistic / dispersion, 0)), current))
    if (points[step, 1L] >= zmax) break
  }
  points
}

#' @export
confint.fastirls <- function(object, parm, level = 0.95, trace = FALSE, test = c("LRT", "Rao"),
                             ...) {
  check_argument(is_number(level) && level > 0 && level < 1, "level", "one number between 0 and 1")
  check_refittable(object, "A profile confint(), unlike confint.default(),")
  estimates <- coef(object)
  parm <- if (missing(parm)) {
    seq_along(estimates)
  } else {
    coefficient_positions(parm, estimates, "parm")
  }
  profiles <- profile(object, which = parm, alpha = (1 - level) / 4, trace = trace, test = test)
  tails <- c(1 - level, 1 + level) / 2
  limits <- vapply(seq_along(parm), function(k) {
    points <- profiles[[k]]
    if (length(unique(points[[1L]])) < 2L) {
      return(c(NA_real_, NA_real_))
    }
    curve <- spline(points$par.vals[, parm[[k]]], points[[1L]])
    approx(curve$y, curve$x, qnorm(tails), ties = mean)$y
  }, c(0, 0))
  dimnames(limits) <- list(paste(round(100 * tails, 1), "%"), names(estimates)[parm])
  drop(t(limits))
}
