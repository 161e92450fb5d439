# Profiles of a mixed model's likelihood.
#
# A *coordinate* is what one profile holds. It has the `parameters` at the maximum and its own
# `estimate` there; its `range`; a first `step`, about a standard error; and that as a `unit` of its
# constraint. hold(value, from) gives the constraint's `normal` and `value`, and a `start` that
# meets it, near the parameters `from`. It may have:
# - `rotation`, for its `factor`, in which its parameters then are;
# - `origin`, where to search from if the estimate is infinite;
# - tidy(parameters, value), which gives a result in standard signs, or NULL for one that meets the
#   constraint at another value;
# - afresh(value), which gives `pooled` coefficients and a `start` that owe nothing to other points.

# Parameter j itself. The others first follow it along a `direction`.
parameter_coordinate <- function(parameters, j, step, range = c(-Inf, Inf), direction = NULL) {
  normal <- as.double(seq_along(parameters) == j)
  list(
    parameters = parameters, estimate = parameters[[j]], range = range, step = step, unit = step,
    hold = function(value, from) {
      start <- from + (value - from[[j]]) * (direction %||% normal)
      list(normal = normal, value = value, start = start)
    },
    afresh = function(value) list(start = ifelse(normal > 0, value, NA_real_))
  )
}

# The standard deviation of one of a term's effects, or the correlation of two. Each has a row of
# `loadings` on the term's orthonormal columns, and `places` has the positions of its root L. The
# columns are rotated to put those effects first. The first is then a multiple of L[1, 1], and the
# second's angle to it is a linear constraint. `least` is the error of an entry of L near zero.
effect_coordinate <- function(parameters, places, loadings, count, least) {
  found <- qr(t(loadings), tol = 0)
  signs <- replace(rep(1, nrow(places)), which(diag(qr.R(found)) < 0), -1)
  rotation <- qr.Q(found, complete = TRUE) %*% diag(signs, nrow(places))
  is_free <- places > 0
  root_of <- function(x) replace(places, is_free, x[places[is_free]])
  with_root <- function(x, root) {
    replace(x, places[is_free], (root * ifelse(diag(root) < 0, -1, 1)[col(root)])[is_free])
  }
  parameters <- with_root(parameters, lower_root(crossprod(rotation, root_of(parameters))))
  last <- nrow(loadings)
  unit <- sqrt(least^2 + sum(root_of(parameters)[last, ]^2) / (2 * count))
  if (last == 1L) {
    own <- parameter_coordinate(parameters, places[[1L]], unit, c(0, Inf))
    return(c(own, list(rotation = rotation, report = function(x) x * sqrt(sum(loadings^2)))))
  }
  r <- drop(loadings[2L, ] %*% rotation[, 1:2])
  j <- places[cbind(c(1L, 2L, 2L), c(1L, 1L, 2L))]
  second <- function(x) c(sum(r * x[j[1:2]]), r[[2L]] * x[[j[[3L]]]])
  angle <- function(x) atan2(second(x)[[2L]], second(x)[[1L]])
  length_of <- function(x) sqrt(sum(x^2))
  hold <- function(value, from) {
    wanted <- length_of(second(from)) * c(cos(value), sin(value))
    normal <- c(r * sin(value), -r[[2L]] * cos(value))
    list(
      normal = replace(0 * from, j, normal / length_of(normal)), value = 0,
      start = replace(from, j[2:3], (wanted - c(r[[1L]] * from[[j[[1L]]]], 0)) / r[[2L]])
    )
  }
  list(
    parameters = parameters, rotation = rotation, estimate = angle(parameters), range = c(0, pi),
    step = min(0.3, r[[2L]] * unit / length_of(second(parameters))), unit = unit, report = cos,
    hold = hold, afresh = function(value) hold(value, parameters)["start"],
    tidy = function(x, value) {
      x <- with_root(x, root_of(x))
      if (cos(angle(x) - value) >= cos(angle(x) + value - pi)) x
    }
  )
}

# The least `deviance` under a constraint, which is a stiff penalty. The `parameters` then miss it
# by a little, which to first order lowers the deviance by twice the penalty. NULL if none is valid.
held_maximum <- function(task, pooled, control, held, unit, is_final) {
  for (strength in c(1e4, 1e6, 1e8) / unit^2) {
    constraint <- c(held[c("normal", "value")], strength = strength)
    found <- if_any_valid(mixed_maximum(task, pooled, control, held$start, constraint, is_final))
    if (is.null(found)) break
    held$start <- found$parameters <- replace(found$parameters, is.na(found$parameters), 0)
    penalty <- strength * (sum(held$normal * found$parameters) - held$value)^2
    found$deviance <- found$deviance + 2 * penalty
    if (penalty < 2e-3) break
  }
  found
}

