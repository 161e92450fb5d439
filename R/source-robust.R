# The argument `vcov` on a source: one more pass, which sums the rows' scores.

# The cluster variables of a chunk's frame, whose last column has its rows' places in the data.
chunk_clusters <- function(store, data, frame, model) {
  values <- Map(model$clusters, names(model$clusters), f = function(variable, label) {
    group_value(variable, label, model$clusters_for, data, environment(model$terms))
  })
  store$has_clusters <- TRUE
  rows <- .subset2(frame, "(clusters)")
  if (length(rows) < nrow(data)) values <- lapply(values, `[`, c(integer(), rows))
  check_groups_given(values, model$clusters_for, attr(frame, "row.names"))
  values
}

# The `meat` in the fit's units, and the `counts` of clusters in each way.
source_meat <- function(fit, vcov, task) {
  model <- sweep_model(replace(task, "family", list(portable_family(describe_family(fit$family)))))
  engine <- engine_of(fit)
  # All that the formulas for a fit in memory read, but for the rows.
  small <- list(
    coefficients = fit$coefficients, previous = engine$previous, rank = fit$rank,
    engine = engine[c("format", "layout", "scaling", "factor", "rows_with_weight")]
  )
  if (is.character(vcov)) {
    return(list(meat = task$chunks("store_meat", add_sums, model, small, vcov)))
  }
  ways <- group_terms(vcov, "vcov")$terms
  crossings <- lapply(crossings_of(length(ways)), function(chosen) unique(unlist(ways[chosen])))
  found <- task$chunks("store_cluster_sums", merge_cluster_sums, model, small, crossings)
  found <- lapply(found, compacted)
  counts <- vapply(found[seq_along(ways)], function(sums) sum(sums$sums[, 1L] > 0), 0)
  for (k in seq_along(ways)) check_cluster_count(counts[[k]], names(ways)[[k]])
  meat <- crossed_meat(length(ways), function(chosen, k) {
    sums <- found[[k]]$sums
    count <- sum(sums[, 1L] > 0)
    sums <- sums[, -1L, drop = FALSE]
    count / (count - 1) * cross_product(sums, sums, task$threads)
  })
  list(meat = meat, counts = setNames(counts, names(ways)))
}

# A chunk's task as a fit with rows.
chunk_fit <- function(fit, task) {
  fit$engine$control$threads <- task$threads
  c(fit, chunk_rows(task, fit)[c("residuals", "weights")])
}

store_meat <- function(store, model, fit, type) {
  fold_tasks(store, model, 0, function(meat, task, chunk) {
    own <- chunk_fit(fit, task)
    variances <- score_variances(
      type, working_scores(own), leverages(own, task$design), own, fit$engine$rows_with_weight
    )
    meat + design_gram(task$design, variances, task$threads)
  })
}

# For each crossing of cluster variables: the `keys` of its clusters, and their `sums`, which start
# with the count of rows that have weight. Those of later chunks wait in `more`.
store_cluster_sums <- function(store, model, fit, crossings) {
  parts <- c("data", "response", "clusters")
  fold_tasks(store, model, NULL, parts = parts, function(total, task, chunk) {
    scores <- working_scores(chunk_fit(fit, task))
    merge_cluster_sums(total, lapply(crossings, function(used) {
      groups <- group_codes(chunk$clusters[used])
      keys <- lapply(chunk$clusters[used], function(x) {
        if (is.factor(x)) as.character(x[groups$first]) else c(unclass(x))[groups$first]
      })
      counts <- tabulate(used_rows(groups$codes, task$response$used), length(groups$first))
      list(keys = keys, sums = cbind(counts, design_group_sums(task$design, scores, groups$codes)))
    }))
  })
}

# Sums are added up only when as many wait as there are, so that the time is linear in the rows.
merge_cluster_sums <- function(a, b) {
  if (is.null(a)) {
    return(b)
  }
  Map(a, b, f = function(x, y) {
    x$more <- c(x$more, list(y[c("keys", "sums")]), y$more)
    waiting <- sum(vapply(x$more, function(part) nrow(part$sums), 0))
    if (waiting >= nrow(x$sums)) compacted(x) else x
  })
}

compacted <- function(x) {
  if (length(x$more) == 0L) {
    return(x)
  }
  parts <- c(list(x), x$more)
  keys <- do.call(Map, c(list(c), lapply(parts, `[[`, "keys")))
  groups <- group_codes(keys)
  sums <- rowsum(do.call(rbind, lapply(parts, `[[`, "sums")), groups$codes)
  list(keys = lapply(keys, `[`, groups$first), sums = unname(sums))
}
