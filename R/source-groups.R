# A mixed model's grouping factor on a source. Its variables are a chunk's `clusters`, and its rows'
# codes become the chunk's `absorbed`.

# As frame_grouping(), without the codes.
source_grouping <- function(task, variables) {
  found <- compacted(task$chunks("count_groups", merge_cluster_sums, names(variables))[[1L]])
  levels <- sorted_levels(found$keys, variables)
  levels <- lapply(levels, `[`, level_order(levels) %||% TRUE)
  task$chunks("code_groups", c, levels)
  list(count = length(levels[[1L]]), levels = levels)
}

count_groups <- function(store, names) {
  fold_chunks(store, NULL, parts = "clusters", f = function(total, chunk, path) {
    own <- setNames(chunk$clusters, names)
    first <- group_codes(own)$first
    keys <- lapply(own, function(x) as_keys(x[first]))
    merge_cluster_sums(total, list(list(keys = keys, sums = matrix(1, length(first)))))
  })
}

code_groups <- function(store, levels) {
  fold_chunks(store, NULL, columns = character(), f = function(state, chunk, path) {
    groups <- group_codes(chunk$clusters)
    keys <- lapply(chunk$clusters, function(x) as_keys(x[groups$first]))
    chunk$absorbed <- list(codes = match_groups(keys, levels)[groups$codes])
    chunk$clusters <- NULL
    save_chunk(chunk, path, "grouped", keep_unread = TRUE)
    NULL
  })
}

# The distinct `keys` that the chunks gave for some variables, in their `order`.
sorted_levels <- function(keys, variables) {
  keys <- Map(keys, variables, f = function(x, variable) {
    # factor() has sorted only the levels of each chunk.
    if (!is_plain_factor(variable)) {
      return(x)
    }
    factor(x, levels(x)[order(as_numbers(levels(x)), levels(x))])
  })
  order <- group_codes(keys)$first
  levels <- lapply(keys, function(x) if (is.factor(x)) x[order, drop = TRUE] else x[order])
  structure(levels, order = order)
}
