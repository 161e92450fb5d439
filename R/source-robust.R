# The argument `vcov` on a source: one more pass, which sums the rows' scores.

# The cluster variables of a chunk's frame, whose last column has its rows' places in the data.
chunk_clusters <- function(data, frame, model) {
  values <- Map(model$clusters, names(model$clusters), f = function(variable, label) {
    group_value(variable, label, model$clusters_for, data, environment(model$terms))
  })
  rows <- .subset2(frame, "(clusters)")
  if (length(rows) < nrow(data)) values <- lapply(values, `[`, c(integer(), rows))
  check_groups_given(values, model$clusters_for, attr(frame, "row.names"))
  values
}

# The `meat` of a scorer, as sandwiched() takes it, and each way's `counts` of clusters and their
# `keys`. `cadjust` says whether to multiply by G / (G - 1).
source_cluster_meat <- function(scorer, vcov, cadjust) {
  task <- scorer$task
  ways <- group_terms(vcov, "vcov")$terms
  crossings <- lapply(crossings_of(length(ways)), function(chosen) unique(unlist(ways[chosen])))
  found <- task$chunks(
    "store_cluster_sums", merge_cluster_sums, sweep_model(task), scorer$plan, crossings
  )
  found <- lapply(found, compacted)
  counts <- vapply(found[seq_along(ways)], function(sums) sum(sums$sums[, 1L] > 0), 0)
  for (k in seq_along(ways)) check_cluster_count(counts[[k]], names(ways)[[k]])
  meat <- function(map) {
    crossed_meat(length(ways), function(chosen, k) {
      sums <- found[[k]]$sums
      count <- sum(sums[, 1L] > 0)
      factor <- if (cadjust) count / (count - 1) else 1
      factor * mapped_products(sums[, -1L, drop = FALSE], map, task$threads)
    })
  }
  keys <- lapply(found[seq_along(ways)], `[[`, "keys")
  list(meat = meat, counts = setNames(counts, names(ways)), keys = keys)
}

# As panel_sizes(), for the one absorbed factor of a source.
source_panel_sizes <- function(task, vcov, keys) {
  ways <- if (!is.character(vcov)) group_terms(vcov, "vcov")$terms
  count <- length(task$design$absorbed$empty)
  found <- task$chunks("store_panel_sizes", merge_panel_sizes, count, ways, keys)
  alone <- found$levels == 1
  counted <- function(sizes, homes) sum(sizes > tabulate(homes[alone], length(sizes)))
  list(
    rows = sum(found$levels[!alone]), clusters = unlist(Map(counted, found$clusters, found$homes)),
    levels = sum(found$levels > 1), nested = !all(vapply(found$homes, anyNA, NA))
  )
}

# The rows with weight in each of the `levels` and of each way's `clusters`, and the levels' `homes`
# in each way, as from home_clusters().
store_panel_sizes <- function(store, count, ways, keys) {
  parts <- c("response", "absorbed", if (length(ways) > 0L) "clusters")
  fold_chunks(store, NULL, parts = parts, f = function(total, chunk, path) {
    used <- chunk$response$used
    levels <- used_rows(chunk$absorbed$codes, used)
    clusters <- Map(ways, keys, f = function(way, known) {
      used_rows(match_groups(lapply(chunk$clusters[way], as_keys), known), used)
    })
    merge_panel_sizes(total, list(
      levels = as.double(tabulate(levels, count)),
      clusters = Map(function(x, own) as.double(tabulate(x, length(own[[1L]]))), clusters, keys),
      homes = lapply(clusters, home_clusters, levels = levels, count = count)
    ))
  })
}

merge_panel_sizes <- function(a, b) {
  if (is.null(a) || is.null(b)) {
    return(a %||% b)
  }
  joined <- function(x, y) replace(pmax(x, y), which(x != y & pmin(x, y) > 0L), NA)
  list(
    levels = a$levels + b$levels, clusters = Map(`+`, a$clusters, b$clusters),
    homes = Map(joined, a$homes, b$homes)
  )
}

# For each crossing of cluster variables: the `keys` of its clusters, and their `sums`, which start
# with the count of rows that have weight. Those of later chunks wait in `more`.
store_cluster_sums <- function(store, model, plan, crossings) {
  parts <- c("data", "response", "clusters")
  fold_tasks(store, model, NULL, parts = parts, function(total, task, chunk) {
    rows <- scored_rows(plan, task)
    merge_cluster_sums(total, lapply(crossings, function(used) {
      groups <- group_codes(chunk$clusters[used])
      keys <- lapply(chunk$clusters[used], function(x) as_keys(x[groups$first]))
      counts <- tabulate(used_rows(groups$codes, task$response$used), length(groups$first))
      sums <- group_sums(rows$design, rows$scores, groups$codes, task$threads)
      list(keys = keys, sums = cbind(counts, sums))
    }))
  })
}

# Values of groups that c() can join across chunks.
as_keys <- function(x) {
  has_class <- inherits(x, c("factor", "Date", "POSIXct", "difftime"))
  if (is_coded_text(x)) as.character(x) else if (has_class) unname(x) else as.vector(unclass(x))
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
