# Fitting a source: copy it to chunk stores, settle what all its chunks must share, and give the
# engine a task whose sweeps run over those stores.

combine_answers <- function(answers, merge) Reduce(merge, Filter(Negate(is.null), answers), NULL)

# `setup` is from model_setup(). Unless its `groups` are for `vcov`, they name their `argument`.
with_source_model <- function(setup, estimate) {
  source <- setup$data
  setup$formula <- as_model_formula(setup$formula, setup$env)
  na_action <- find_na_action(as.list(setup$call), NULL, setup$env)
  if (isTRUE(setup$keep$x)) {
    warning("`x = TRUE` is not used: a fit to a source keeps no rows.", call. = FALSE)
  }
  workers <- open_workers(source, setup$control)
  found <- source_model(workers, replace(setup, "data", list(NULL)), na_action)
  warn_about_response(found$task$totals, setup$family)
  found$task$progress <- workers$progress
  if (source$kind == "cache") {
    found$model$cache <- list(source = source, na_action = pruned_function(na_action))
  }
  estimate(found$model, found$task)
}

# Reads the wanted columns. Each has one type in all the text, so if a cell shows that type only
# after others were read as another, the text is read again.
read_source <- function(workers, request) {
  show_progress(workers$progress, "Reading")
  summary <- combine_answers(workers$read(request), merge_summaries)
  if (is.null(summary)) abort_input("No rows are left to fit: ", workers$label, " has none.")
  late <- late_types(summary)
  if (length(late) == 0L) {
    return(summary)
  }
  request$types <- c(late, request$types)
  again <- suppressWarnings(suppressMessages(workers$read(request)))
  again <- combine_answers(again, merge_summaries)
  if (!identical(again$rows, summary$rows)) {
    abort_input("The data changed while they were being read. Fit again when they are complete.")
  }
  again
}

# The `model` and the `task` of a setup, as fit_model() describes them.
source_model <- function(workers, setup, na_action) {
  extras <- frame_extras(as.list(setup$call))
  groups <- if (!is.null(setup$groups)) group_terms(setup$groups, "vcov")$variables
  absorb <- setup$call[["absorb"]]
  absorbed <- if (!is.null(absorb)) group_terms(absorb, "absorb")$variables
  members <- setup[["members"]]
  has_groups <- identical(members$kind, "by")
  labels <- c(groups, absorbed, if (has_groups) members$variables)
  weights <- if (!has_groups) unname(members$variables)
  request <- column_request(setup$formula, c(extras, weights), labels)
  summary <- read_source(workers, request)
  schema <- source_schema(summary, request)
  no_rows <- as_rows(schema, integer())
  if (asks_to_absorb_slopes(with_slopes_marked(absorb, no_rows, baseenv()))) {
    check_features(setup$fitter, list(source = TRUE, slopes = TRUE))
  }
  setup <- settled(setup, no_rows)
  formula <- setup$formula
  family <- setup$family
  model <- chunk_model(workers, formula, extras, c(labels, weights), schema, na_action, summary)
  if (!is.null(absorb)) {
    environment(absorb) <-
      portable_environment(environment(absorb) %||% environment(formula), absorbed, names(schema))
  }
  model[c("clusters", "absorb", "members")] <- list(groups, absorb, members)
  model$clusters_for <- attr(setup$groups, "argument") %||% "vcov"
  model$identifiers <- intersect(c(request$factors, as.character(labels)), names(schema))

  merged <- function(samples) combine_answers(samples, function(a, b) merge_samples(a, b, model))
  other_rows <- if (length(model$doubtful) > 0L) {
    merged(workers$run("sample_end_chunks", schema, model))
  }
  found <- workers$run("store_frames", schema, model, other_rows)
  part <- function(name) lapply(found, `[[`, name)
  frames <- combine_answers(part("summary"), merge_frame_summaries)
  if (is.null(frames)) abort_no_frame(Reduce(intersect, part("blank")), family)
  prototype <- frame_prototype(
    frames, merged(part("samples")), model, schema, environment(formula)
  )
  tell_twin_labels(prototype, summary)
  terms <- attr(prototype, "terms")
  environment(terms) <- environment(formula)
  check_has_response(terms)
  check_level_orders(summary, schema, terms, isTRUE(family[["is_ordered"]]))
  task <- source_task(workers, prototype, setup$contrasts, family)
  sizes <- combine_answers(part("group_sizes"), merge_cluster_sums)
  list(task = task, model = c(setup, list(
    group_sizes = if (!is.null(sizes)) compacted(sizes[[1L]]),
    frame = prototype, terms = terms, design = task$design, omitted = sum(unlist(part("omitted"))),
    types = column_types(schema, terms, absorb), columns = summary$available, schema = schema,
    readings = schema_readings(schema), stand_ins = Find(Negate(is.null), part("stand_ins"))
  )))
}

