# The clusters of estimating equations, their solution, and its covariances.

most_waves <- 100L

# Sorted groups. If the correlation depends on them, they have their rows' `waves`.
gee_clusters <- function(frame, response, corstr) {
  columns <- list(id = .subset2(frame, "(id)"), waves = .subset2(frame, "(waves)"))
  for (name in names(columns)) {
    remedy <- "Fill it in, or use `na.action = na.omit`."
    check_group_variable(columns[[name]], ticked(name), response$row_names, remedy)
  }
  waves <- if (corstr %in% c("ar1", "unstructured")) wave_numbers(columns$waves, response$used)
  clusters <- sorted_groups(group_codes(columns["id"])$codes, response$used, waves)
  if (length(clusters$sizes) < 2L) {
    abort_input(
      "The rows that are fitted are all in one cluster of `id`, which gives no robust covariance. ",
      "Use a finer `id`, or fastglm()."
    )
  }
  if (!corstr %in% c("ar1", "unstructured")) {
    return(clusters)
  }
  waves <- clusters$waves <- waves[clusters$rows] %||% sequence(clusters$sizes)
  is_repeat <- replace(c(FALSE, diff(waves) == 0L), first_in_groups(clusters), FALSE)
  if (any(is_repeat)) {
    abort_input(
      "`waves` has the same value twice in the cluster of ",
      row_label(min(clusters$rows[is_repeat]), response$row_names), ". Give each of a cluster's ",
      "rows its own wave, or use `corstr = \"exchangeable\"`."
    )
  }
  count <- max(waves)
  if (corstr == "unstructured" && (count > most_waves || count^2 * length(clusters$sizes) > 4e8)) {
    abort_limit(
      "An unstructured correlation of ", with_commas(count), " waves in ",
      with_commas(length(clusters$sizes)), " clusters has too many parameters. Use ",
      "`corstr = \"ar1\"` or \"exchangeable\"."
    )
  }
  clusters
}

# A factor's unused levels are gaps.
wave_numbers <- function(waves, used) {
  if (is.factor(waves)) {
    as.integer(waves)
  } else if (!is.null(waves)) {
    match(waves, sort(unique(used_rows(waves, used))), 0L)
  }
}

# The solution on a task with its scaling, from the estimates under independence. Its `covariance`,
# `sandwich` and `bread` are for the standardised coefficients.
solve_gee <- function(task, start, clusters, options, control) {
  progress <- new_progress(control$progress)
  on.exit(close_progress(progress))
  aliased <- is.na(start)
  fixed <- ifelse(aliased, 0, NA_real_)
  solve_on <- function(clusters, start, report = NULL, with_rows = FALSE) {
    own <- c(grouped_task(task, clusters), list(waves = clusters[["waves"]]))
    explaining_failure(task, engine_gee(
      own, engine_control(control, report), replace(start, aliased, 0), fixed,
      list(corstr = options$corstr, scale = options$scale, with_rows = with_rows)
    ))
  }
  type <- options$std.err
  report <- iteration_reporter(control$trace, progress)
  found <- solve_on(clusters, start, report, !type %in% c("san.se", "fij"))
  close_progress(progress)
  warn_about_equations(found, control)
  found$bread <- root_covariance(found$factor, seq_along(start), NULL, NULL, task$threads)
  influence <- cross_product(t(found$scores), found$bread, task$threads)
  found$sandwich <- cross_product(influence, influence, task$threads)
  found$nuisance_variances <- nuisance_variances(found, influence, options$scale.fix)
  # No cluster has a pair of rows for these.
  found$alpha[found$information[seq_along(found$alpha)] == 0] <- NA
  count <- length(clusters$sizes)
  changes <- if (type == "fij") {
    without <- function(k) solve_on(some_groups(clusters, seq_len(count) != k), found$coefficients)
    jackknife_changes(found, without, control, task$design$scaling)
  } else if (type != "san.se") {
    corrected_influence(found, clusters, !aliased, if (type == "kauermann-carroll") 0.5 else 1)
  }
  found$covariance <- if (is.null(changes)) found$sandwich else crossprod(changes)
  if (type %in% c("jack", "j1s", "fij")) {
    free <- count - sum(!aliased) - sum(!is.na(found$alpha)) - !options$scale.fix
    check_argument(free > 0, "std.err", "no jackknife, with no more clusters than parameters")
    found$covariance <- found$covariance * free / count
  }
  found$coefficients <- setNames(replace(found$coefficients, aliased, NA), task$design$names)
  found
}

