# The parts of a robust covariance that are the same for every model.

# For a task's rows: the standardised `design`; the `scores` in each of its predictors; and
# `squares(type)`, which gives design_gram() its weights.
scored_rows <- function(plan, task) UseMethod("scored_rows")

rows_meat <- function(task, plan, kind, map, zero_weight = NULL) {
  rows <- scored_rows(plan, task)
  robust_meat(rows, kind, zero_weight, task$threads)(c(rows$design, list(map = map)))
}

# A function that gives the meat for any design on some scored rows. `kind` is a type or a list of
# clusters. Its attribute `correction`, if any, replaces the factor of HC1 or G / (G - 1).
robust_meat <- function(rows, kind, zero_weight, threads) {
  correction <- attr(kind, "correction")
  factor <- correction %||% 1
  if (is.list(kind)) {
    return(function(x) {
      clustered_meat(x, rows$scores, kind, factor, is.null(correction), FALSE, threads, zero_weight)
    })
  }
  squares <- rows$squares(if (kind == "HC1" && !is.null(correction)) "HC0" else c(kind))
  function(design) factor * row_products(design, squares, threads)
}

# For each level, the cluster that has all its rows: 0 if it has no rows, and NA if there are more.
home_clusters <- function(levels, clusters, count = max(levels, 0L)) {
  homes <- replace(integer(count), levels, clusters)
  replace(homes, levels[homes[levels] != clusters], NA)
}

# Whether a factor is nested in the clusters of any of these ways.
is_nested <- function(levels, ways) {
  any(vapply(ways, function(clusters) !anyNA(home_clusters(levels, clusters)), NA))
}

# Clusters in several ways combine by inclusion and exclusion. meat_of(chosen, k) is the meat for
# the k-th of those subsets.
crossed_meat <- function(ways, meat_of) {
  crossings <- crossings_of(ways)
  meat <- 0
  for (k in seq_along(crossings)) {
    meat <- meat - (-1)^length(crossings[[k]]) * meat_of(crossings[[k]], k)
  }
  meat
}

# With `multi0`, the term for all the ways together has no correction, and if there are several
# it is that of independent rows.
clustered_meat <- function(design, scores, groupings, correction, cadjust, multi0, threads,
                           zero_weight) {
  crossed_meat(length(groupings), function(chosen, k) {
    is_plain <- multi0 && length(chosen) == length(groupings)
    if (is_plain && length(chosen) > 1L) {
      return(row_products(design, scores^2, threads))
    }
    own <- groupings[chosen]
    groups <- if (length(own) == 1L) own[[1L]] else group_codes(own)$codes
    known <- if (length(own) == 1L) attr(groupings, "counts")[[chosen]]
    count <- known %||% cluster_count(groups, zero_weight)
    factor <- if (is_plain) 1 else correction * (if (cadjust) count / (count - 1) else 1)
    factor * mapped_products(group_sums(design, scores, groups, threads), design[["map"]], threads)
  })
}

# The sums by group of a design's rows times their scores. A design that has `projections` stands
# for what they leave of its regressors.
group_sums <- function(design, scores, groups, threads) {
  if (is.null(design[["projections"]])) {
    return(design_group_sums(design, scores, groups))
  }
  effects_residuals(design, design$projections, threads, scores, groups)
}

# Such a design with those columns written out.
projected_design <- function(design, threads) {
  x <- effects_residuals(design, design$projections, threads)
  new_design(list(list(x)), design$rows, design$names, design$assign, FALSE)
}

# As design_gram(), but if the design has a `map`, each row is first multiplied by that.
row_products <- function(design, squares, threads) {
  map <- design[["map"]]
  if (!is.null(design[["projections"]])) design <- in_user_units(projected_design(design, threads))
  if (is.null(map)) {
    return(design_gram(design, squares, threads))
  }
  is_signed <- !is.matrix(squares) && any(squares < 0)
  if (is_signed || as.double(design$rows) * nrow(map) > 2e8) {
    warn_of_lost_digits()
    return(crossprod(map, design_gram(design, squares, threads) %*% map))
  }
  roots <- if (is.matrix(squares)) squares else sqrt(squares)
  mapped_products(design_expand(design, roots, NULL, threads), map, threads)
}

warn_of_lost_digits <- function() {
  warn(
    "fastirls_limit", "The design is so ill-conditioned that the robust errors have lost digits. ",
    "Subtract their mean from large numbers in interactions, and use poly() for powers."
  )
}

mapped_products <- function(rows, map, threads) {
  if (!is.null(map)) rows <- cross_product(t(rows), map, threads)
  cross_product(rows, rows, threads)
}

# t(bread) %*% meat %*% bread, where meat_of(map) sums the products of rows times a map, or of the
# rows themselves for NULL. The meat has the square of the design's condition number, so where
# rounding would show in a prediction's variance, the bread goes into each row first.
sandwiched <- function(meat_of, bread, threads) {
  meat <- meat_of(NULL)
  result <- cross_product(bread, cross_product(meat, bread, threads), threads)
  cancelled <- crossprod(bread^2, abs(diag(meat))) / abs(diag(result))
  # That is slow for many columns, in which a rare reference level can cancel as much without harm.
  most <- if (nrow(bread) <= 50L) 1e5 else 1e6
  if (any(cancelled > most, na.rm = TRUE)) result <- meat_of(unname(bread))
  `dimnames<-`(result, if (!is.null(colnames(bread))) rep(list(colnames(bread)), 2L))
}

without_negative_part <- function(covariance) {
  parts <- eigen(covariance, symmetric = TRUE)
  negative <- parts$vectors[, parts$values < 0, drop = FALSE]
  covariance - negative %*% (parts$values[parts$values < 0] * t(negative))
}
