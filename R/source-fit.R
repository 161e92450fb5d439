# Fitting a source: chunk store it, settle what all its chunks must share, and give the engine a
# task whose sweeps run over the chunk stores.

combine_answers <- function(answers, merge) Reduce(merge, Filter(Negate(is.null), answers), NULL)

# `clusters` is a one-sided formula, or NULL. Unless it is for `vcov`, it names its `argument`.
with_source_model <- function(call, formula, source, env, family, contrasts, control, fit,
                              clusters = NULL) {
  formula <- as_model_formula(formula, env)
  na_action <- find_na_action(as.list(call), NULL, env)
  workers <- open_workers(source, control)
  found <- source_model(workers, call, formula, na_action, family, contrasts, clusters)
  warn_about_response(found$task$totals, family)
  found$task$progress <- workers$progress
  if (source$kind == "cache") {
    found$model$cache <- list(source = source, na_action = pruned_function(na_action))
  }
  fit(found$model, found$task)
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

# The `model` for new_fit(), and its `task`.
source_model <- function(workers, call, formula, na_action, family, contrasts, clusters = NULL) {
  extras <- frame_extras(as.list(call))
  groups <- if (!is.null(clusters)) group_terms(clusters, "vcov")$variables
  request <- column_request(formula, extras, groups)
  summary <- read_source(workers, request)
  schema <- source_schema(summary, request)
  argument <- attr(clusters, "argument") %||% "vcov"
  if (argument == "folds") formula <- without_folds(formula, schema, clusters[[2L]])
  model <- chunk_model(workers, formula, extras, groups, schema, na_action, summary)
  model$clusters_for <- argument
  model$identifiers <- intersect(c(request$factors, as.character(groups)), names(schema))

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
  given <- frame_response(prototype)
  list(
    task = source_task(workers, prototype, contrasts, family),
    model = list(
      call = call, formula = formula, frame = prototype, terms = terms, given = given,
      has_offset = !is.null(given$offset), omitted = sum(unlist(part("omitted"))),
      types = column_types(schema, terms), columns = summary$available,
      readings = schema_readings(schema),
      stand_ins = Find(Negate(is.null), part("stand_ins"))
    )
  )
}

abort_no_frame <- function(blank, family) {
  if (length(blank) == 0L) complete_totals(c(rows = 0), family)
  abort_input(
    "No rows are left to fit: ", ticked(blank), " is missing in every row. Name the other ",
    "variables in the formula, or check the `na` of the source."
  )
}

# What a chunk store needs to make the model frame of a chunk. Its terms have `predvars` that take
# each row alone. The `doubtful` expressions need a trial of that, and the `coded` columns are used
# only as they are.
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
    terms = terms, predvars = predvars, unused = unused, extras = extras, clusters = groups,
    doubtful = doubtful, na_action = na_action,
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

# `chunks(operation, merge, ...)` runs an operation on the chunk stores, and merges their answers.
source_task <- function(workers, prototype, contrasts, family) {
  design <- term_design(prototype, contrasts)
  family <- portable_family(family)
  chunks <- function(operation, merge, ...) combine_answers(workers$run(operation, ...), merge)
  found <- chunks("prepare_chunks", merge_totals, prototype, design$contrasts, family)
  design$rows <- as_count(found$sums[["rows"]])
  list(
    design = with_scaling(design, found$scaling), family = family, threads = workers$threads,
    totals = complete_totals(found$sums, family), check_data = function() workers$run("check_chunks"),
    chunks = chunks
  )
}

# What a chunk store needs to know of a task. With `working`, the response is the working residuals
# of another such model, which has `previous` and `coefficients` too.
sweep_model <- function(task) {
  model <- list(
    family = task$family, ids = task$design$ids, scaling = task$design$scaling,
    working = task[["working"]]
  )
  # A native family needs its object only to name itself in errors, which came before any sweep.
  if (task$family$native) model$family$object <- task$family$object[c("family", "linkfun")]
  model
}

add_sums <- function(a, b) (a %||% 0) + b

foreign_source_totals <- function(task, result) {
  task$chunks(
    "foreign_chunks", add_sums, sweep_model(task), result$coefficients, task$totals$null_mean
  )
}
