# Fitting a source: spool it, settle what all its pieces must share, and give the engine a task
# whose sweeps run over the spools.

combine_answers <- function(answers, merge) Reduce(merge, Filter(Negate(is.null), answers), NULL)

# `clusters` is a one-sided formula, or NULL. Unless it is for `vcov`, it names its `argument`.
with_source_model <- function(call, formula, source, env, family, contrasts, control, fit,
                              clusters = NULL) {
  formula <- as_model_formula(formula, env)
  na_action <- find_na_action(as.list(call), NULL, env)
  team <- local_team(source, control)
  found <- source_model(team, call, formula, na_action, family, contrasts, clusters)
  warn_about_response(found$task$totals, family)
  found$task$progress <- team$progress
  if (source$kind == "cache") {
    found$model$cache <- list(source = source, na_action = pruned_function(na_action))
  }
  fit(found$model, found$task)
}

# Reads the wanted columns. Each has one type in all the text, so if a cell shows that type only
# after others were read as another, the text is read again.
read_source <- function(team, wanted) {
  show_progress(team$progress, "Reading")
  census <- combine_answers(team$read(wanted), merge_censuses)
  if (is.null(census)) abort_input("No rows are left to fit: ", team$label, " has none.")
  late <- late_types(census)
  if (length(late) == 0L) {
    return(census)
  }
  wanted$types <- c(late, wanted$types)
  again <- suppressWarnings(suppressMessages(team$read(wanted)))
  again <- combine_answers(again, merge_censuses)
  if (!identical(again$rows, census$rows)) {
    abort_input("The data changed while they were being read. Fit again when they are complete.")
  }
  again
}

# The `model` for new_fit(), and its `task`.
source_model <- function(team, call, formula, na_action, family, contrasts, clusters = NULL) {
  extras <- frame_extras(as.list(call))
  groups <- if (!is.null(clusters)) group_terms(clusters, "vcov")$variables
  wanted <- wanted_by(formula, extras, groups)
  census <- read_source(team, wanted)
  schema <- source_schema(census, wanted)
  argument <- attr(clusters, "argument") %||% "vcov"
  if (argument == "folds") formula <- without_folds(formula, schema, clusters[[2L]])
  model <- piece_model(team, formula, extras, groups, schema, na_action, census)
  model$clusters_for <- argument
  model$identifiers <- intersect(c(wanted$factors, as.character(groups)), names(schema))

  merged <- function(samples) combine_answers(samples, function(a, b) merge_samples(a, b, model))
  guests <- if (length(model$doubtful) > 0L) merged(team$run("spool_guests", schema, model))
  found <- team$run("spool_frames", schema, model, guests)
  part <- function(name) lapply(found, `[[`, name)
  summary <- combine_answers(part("summary"), merge_frame_summaries)
  if (is.null(summary)) abort_no_frame(Reduce(intersect, part("blank")), family)
  prototype <- frame_prototype(
    summary, merged(part("samples")), model, schema, environment(formula)
  )
  tell_twin_labels(prototype, census)
  terms <- attr(prototype, "terms")
  environment(terms) <- environment(formula)
  given <- frame_response(prototype)
  list(
    task = source_task(team, prototype, contrasts, family),
    model = list(
      call = call, formula = formula, frame = prototype, terms = terms, given = given,
      has_offset = !is.null(given$offset), omitted = sum(unlist(part("omitted"))),
      types = column_types(schema, terms), columns = census$available,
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

# What a spool needs to make the model frame of a piece. Its terms have `predvars` that take each
# row alone. The `doubtful` expressions need a trial of that, and the `coded` columns are used only
# as they are.
piece_model <- function(team, formula, extras, groups, schema, na_action, census) {
  columns <- names(schema)
  terms <- formula_terms(formula, as_rows(schema, integer()))
  variables <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1L]
  extras <- Filter(Negate(is.null), extras)
  expressions <- c(variables, extras, groups)
  for (expression in expressions) check_uses_columns(expression, columns, census)
  env <- portable_environment(environment(formula), expressions, columns)
  if (identical(get0("relevel", env), relevel)) env$relevel <- relevel_in_piece

  fix <- function(x) lapply(x, with_fixed_bases, team, schema, env)
  variables <- fix(variables)
  extras <- fix(extras)
  expressions <- c(variables, extras, groups)
  doubtful <- Filter(function(expression) !is_row_wise(expression, columns, env), expressions)
  names(doubtful) <- vapply(doubtful, deparse1, "")
  if (!is.null(extras$subset)) extras$subset <- as.call(list(logical_subset, extras$subset))

  predvars <- as.call(c(quote(list), variables))
  idle <- idle_variables(terms)
  idle <- idle[!vapply(schema[names_in(variables[idle])], is.numeric, NA)]
  variables[idle] <- lapply(variables[idle], function(x) as.call(list(missing_marks, x)))
  attr(terms, "predvars") <- as.call(c(quote(list), variables))
  environment(terms) <- env
  computed <- names_in(c(Filter(is.call, expressions), extras))
  list(
    terms = terms, predvars = predvars, idle = idle, extras = extras, clusters = groups,
    doubtful = doubtful, na_action = na_action,
    coded = if (!is_own_na_action(na_action)) setdiff(columns, computed)
  )
}

# A worker has neither the caller's variables nor its attached packages.
portable_environment <- function(env, expressions, columns) {
  used <- free_names(as.call(c(quote(list), expressions)), columns)
  pruned_environment(env %||% globalenv(), used, portable = TRUE)
}

check_uses_columns <- function(expression, columns, census) {
  if (!any(all.vars(expression) %in% columns)) {
    abort_input(
      ticked(deparse1(expression)), " uses no column of ", census$label, ", which has ",
      toString(ticked(census$available), width = 400), ". With a source, every variable, weight, ",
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

# `pieces(operation, merge, ...)` runs an operation on the spools, and merges their answers.
source_task <- function(team, prototype, contrasts, family) {
  design <- term_design(prototype, contrasts)
  family <- portable_family(family)
  pieces <- function(operation, merge, ...) combine_answers(team$run(operation, ...), merge)
  found <- pieces("prepare_pieces", merge_totals, prototype, design$contrasts, family)
  design$rows <- as_count(found$sums[["rows"]])
  list(
    design = with_scaling(design, found$scaling), family = family, threads = team$threads,
    totals = complete_totals(found$sums, family), check_data = function() team$run("check_pieces"),
    pieces = pieces
  )
}

# What a spool needs to know of a task. With `working`, the response is the working residuals of
# another such model, which has `previous` and `coefficients` too.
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
  task$pieces(
    "foreign_pieces", add_sums, sweep_model(task), result$coefficients, task$totals$null_mean
  )
}