# A function of the coordinate's value that gives the `root` of the likelihood-ratio statistic, and
# whether its fit `converged`. Each fit starts from the nearest one so far. One made `afresh` tries
# all the starts of a direct fit. If it is better it replaces those, which follow a lesser maximum.
mixed_profile <- function(task, pooled, control, best, coordinate) {
  if (!is.null(coordinate[["rotation"]])) {
    factor <- task$random$factors[[coordinate$factor]]
    rotation <- diag(sum(factor$widths))
    rotation[coordinate$columns, coordinate$columns] <- coordinate$rotation
    task$random$factors[[coordinate$factor]]$rotation <- rotation
  }
  control$maxit <- max(control$maxit, 100L)
  tidy <- coordinate[["tidy"]] %||% function(x, value) x
  known <- list(list(
    value = coordinate$estimate, parameters = coordinate$parameters, root = 0, converged = TRUE
  ))
  solve_at <- function(value, from, other = NULL, is_final = FALSE) {
    held <- coordinate$hold(value, from)
    if (!is.null(other)) held["start"] <- list(other$start)
    found <- held_maximum(task, other$pooled %||% pooled, control, held, coordinate$unit, is_final)
    parameters <- if (!is.null(found)) tidy(found$parameters, value)
    rise <- if (is.null(parameters)) Inf else found$deviance - best
    list(
      value = value, parameters = parameters %||% from, root = sqrt(max(rise, 0)),
      converged = is.finite(rise) && found$converged, is_better = rise < -1e-3
    )
  }
  function(value, afresh = FALSE) {
    near <- known[[which.min(abs(vapply(known, `[[`, 0, "value") - value))]]
    can_restart <- !is.null(coordinate[["afresh"]])
    point <- if (near$value == value) near else if (is.null(coordinate[["origin"]])) {
      solve_at(value, near$parameters)
    }
    if (can_restart && (afresh || !isTRUE(point$converged))) {
      other <- solve_at(value, near$parameters, coordinate$afresh(value), afresh)
      gain <- (point$root %||% Inf) - other$root
      if (afresh && isTRUE(gain > 2e-4)) known <<- list()
      if (!isTRUE(gain < if (other$converged) -2e-4 else 2e-4)) point <- other
    }
    if (is.finite(point$root)) known <<- c(list(point), known)
    point
  }
}

# The `value` on one side at which a profile's root reaches a height, or else the end of the range;
# whether it `is_sure`; and whether a point `is_better` than the maximum. The value is NA if many
# fits fail, since those are slow and say little.
profile_crossing <- function(point_at, coordinate, side, height) {
  end <- coordinate$range[[(side + 3) / 2]]
  origin <- coordinate[["origin"]] %||% coordinate$estimate
  is_better <- FALSE
  failures_left <- 8L
  gap <- function(value, ...) {
    if (failures_left == 0L) {
      return(0)
    }
    point <- point_at(value, ...)
    failures_left <<- failures_left - (is.finite(point$root) && !point$converged)
    is_better <<- is_better || isTRUE(point$is_better)
    excess <- min(point$root, 10 * height) - height
    if (abs(excess) < 2e-5) 0 else excess
  }
  result <- function(value, is_sure) list(value = value, is_sure = is_sure, is_better = is_better)
  inner <- c(coordinate$estimate, -height)
  distance <- height * coordinate$step
  searches <- 0L
  while (inner[[1L]] != end && distance < 1e5 * height * coordinate$step) {
    value <- side * min(side * origin + distance, side * end)
    outer <- c(value, gap(value))
    if (outer[[2L]] > 0) {
      ends <- cbind(inner, outer)[, order(c(inner[[1L]], value))]
      outer[[1L]] <- uniroot(
        gap, ends[1L, ], f.lower = ends[2L, 1L], f.upper = ends[2L, 2L],
        tol = 1e-5 * diff(ends[1L, ])
      )$root
    }
    if (outer[[2L]] >= 0) {
      outer[[2L]] <- gap(outer[[1L]], afresh = TRUE)
      if (failures_left == 0L) {
        return(result(NA_real_, FALSE))
      }
      searches <- searches + 1L
      if (outer[[2L]] > -1e-4 || searches == 4L) {
        return(result(outer[[1L]], abs(outer[[2L]]) < 0.01 && point_at(outer[[1L]])$converged))
      }
      distance <- max(side * (outer[[1L]] - origin), coordinate$step / 100)
    }
    inner <- outer
    distance <- distance * min(4, 1.05 * height / (inner[[2L]] + height))
  }
  result(end, TRUE)
}
