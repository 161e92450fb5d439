# One absorbed factor on a source. A chunk's `absorbed` has its rows' codes, and at first the values
# of its own levels. Only sums by level leave the chunk stores.

# As absorbing(). The design lists the `empty` levels, which have no weight.
absorbing_source <- function(task, absorb) {
  found <- compacted(task$chunks("count_levels", merge_cluster_sums, task$family)[[1L]])
  levels <- sorted_levels(found$keys, group_terms(absorb, "absorb")$variables)
  order <- attr(levels, "order")
  attr(levels, "order") <- NULL
  rows <- found$sums[order, 1L]
  sides <- found$sums[order, 2L]
  is_perfect <- rows > 0 & abs(sides) == rows
  perfect <- list(
    rounds = as.integer(is_perfect * sign(sides)), count = as_count(sum(rows[is_perfect]))
  )
  report_perfect_groups(perfect, task$totals)
  sums <- task$chunks("code_levels", add_sums, levels, is_perfect)
  task$totals <- complete_totals(replace(task$totals, names(sums), sums), task$family)

  identified <- rows > 0 & !is_perfect
  factors <- list(list(count = length(rows), levels = levels, position = 1L))
  names(factors) <- names(group_terms(absorb, "absorb")$terms)
  task$design <- with_absorbed(task$design, factors, sum(identified))
  task$design$absorbed$empty <- !identified
  # There is no intercept to make up for a centre.
  task$design$scaling$centre[] <- 0
  c(task, list(perfect = perfect, connections = list(
    rank = sum(identified), exact = TRUE, identified = identified, checks = list(), shifts = list()
  )))
}

# `frame` has the absorbed variables, as absorb_extras() names them.
chunk_levels <- function(frame, absorb) {
  own <- absorbed_factors(frame, absorb)[[1L]]
  c(list(codes = as.integer(own$codes)), lapply(own$levels, as_keys))
}

# For each level: its rows that have weight, and those again with the sign of a perfect fit in each
# chunk that has one.
count_levels <- function(store, family) {
  parts <- c("response", "absorbed")
  fold_chunks(store, NULL, parts = parts, f = function(total, chunk, path) {
    keys <- chunk$absorbed[-1L]
    own <- list(codes = chunk$absorbed$codes, count = length(keys[[1L]]))
    rows <- as.double(tabulate(used_rows(own$codes, chunk$response$used), own$count))
    sides <- perfect_groups(list(own), family, chunk$response, 1L)$rounds
    merge_cluster_sums(total, list(list(keys = keys, sums = cbind(rows, rows * sides))))
  })
}

# Gives the rows the codes of all the data, and no weight if their level is fitted perfectly.
# Returns the response's new totals.
code_levels <- function(store, levels, perfect) {
  fold_chunks(store, NULL, columns = character(), f = function(sums, chunk, path) {
    codes <- match_groups(chunk$absorbed[-1L], levels)[chunk$absorbed$codes]
    chunk$absorbed <- list(codes = codes)
    if (any(perfect[codes])) {
      chunk$response$weights <- (chunk$response$weights %||% 1) * !perfect[codes]
      chunk$response$used <- rows_with_weight(chunk$response$weights)
    }
    save_chunk(chunk, path, "absorbed", keep_unread = TRUE)
    add_sums(sums, response_totals(chunk$response))
  })
}

# What scored_rows() needs of the effects. A row's leverage has its share of its level's weight.
with_plan_effects <- function(plan, absorbed, task, vcov) {
  plan$effects <- absorbed[c("values", "previous")]
  plan$engine$absorbed <- absorbed["projections"]
  if (is.character(vcov) && vcov %in% c("HC2", "HC3")) {
    plan$engine$absorbed$weights <- reduce_rows(task, level_weights, add_sums, plan)
  }
  plan
}

level_weights <- function(task, plan) {
  factor <- task$design$absorbed$factors[[1L]]
  sums <- rowsum(chunk_rows(task, plan)$weights, factor$codes)
  replace(numeric(factor$count), as.integer(rownames(sums)), sums)
}
