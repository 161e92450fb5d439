# A row of zero weight has no say in a fit, so its other values may be anything, even infinite. The
# engine passes over such rows; these do the same for the checks and the sums that are made in R.

# The rows that have weight, or NULL if all do.
rows_with_weight <- function(weights) {
  if (!is.null(weights) && summarise_values(weights, length(weights))[["low"]] == 0) {
    which(weights != 0, useNames = FALSE)
  }
}

# Those of a task that have none. Usually they are only the ones that `absorb` set aside.
zero_weight_rows <- function(task) {
  perfect <- task[["perfect"]]$rows
  only_perfect <- task$totals$rows - task$totals$rows_with_weight == length(perfect)
  if (only_perfect) perfect else which(task$response$weights == 0, useNames = FALSE)
}

# The rows without weight take the values of the first row that has some.
covered_rows <- function(x, used) {
  if (length(used) == 0L) x else used_rows(x, replace(rep(used[[1L]], NROW(x)), used, used))
}

# weights * x, which is zero wherever the weight is.
times_weights <- function(weights, x) {
  product <- weights * x
  if (anyNA(product)) product[weights == 0] <- 0
  product
}