abort_no_frame <- function(blank, family) {
  if (length(blank) == 0L) complete_totals(c(rows = 0), family)
  abort_input(
    "No rows are left to fit: ", ticked(blank), " is missing in every row. Name the other ",
    "variables in the formula, or check the `na` of the source."
  )
}

# What a chunk store needs to make the model frame of a chunk. Its terms have `predvars` that take
# each row alone. That must be checked for the `doubtful` expressions, and the `coded` columns are
# used only as they are.
chunk_model <- function(workers, formula, extras, groups, schema, na_action, summary) {
  columns <- names(schema)
  terms <- formula_terms(formula, as_rows(schema, integer()))
  variables <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1L]
  extras <- Filter(Negate(is.null), extras)
  expressions <- c(variables, extras, groups)
  for (expression in expressions) check_uses_columns(expression, columns, summary)
  env <- portable_environment(environment(formula), expressions, columns)
  if (identical(get0("relevel", env), relevel)) env$relevel <- relevel_in_chunk

  fix <- function(x) lapply(x, with_fixed_bases, workers, schema, env)
  variables <- fix(variables)
  extras <- fix(extras)
  expressions <- c(variables, extras, groups)
  doubtful <- Filter(function(expression) !is_row_wise(expression, columns, env), expressions)
  names(doubtful) <- vapply(doubtful, deparse1, "")
  if (!is.null(extras$subset)) extras$subset <- as.call(list(logical_subset, extras$subset))

  predvars <- as.call(c(quote(list), variables))
  unused <- unused_variables(terms)
  unused <- unused[!vapply(schema[names_in(variables[unused])], is.numeric, NA)]
  variables[unused] <- lapply(variables[unused], function(x) as.call(list(missing_marks, x)))
  attr(terms, "predvars") <- as.call(c(quote(list), variables))
  environment(terms) <- env
  computed <- names_in(c(Filter(is.call, expressions), extras))
  list(
    terms = terms, predvars = predvars, unused = unused, extras = extras, doubtful = doubtful,
    na_action = na_action,
    coded = if (!is_own_na_action(na_action)) setdiff(columns, computed)
  )
}

# A worker has neither the caller's variables nor its attached packages.
portable_environment <- function(env, expressions, columns) {
  used <- free_names(as.call(c(quote(list), expressions)), columns)
  pruned_environment(env %||% globalenv(), used, portable = TRUE)
}

check_uses_columns <- function(expression, columns, summary) {
  if (!any(all.vars(expression) %in% columns)) {
    abort_input(
      ticked(deparse1(expression)), " uses no column of ", summary$label, ", which has ",
      toString(ticked(summary$available), width = 400), ". With a source, every variable, weight, ",
      "offset and `subset` must come from its columns."
    )
  }
}

logical_subset <- function(chosen) {
  check_argument(is.logical(chosen), "subset", "a logical condition when the data are a source")
  chosen
}

portable_family <- function(family) {
  family$object[] <- lapply(family$object, pruned_function, portable = TRUE)
  family
}

# See R/task-chunks.R.
source_task <- function(workers, prototype, contrasts, family) {
  design <- model_design(family, prototype, contrasts)
  family <- portable_family(family)
  chunks <- function(operation, merge, ...) combine_answers(workers$run(operation, ...), merge)
  found <- chunks("prepare_chunks", merge_totals, prototype, design$contrasts, family)
  design$rows <- as_count(found$sums[["rows"]])
  list(
    design = with_scaling(design, found$scaling), family = family, threads = workers$threads,
    totals = complete_totals(found$sums, family), chunks = chunks,
    check_data = function() workers$run("check_chunks")
  )
}

foreign_source_totals <- function(task, result) {
  task$chunks(
    "foreign_chunks", add_sums, sweep_model(task), restart_from(result), task$totals$null_mean
  )
}
