# The clusters of a robust covariance, lined up with the rows of a fit.

# A vector of codes, or a factor, for each way of clustering.
cluster_groups <- function(fit, cluster) {
  lapply(cluster_columns(fit, cluster), function(groups) {
    if (is.factor(groups)) groups else group_codes(list(groups))$codes
  })
}

# The same as they were given.
cluster_columns <- function(fit, cluster) {
  if (inherits(cluster, "formula")) cluster <- cluster_variables(fit, cluster)
  if (is.matrix(cluster)) cluster <- as.data.frame(cluster)
  rows <- engine_of(fit)$rows
  lapply(if (is.list(cluster)) cluster else list(cluster), function(groups) {
    if (length(groups) > rows && !is.null(fit$na.action)) groups <- groups[-fit$na.action]
    check_argument(
      length(groups) == rows && !anyNA(groups), "cluster", "one value for each row, with no NA"
    )
    groups
  })
}

cluster_variables <- function(fit, formula) {
  data <- fitted_data(fit, all.vars(formula))$data
  if (!is.null(data)) {
    return(evaluate_beside(fit, formula, data))
  }
  # A data.table may have been sorted or edited since.
  kept <- kept_frame(fit)
  now <- if (!is.null(kept) && inherits(fit$data, "data.table")) {
    tryCatch(
      frame_by_call(fit$call, fit$terms, fit_threads(fit), fit$data), error = function(e) NULL
    )
  }
  places <- if (!is.null(now)) places_of_rows(kept, now)
  if (is.null(places)) {
    abort_changed(NULL, "Give `cluster` as a vector in the order of the fit's rows, or refit.")
  }
  lapply(evaluate_beside(fit, formula, fit$data), function(x) {
    x[setdiff(seq_along(x), attr(now, "na.action"))[places]]
  })
}

# A variable that is not in the data is looked for beside the model's, and then beside its formula.
evaluate_beside <- function(fit, formula, data) {
  env <- environment(fit$terms) %||% globalenv()
  own <- Filter(function(name) !exists(name, env), setdiff(all.vars(formula), names(data)))
  found <- mget(own, environment(formula), ifnotfound = list(NULL), inherits = TRUE)
  found <- Filter(Negate(is.null), found)
  environment(formula) <- list2env(found, parent = env)
  if (is.environment(data)) data <- list2env(found, parent = data)
  evaluate_frame(formula, data, as.list(fit$call)[names(fit$call) == "subset"])
}

# Where each row of one model frame is in another, or NULL if that cannot be told. Rows that are
# equal in every variable have equal scores, so it does not matter which is taken for which.
places_of_rows <- function(kept, now) {
  if (nrow(kept) != nrow(now)) {
    return(NULL)
  }
  keys <- lapply(list(kept, now), function(frame) {
    unname(unlist(recursive = FALSE, lapply(frame, function(x) {
      if (is.matrix(x)) {
        lapply(seq_len(ncol(x)), function(j) signif(x[, j], 9))
      } else {
        list(as.vector(x))
      }
    })))
  })
  agree <- function(f) mapply(function(a, b) identical(f(a, 1L), f(b, 2L)), keys[[1L]], keys[[2L]])
  orders <- lapply(keys, function(key) do.call(order, c(key, method = "radix")))
  if (all(agree(function(x, k) x[orders[[k]]]))) {
    return(orders[[2L]][order(orders[[1L]])])
  }
  # If some columns were edited, none was only rearranged, and one that varies is as it was, then
  # the rows have not moved.
  same <- agree(function(x, k) x)
  rearranged <- !same & agree(function(x, k) sort(x, method = "radix"))
  varies <- vapply(keys[[1L]], function(x) any(x != x[[1L]]), NA)
  if (isTRUE(any(same & varies)) && !any(rearranged)) seq_len(nrow(kept))
}
