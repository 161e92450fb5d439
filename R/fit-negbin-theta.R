# The maximum likelihood estimate of the negative binomial's theta.

# What the estimation needs to know of a task at any theta. A point has `theta`, the `coefficients`
# that are best for it, their `likelihood`, and the engine's other `statistics`.
theta_model <- function(task, link, control) {
  control$algorithm <- "newton"
  settings <- engine_control(control, diagnose = FALSE)
  under <- function(family) connected(with_family(task, family))
  list(
    # Here the extra variance is below a millionth of the Poisson variance.
    largest = 1e6 * max(1, task$totals$null_mean),
    point = function(theta, start, epsilon = control$epsilon) {
      found <- run_engine(
        with_family(task, count_family(theta, link)), replace(settings, "epsilon", epsilon), start
      )
      list(
        theta = theta, coefficients = restart_from(found), likelihood = found$likelihood,
        statistics = found$statistics, boundary = found$boundary
      )
    },
    # The score and the information for theta, as a function of it, at a point's coefficients.
    slopes = function(point) {
      function(theta) engine_theta_slopes(under(count_family(theta, link)), point$coefficients)
    },
    by_moments = function(point) {
      found <- engine_statistics(under(quasi(link, "mu^2")), point$coefficients)
      task$totals$weight / found[["pearson"]]
    }
  )
}

# The point of highest likelihood, with theta's standard `error` and whether it `converged`.
estimate_theta <- function(task, link, control, start, theta) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  model <- theta_model(task, link, control)
  climb <- function(point, from = point$theta) climb_theta(model, point, from, control, progress)
  standard_error <- function(point) {
    if (is.infinite(point$theta)) {
      return(NA_real_)
    }
    theta_error(model$slopes(point), model$by_moments(point), point$theta)
  }

  # The first fits only have to give theta a start.
  rough <- max(control$epsilon, 1e-2)
  poisson <- model$point(Inf, start, rough)
  best <- if (isTRUE(is.finite(theta))) {
    climb(model$point(theta, start, rough))
  } else {
    climb(poisson, model$by_moments(poisson))
  }
  error <- standard_error(best)
  if (may_have_higher_theta(best, error, poisson)) {
    for (peak in theta_peaks(model, model$point(Inf, poisson$coefficients), best)) {
      other <- climb(peak)
      if (other$likelihood > best$likelihood + 1e-6) {
        best <- other
        error <- standard_error(best)
      }
    }
  }

  if (is.infinite(best$theta)) {
    message("The counts show no overdispersion: theta is infinite, and this is the Poisson fit.")
  }
  if (!best$converged) {
    warn(
      "fastirls_convergence", "alternation limit reached: theta did not converge. Raise `maxit`."
    )
  }
  c(best, error = error)
}

# Alternates between theta and the coefficients. They are orthogonal in expectation, so a few rounds
# suffice; where a small sample makes the rounds creep, their limit is extrapolated (Aitken).
climb_theta <- function(model, point, from, control, progress) {
  last_change <- NA
  last_likelihood <- -Inf
  for (round in seq_len(control$maxit)) {
    theta <- maximise_theta(model$slopes(point), from, model$largest, control$epsilon)
    if (is.infinite(theta)) {
      return(c(model$point(Inf, point$coefficients), converged = TRUE))
    }
    if (control$trace) cat("Theta = ", theta, " Iterations - ", round, "\n", sep = "")
    show_progress(progress, "Round ", round, ", theta ", format(theta, digits = 8))
    change <- log(theta / from)
    # Rounding in the score grows with theta. On the boundary the coefficients are only as exact as
    # their deviance can show, so theta goes on moving a little when nothing is left to gain.
    spent <- point$boundary && point$likelihood <= last_likelihood
    tolerance <- max(if (spent) sqrt(control$epsilon) else control$epsilon, 1e-12 * theta)
    if (round > 1L && abs(change) < tolerance) {
      return(c(replace(point, "theta", theta), converged = TRUE))
    }
    rate <- change / last_change
    creeps <- isTRUE(rate > 0.2 && rate < 1)
    if (creeps) theta <- theta * exp(max(min(change * rate / (1 - rate), 1), -1))
    last_change <- if (!creeps) change else NA
    last_likelihood <- point$likelihood
    point <- model$point(theta, point$coefficients)
    from <- theta
  }
  c(point, converged = FALSE)
}

# The profile likelihood of theta can have a second peak where the data say little about theta, or
# where the Poisson limit is nearly as likely. That fit is rough, hence the share of its deviance.
may_have_higher_theta <- function(best, error, poisson) {
  rival <- poisson$likelihood + 0.05 * poisson$statistics[["deviance"]]
  !isTRUE(error < 0.1 * best$theta) || best$likelihood < rival + 10
}

# The peaks of the profile likelihood on a grid of theta, but for the one that is `best`. Above the
# grid the fit is the Poisson one. Below it, not even a saturated model could beat `best`.
theta_peaks <- function(model, poisson, best) {
  ratio <- 2.5
  points <- list(poisson)
  theta <- min(10 * poisson$statistics[["highest_mu"]], model$largest)
  while (theta > 1e-6) {
    point <- model$point(theta, points[[length(points)]]$coefficients, 1e-5)
    points[[length(points) + 1L]] <- point
    if (point$likelihood + point$statistics[["deviance"]] / 2 < best$likelihood) break
    theta <- theta / ratio
  }
  heights <- vapply(points, `[[`, 0, "likelihood")
  thetas <- vapply(points, `[[`, 0, "theta")
  peaks <- heights >= c(-Inf, utils::head(heights, -1L)) & heights >= c(heights[-1L], -Inf)
  known <- thetas == best$theta | abs(log(thetas / best$theta)) < log(ratio)
  points[peaks & !known]
}

# Newton's method on log(theta), kept inside a bracket. `slopes` gives the score and information.
maximise_theta <- function(slopes, theta, largest, epsilon) {
  smallest <- 1e-10
  bracket <- c(0, Inf)
  theta <- if (is.finite(theta)) min(max(theta, smallest), largest) else largest
  for (step in seq_len(100L)) {
    at <- slopes(theta)
    if (theta >= largest && !isTRUE(at[[1L]] < 0)) {
      return(Inf)
    }
    bracket[[if (at[[1L]] > 0) 1L else 2L]] <- theta
    curvature <- theta * at[[2L]] - at[[1L]]
    change <- if (curvature > 0) at[[1L]] / curvature else 3 * sign(at[[1L]])
    before <- theta
    theta <- min(max(theta * exp(max(min(change, 3), -3)), smallest), largest)
    # The error after a Newton step is about the square of the step.
    if (abs(log(theta / before)) < sqrt(epsilon) / 10 && theta < largest) break
    if (theta <= bracket[[1L]] || theta >= bracket[[2L]]) theta <- sqrt(prod(bracket))
  }
  theta
}

# MASS reports the information one Newton step short of the estimate, on a path that starts from
# the moment estimate. Where that path arrives, its figure is kept, so that the two agree.
theta_error <- function(slopes, theta, estimate) {
  for (step in seq_len(24L)) {
    if (!is_number(theta) || theta <= 0) break
    at <- slopes(theta)
    change <- at[[1L]] / at[[2L]]
    if (isTRUE(abs(change) <= .Machine$double.eps^0.25)) {
      if (abs(theta / estimate - 1) < 0.01) {
        return(1 / sqrt(at[[2L]]))
      }
      break
    }
    theta <- abs(theta + change)
  }
  1 / sqrt(abs(slopes(estimate)[[2L]]))
}
