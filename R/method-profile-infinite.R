# The profile of an infinite estimate. It falls to zero on the side that the estimate runs to, and
# on the other it either rises or, if that sign separates the data too, stays flat.

estimates_of <- function(fit) if (inherits(fit, "glm")) coef(fit) else engine_of(fit)$parameters

is_infinite <- function(fit, j) names(estimates_of(fit))[j] %in% names(engine_of(fit)$infinite)

# For each infinite estimate, the side on which its profile rises: -1, 1, or 0 for neither.
bounded_sides <- function(fit, task, positions) {
  engine <- engine_of(fit)
  either <- has_either_sign(task, engine$control, coef(fit), positions)
  ifelse(either, 0, -sign(engine$infinite[names(coef(fit))[positions]]))
}

# The points at which the profile reaches some heights, on the side where it rises. An infinite
# estimate and its standard error are arbitrary, so each point is bracketed, from zero for such a
# one, and then found as a root. The first step is a `unit`, by default a change of about 1 in the
# linear predictor.
cross_profile <- function(fit, point_at, j, side, heights,
                          unit = engine_of(fit)$scaling$scale[[j]]) {
  point_near <- continued(point_at, j)
  estimates <- estimates_of(fit)
  origin <- if (is_infinite(fit, j)) 0 else estimates[[j]]
  points <- lapply(heights, function(height) {
    gap <- function(value) min(point_near(value)[1L], 10 * height) - height
    ends <- origin
    gaps <- gap(origin)
    way <- if (gaps < 0) side else -side
    for (value in origin + way * unit * 2^(0:50)) {
      ends <- c(ends[[length(ends)]], value)
      gaps <- c(gaps[[length(gaps)]], gap(value))
      if (prod(gaps) <= 0) {
        root <- uniroot(
          gap, ends,
          f.lower = gaps[[which.min(ends)]], f.upper = gaps[[which.max(ends)]],
          tol = 1e-7 * abs(value - origin)
        )$root
        return(checked_point(point_near(root), height, names(estimates)[[j]]))
      }
    }
  })
  do.call(rbind, c(list(matrix(0, 0L, length(estimates) + 1L)), points))
}

# Starts each refit on the line through the two nearest points so far. The other coefficients may
# have to be huge, and such a fit is hard to find from afar.
continued <- function(point_at, j) {
  known <- list()
  function(value) {
    values <- vapply(known, `[[`, 0, j + 1L)
    if (value %in% values) {
      return(known[[match(value, values)]])
    }
    start <- if (length(values) > 1L) {
      near <- order(abs(values - value))[1:2]
      share <- (value - values[[near[[1L]]]]) / diff(values[near])
      ((1 - share) * known[[near[[1L]]]] + share * known[[near[[2L]]]])[-1L]
    }
    # A refit far beyond the root need not converge.
    converged <- TRUE
    point <- withCallingHandlers(point_at(value, start), fastirls_convergence = function(w) {
      converged <<- FALSE
      invokeRestart("muffleWarning")
    })
    if (!is.null(point)) {
      attr(point, "converged") <- converged
      known[[length(known) + 1L]] <<- point
    }
    point
  }
}

checked_point <- function(point, height, name) {
  if (!isTRUE(attr(point, "converged")) || abs(point[[1L]] - height) > 0.01) {
    warn(
      "fastirls_convergence", "the profile of ", ticked(name), " did not converge at its limit, ",
      "which may be too narrow. Raise `maxit`, or simplify the model."
    )
  }
  c(point)
}

# Limits as roots of the profile, for the coefficients of a separated fit.
exact_limits <- function(fit, positions, tails, test) {
  task <- fit_task(fit)
  test <- check_choice(test, c("LRT", "Rao"), "test")
  progress <- engine_of(fit)$control$progress
  sides <- rep(list(c(-1, 1)), length(positions))
  infinite <- is_infinite(fit, positions)
  sides[infinite] <- bounded_sides(fit, task, positions[infinite])
  unlist(lapply_with_progress(seq_along(sides), "Profiling coefficient", progress, function(k) {
    j <- positions[[k]]
    point_at <- profile_function(fit, task, j, fit_dispersion(fit)$value, test)
    profile_limits(fit, point_at, j, sides[[k]], qnorm(tails[[2L]]))
  }))
}

# The two ends of an interval, which has none but on the `sides` where the profile rises.
profile_limits <- function(fit, point_at, j, sides, height, ...) {
  vapply(c(-1, 1), function(side) {
    if (!side %in% sides) {
      return(side * Inf)
    }
    cross_profile(fit, point_at, j, side, height, ...)[, j + 1L][1L]
  }, 0)
}

# Beside separation, a finite estimate's standard error too can be a poor stride, which leaves
# points too far apart to interpolate between.
is_coarse <- function(points) max(0, diff(points[[1L]])) > 1.5
