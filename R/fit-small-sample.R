# The argument `small_sample`: the corrections that fixest makes by default, and t tests.

check_small_sample <- function(small_sample, vcov) {
  small_sample <- check_flag(small_sample, "small_sample")
  if (small_sample && is.null(vcov)) {
    abort_input(
      "`small_sample = TRUE` corrects robust errors, so it needs `vcov`. Give clusters, as in ",
      "`vcov = ~ firm`, or `vcov = \"HC1\"`."
    )
  }
  small_sample
}

# The `factor` for a meat that has no correction of its own, the `df` of the t tests, and the
# `counts` of clusters. `clusters` are the rows' codes in memory, or the keys on a source.
small_sample_correction <- function(vcov, task, coefficients, clusters, counts) {
  sizes <- if (is.null(task$design[["absorbed"]])) {
    list(rows = task$totals$rows_with_weight, clusters = counts)
  } else if (is.null(task[["chunks"]])) {
    panel_sizes(task, clusters)
  } else {
    source_panel_sizes(task, vcov, clusters)
  }
  n <- sizes$rows
  # As in fixest, an effect that is nested in a cluster is not counted, but its slopes are.
  slopes <- lengths(lapply(task$design[["absorbed"]]$factors, `[[`, "slopes"))
  k <- coefficients + (length(slopes) > 0L) + sum((sizes$levels - 1)[!as.logical(sizes$nested)]) +
    sum(slopes * sizes$levels)
  if (n <= k) {
    abort_input(
      "`small_sample = TRUE` needs more rows than parameters, but counts ", with_commas(n),
      " rows and ", with_commas(k), " parameters. Fit fewer, or leave it out."
    )
  }
  if (is.character(vcov)) {
    return(list(factor = if (vcov %in% c("HC0", "HC1")) n / (n - k) else 1, df = n - k))
  }
  for (way in names(counts)) check_cluster_count(sizes$clusters[[way]], way)
  g <- min(sizes$clusters)
  list(factor = g / (g - 1) * (n - 1) / (n - k), df = g - 1, counts = sizes$clusters)
}

# The numbers of `rows`, of `clusters` in each way and of `levels` in each absorbed factor, and
# whether each factor is `nested` in some way's clusters. Singletons are not counted.
panel_sizes <- function(task, clusters) {
  factors <- lapply(task$design$absorbed$factors, `[[`, "codes")
  rows <- rows_with_weight(task$response$weights)
  codes <- function(x) used_rows(as.integer(x), rows)
  # Leaving out one singleton can make another.
  repeat {
    levels <- lapply(factors, codes)
    sizes <- lapply(levels, tabulate)
    if (!any(unlist(sizes, use.names = FALSE) == 1L)) break
    alone <- Reduce(`|`, Map(function(own, size) size[own] == 1L, levels, sizes))
    rows <- (rows %||% seq_along(alone))[!alone]
  }
  clusters <- lapply(clusters, codes)
  list(
    rows = length(levels[[1L]]), clusters = vapply(clusters, function(x) sum(tabulate(x) > 0L), 0),
    levels = vapply(sizes, function(x) sum(x > 0L), 0),
    nested = nested_by_name(names(levels), names(clusters)) %||%
      vapply(levels, is_nested, NA, clusters)
  )
}

# If every way of clustering is an absorbed term, fixest judges nesting by the names alone. So it
# counts the firms in `| firm + state`, clustered by state. Otherwise this is NULL.
nested_by_name <- function(terms, ways) {
  terms <- lapply(strsplit(terms, ":", fixed = TRUE), sort)
  ways <- lapply(strsplit(as.character(ways), ":", fixed = TRUE), sort)
  if (all(ways %in% terms)) vapply(terms, function(own) any(ways %in% c(list(own), own)), NA)
}

# The degrees of freedom of a fit's t tests, or NULL if it has no `small_sample`.
small_sample_df <- function(fit) robust_part(fit)[["df"]]

# `robust` is that field of a fit or of its summary.
few_clusters_note <- function(robust) {
  counts <- robust[["counts"]]
  if (is.null(robust[["df"]]) && any(counts < 50)) {
    paste0(
      "With only ", min(counts), " clusters, these z tests overstate the evidence. For t tests ",
      "and corrected errors, use `small_sample = TRUE`."
    )
  }
}
