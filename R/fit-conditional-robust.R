# Robust errors of a conditional fit, whose independent units are its strata.

# Summed over a stratum, the rows of the design times these are its score.
stratum_multipliers <- function(y, fitted, weights) {
  residuals <- (y - fitted) * (weights %||% 1)
  replace(residuals, is.na(fitted), 0)
}

# The `robust` field of a fit. The strata without information count as rows of zero weight.
stratum_covariance <- function(task, strata, parameters, scorer, model, corrects_clusters) {
  informative <- some_groups(strata, strata$is_informative)
  rows <- informative$rows
  fitted <- conditional_rows(task, strata, parameters)$fitted
  scores <- stratum_multipliers(task$response$y, fitted, task$response$weights)[rows]
  sums <- design_group_sums(design_on_rows(task$design, rows), scores, group_numbers(informative))
  first <- rows[first_in_groups(informative)]
  check_groups_given(model$clusters, "vcov", task$response$row_names)
  for (name in names(model$clusters)) {
    row <- first_varying(model$clusters[[name]], informative)
    if (!is.na(row)) {
      abort_input(
        "The cluster variable ", ticked(name), " varies within the stratum of ",
        row_label(row, task$response$row_names), ". A cluster must hold whole strata: use a ",
        "coarser one, or `vcov = \"HC0\"` for the strata themselves."
      )
    }
  }
  # From here on each stratum is one row.
  count <- length(first)
  units <- list(totals = list(rows = count, rows_with_weight = count), threads = task$threads)
  model$clusters <- lapply(model$clusters, `[`, first)
  if (is.character(model$vcov)) check_cluster_count(count, "strata()")
  plan <- structure(list(sums = sums, free = sum(scorer$estimable)), class = "fastirls_summed_plan")
  robust <- robust_estimator(model$vcov, model, units)(c(scorer, list(plan = plan, task = units)))
  if (!corrects_clusters) robust$covariance <- robust$covariance * (1 - 1 / robust$counts[[1L]])
  c(robust, list(units = robust$counts %||% count))
}

#' @export
scored_rows.fastirls_summed_plan <- function(plan, task) {
  count <- nrow(plan$sums)
  list(
    design = in_user_units(matrix_design(plan$sums)), scores = rep(1, count),
    squares = function(type) rep(if (type == "HC1") count / (count - plan$free) else 1, count)
  )
}
