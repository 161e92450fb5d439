# fastglm_many() on a source. It is read once. Fits that are small enough have their rows gathered
# in memory, many in each pass, unless they are on Spark; any other is made by sweeps of its own.

# How many numbers may be gathered at once.
gathering_limit <- function() the$gathering_limit %||% 2^24

fit_many_source <- function(setup) {
  kind <- setup$kind
  check_features("fastglm_many", setNames(list(TRUE, TRUE), c("source", kind)))
  variables <- if (kind == "by") {
    group_terms(setup$varied, "by")$variables
  } else {
    check_argument(
      is_column_names(setup$varied), kind, "the names of columns when the data are a source"
    )
    lapply(setNames(nm = setup$varied), as.name)
  }
  setup$gathers <- is.null(spark_origin(setup$data))
  setup$members <- list(kind = kind, variables = variables)
  setup$original <- list(data = setup$data, env = environment(setup$formula) %||% setup$env)
  setup$settle <- function(setup, data) {
    replace(setup, "formula", list(dot_without(setup$formula, data, names_in(variables))))
  }
  fit_model(setup, fit_source_members)
}

is_column_names <- function(x) {
  is.character(x) && is.null(dim(x)) && length(x) > 0L && !anyNA(x) && all(nzchar(x))
}

fit_source_members <- function(model, task) {
  check_has_coefficients(task$design$names)
  plan <- member_plan(
    connected(task), model$control, model$estimator, model$auxiliary, member_robust(model)
  )
  variables <- model$members$variables
  if (model$kind == "by") {
    if (is.null(model$group_sizes)) abort_input("`by` is NA in all the rows used. Fill it in.")
    keys <- model$group_sizes$keys
    members <- list(names = group_names(keys), values = list(variables = variables, keys = keys))
    found <- fit_source_groups(model, task, plan, keys, c(model$group_sizes$sums))
  } else {
    members <- list(names = names(variables), values = list(variables = variables))
    found <- member_results(length(variables), task$design$names)
    report <- member_reporter(task$progress, length(variables))
    for (j in seq_along(variables)) {
      report(j - 1L)
      found <- with_member(found, j, swept_member(task, plan, list(columns = member_columns(j))))
    }
  }
  close_progress(task$progress)
  warn_of_statuses(found$status)
  new_many(model, members, found, FALSE, find_na_action(as.list(model$call), NULL, model$env))
}

swept_member <- function(task, plan, member) {
  guarded_member({
    own <- member_task(task, member)
    if (is.null(own)) unfitted_member("no rows", 0) else fit_member(own, plan)
  })
}

fit_source_groups <- function(model, task, plan, keys, sizes) {
  found <- member_results(length(sizes), task$design$names)
  report <- member_reporter(task$progress, length(sizes))
  keys_of <- function(chosen) lapply(keys, `[`, chosen)
  most <- model$gathers * gathering_limit() / (sum(vapply(model$frame, NCOL, 0)) + 4)
  small <- which(sizes > 0 & sizes <= most)
  for (chosen in split(small, ceiling(cumsum(sizes[small]) / most))) {
    report(sum(!is.na(found$status)))
    batch <- fit_gathered_groups(model, task, plan, keys_of(chosen))
    for (name in names(found)[!is.null(batch)]) {
      own <- batch[[name]]
      if (is.matrix(own)) found[[name]][chosen, ] <- own else found[[name]][chosen] <- own
    }
  }
  for (j in which(sizes > most)) {
    report(sum(!is.na(found$status)))
    member <- list(columns = names(keys), keys = keys_of(j))
    found <- with_member(found, j, swept_member(task, plan, member))
  }
  with_member(found, which(is.na(found$status)), unfitted_member("no rows", 0))
}

# NULL if none of their rows has weight.
fit_gathered_groups <- function(model, task, plan, keys) {
  rows <- group_rows(task, keys)
  given <- setNames(rows$response, c("y", "weights", "offset"))
  if (all((given$weights %||% 1) == 0)) {
    return(NULL)
  }
  codes <- rows$rows[[1L]]
  design <- with_columns(
    with_scaling(task$design, NULL), rows$data, term_positions(model$terms), length(codes)
  )
  response <- suppressWarnings(prepare_response(given, model$family, "y", rows$rows[[2L]], design))
  model$clusters <- rows$clusters
  plan["robust"] <- list(member_robust(model))
  members <- list(kind = "by", count = length(keys[[1L]]), codes = codes)
  fit_members(new_task(design, response, model$family, task$threads), members, plan)
}
