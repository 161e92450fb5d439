# The maximum likelihood estimate of the negative binomial's theta.

# The point of highest likelihood, with theta's standard `error`.
search_theta <- function(problem, start, initial, link) {
  by_moments <- function(point) {
    task <- connected(with_family(problem$task, quasi(link, "mu^2")))
    task$totals$weight / engine_statistics(task, point$coefficients)[["pearson"]]
  }
  error <- function(point) theta_error(problem, point, by_moments(point))
  with_error <- function(point) c(point, error = if (point$value < Inf) error(point) else NA_real_)
  # The first fits only have to give theta a start.
  rough <- max(problem$settings$epsilon, 1e-2)
  poisson <- fit_at(problem, Inf, start, rough)
  best <- with_error(if (isTRUE(is.finite(initial))) {
    alternate(problem, fit_at(problem, initial, start, rough))
  } else {
    alternate(problem, poisson, by_moments(poisson))
  })
  if (may_have_second_peak(best, poisson)) {
    for (peak in other_peaks(problem, poisson$coefficients, best)) {
      other <- alternate(problem, peak)
      if (other$likelihood > best$likelihood + 1e-6) best <- with_error(other)
    }
  }
  best
}

# The profile likelihood of theta can have a second peak where the data say little about theta, or
# where the Poisson fit is nearly as likely. That fit is rough, so it is allowed 5% of its deviance.
may_have_second_peak <- function(best, poisson) {
  rival <- poisson$likelihood + 0.05 * poisson$statistics[["deviance"]]
  !isTRUE(best$error < 0.1 * best$value) || best$likelihood < rival + 10
}

# The peaks of the profile likelihood on a grid of theta, other than `best`. Above the grid the fit
# is the Poisson one. Below it, not even a saturated model could beat `best`.
other_peaks <- function(problem, start, best) {
  ratio <- 2.5
  points <- list(fit_at(problem, Inf, start, problem$settings$epsilon))
  theta <- min(10 * points[[1L]]$statistics[["highest_mu"]], largest_theta(problem))
  while (theta > 1e-6) {
    point <- fit_at(problem, theta, points[[length(points)]]$coefficients, 1e-5)
    points[[length(points) + 1L]] <- point
    if (point$likelihood + point$statistics[["deviance"]] / 2 < best$likelihood) break
    theta <- theta / ratio
  }
  heights <- vapply(points, `[[`, 0, "likelihood")
  thetas <- vapply(points, `[[`, 0, "value")
  peaks <- heights >= c(-Inf, utils::head(heights, -1L)) & heights >= c(heights[-1L], -Inf)
  known <- thetas == best$value | abs(log(thetas / best$value)) < log(ratio)
  points[peaks & !known]
}

# Beyond this, the extra variance is below a millionth of the Poisson variance.
largest_theta <- function(problem) 1e6 * max(1, problem$task$totals$null_mean)

# The score and the information for theta, at a point's coefficients.
theta_slopes <- function(problem, point, theta) {
  task <- with_family(problem$task, problem$auxiliary$family(theta))
  engine_theta_slopes(connected(task), point$coefficients)
}

# Newton's method on log(theta), kept between values whose scores have opposite signs.
maximise_theta <- function(problem, point, theta) {
  largest <- largest_theta(problem)
  smallest <- 1e-10
  bracket <- c(0, Inf)
  theta <- if (is.finite(theta)) min(max(theta, smallest), largest) else largest
  for (step in seq_len(100L)) {
    at <- theta_slopes(problem, point, theta)
    if (theta >= largest && !isTRUE(at[[1L]] < 0)) {
      return(Inf)
    }
    bracket[[if (at[[1L]] > 0) 1L else 2L]] <- theta
    curvature <- theta * at[[2L]] - at[[1L]]
    change <- if (curvature > 0) at[[1L]] / curvature else 3 * sign(at[[1L]])
    before <- theta
    theta <- min(max(theta * exp(max(min(change, 3), -3)), smallest), largest)
    # The error after a Newton step is about the square of the step.
    if (abs(log(theta / before)) < sqrt(problem$settings$epsilon) / 10 && theta < largest) break
    if (theta <= bracket[[1L]] || theta >= bracket[[2L]]) theta <- sqrt(prod(bracket))
  }
  theta
}

# MASS takes Newton steps from the moment estimate, `theta`, and reports the information before its
# last step. Where those steps reach our estimate we do the same, so that the standard errors agree.
theta_error <- function(problem, point, theta) {
  for (step in seq_len(24L)) {
    if (!is_number(theta) || theta <= 0) break
    at <- theta_slopes(problem, point, theta)
    change <- at[[1L]] / at[[2L]]
    if (isTRUE(abs(change) <= .Machine$double.eps^0.25)) {
      if (abs(theta / point$value - 1) < 0.01) {
        return(1 / sqrt(at[[2L]]))
      }
      break
    }
    theta <- abs(theta + change)
  }
  1 / sqrt(abs(theta_slopes(problem, point, point$value)[[2L]]))
}