# For each cluster, the change of the standardised coefficients in the solution without(k) it.
jackknife_changes <- function(found, without, control, scaling) {
  refit <- function(k) without(k)[c("coefficients", "converged", "iterations", "shrunk")]
  refits <- lapply_with_progress(seq_len(nrow(found$scores)), "Refit", control$progress, refit)
  troubled <- Find(function(own) !own$converged || own$shrunk > found$shrunk, refits)
  if (!is.null(troubled)) warn_about_equations(troubled, control)
  changes <- do.call(rbind, lapply(refits, function(own) own$coefficients - found$coefficients))
  if (ncol(changes) == 0L) {
    return(changes)
  }
  intercepts <- changes %*% scaling$centre
  changes <- sweep(changes, 2L, scaling$scale, "/")
  changes[, 1L] <- changes[, 1L] + intercepts
  changes
}

warn_about_equations <- function(found, control) {
  if (found$shrunk) {
    warn(
      "fastirls_convergence", "The estimated correlation is outside its valid range, and was ",
      "shrunk into it. The robust errors still hold, but the estimates may be imprecise. Try ",
      "another `corstr`."
    )
  }
  if (!found$converged) {
    warn(
      "fastirls_convergence", "algorithm did not converge in ", found$iterations, " iterations, ",
      "so the estimating equations are not solved. ",
      if (found$iterations >= control$maxit) "Raise `maxit`, or try" else "Try",
      " a simpler `corstr`."
    )
  }
}

# The sandwich variances of the correlation's parameters, and then of the scale. A cluster moves
# each by its own term of that equation, and through the parameters that the equation depends on.
nuisance_variances <- function(found, influence, is_fixed) {
  moves <- found$equations + influence %*% found$slopes
  last <- ncol(moves)
  scale <- if (is_fixed) 0 * moves[, last] else moves[, last] / found$information[[last]]
  variances <- colSums((moves + outer(scale, found$scale_slopes))^2) / found$information^2
  replace(variances, last, sum(scale^2))
}

# Each cluster's influence, with its residuals multiplied by (I - H)^-power. With decorrelated rows
# Z that are orthonormal over all the clusters, H = Z Z' has the squares of Z's singular values.
corrected_influence <- function(found, clusters, estimable, power) {
  influence <- matrix(0, length(clusters$sizes), length(estimable))
  if (!any(estimable)) {
    return(influence)
  }
  root <- root_matrix(found$factor)[estimable, estimable, drop = FALSE]
  z <- backsolve(root, t(found$whitened[, c(FALSE, estimable), drop = FALSE]), transpose = TRUE)
  residuals <- found$whitened[, 1L]
  is_whole <- FALSE
  scores <- lapply(split(seq_along(residuals), group_numbers(clusters)), function(rows) {
    parts <- La.svd(z[, rows, drop = FALSE])
    left <- 1 - parts$d^2
    is_whole <<- is_whole || any(left < 1e-8)
    parts$u %*% (ifelse(left < 1e-8, 0, parts$d / left^power) * (parts$vt %*% residuals[rows]))
  })
  if (is_whole) {
    warning(
      "One cluster alone determines some coefficient, whose robust standard error is therefore ",
      "too small, with any correction. Merge or remove that term.",
      call. = FALSE
    )
  }
  influence[, estimable] <- t(backsolve(root, do.call(cbind, scores)))
  influence
}

# What solve_gee() needs beside the user's `options`, given the estimates under independence.
with_gee_scale <- function(options, task, coefficients) {
  options$scale <- if (!options$scale.fix) NaN else options$scale.value
  if (is.null(options$scale)) {
    response <- task$response
    mu <- rows_at(task, coefficients)$mu
    squares <- (response$y - mu)^2 / task$family$object$variance(mu)
    options$scale <- mean(used_rows(squares, response$used))
  }
  options
}

rows_at <- function(task, coefficients) {
  coefficients <- unname(replace(coefficients, is.na(coefficients), 0))
  rows <- engine_rows(task, coefficients, coefficients)
  if (task$family$native) rows else with_zero_weight_means(rows, task)
}
