# Fitting a source: spool it, settle what all its pieces must share, and give the engine a task
# whose sweeps run over the spools.

combine_answers <- function(answers, merge) Reduce(merge, Filter(Negate(is.null), answers), NULL)

with_source_model <- function(call, formula, source, env, family, contrasts, control, fit) {
  formula <- as_model_formula(formula, env)
  arguments <- as.list(call)
  extras <- frame_extras(arguments)
  variables <- all.vars(as.call(c(quote(list), formula, extras)))
  progress <- new_progress(control$progress)
  team <- new_team(source, control, progress)
  on.exit({
    team$close()
    close_progress(progress)
  })

  show_progress(progress, "Reading")
  wanted <- list(variables = setdiff(variables, "."), all = "." %in% variables)
  census <- combine_answers(team$read(wanted), merge_censuses)
  if (is.null(census)) abort_input("No rows are left to fit: ", format(source), " has none.")
  schema <- source_schema(census, team, formula)
  # A code such as 01 loses its spelling where a whole block of a file looked like numbers.
  misread <- vapply(census$columns, `[[`, NA, "converted") & vapply(schema, is.character, NA)
  if (any(misread)) suppressMessages(team$read(c(wanted, list(text = names(schema)[misread]))))

  model <- piece_model(formula, extras, schema, find_na_action(arguments, NULL, env), census)
  merged <- function(samples) combine_answers(samples, function(a, b) merge_samples(a, b, model))
  guests <- if (length(model$doubtful) > 0L) merged(team$run("guests", schema, model))
  found <- team$run("frame", schema, model, guests)
  samples <- merged(lapply(found, `[[`, "samples"))
  summary <- combine_answers(lapply(found, `[[`, "summary"), merge_frame_summaries)
  if (!isTRUE(summary$rows > 0)) complete_totals(c(rows = 0), family)
  prototype <- frame_prototype(summary, samples, environment(formula))
  task <- source_task(team, prototype, contrasts, family, resolve_threads(control$threads))
  task$progress <- progress
  warn_about_response(task$totals, family)

  terms <- attr(prototype, "terms")
  environment(terms) <- environment(formula)
  given <- frame_response(prototype)
  fit(list(
    call = call, formula = formula, frame = prototype, terms = terms, given = given,
    has_offset = !is.null(given$offset), omitted = sum(vapply(found, `[[`, 0, "omitted")),
    columns = names(schema)
  ), task)
}

source_schema <- function(census, team, formula) {
  as_factor <- factor_arguments(formula)
  doubtful <- names(Filter(needs_inspection, census$columns))
  inspections <- if (length(doubtful) > 0L) {
    combine_answers(team$run("inspect", doubtful), merge_inspections)
  }
  Map(names(census$columns), census$columns, f = function(name, column) {
    decide_column(name, column, inspections[[name]], name %in% as_factor)
  })
}

# The columns that an expression gives straight to factor() or the like.
factor_arguments <- function(expression) {
  if (!is.call(expression)) {
    return(NULL)
  }
  makes_factor <- function_name(expression) %in% c("factor", "as.factor", "ordered", "as.character")
  own <- if (makes_factor && length(expression) > 1L && is.name(expression[[2L]])) {
    as.character(expression[[2L]])
  }
  c(own, unlist(lapply(Filter(is.call, as.list(expression)), factor_arguments)))
}

# What a spool needs to make the model frame of a piece.
piece_model <- function(formula, extras, schema, na_action, census) {
  columns <- names(schema)
  terms <- with_input_errors(terms(formula, data = schema), "`formula` is not valid")
  expressions <- c(as.list(attr(terms, "variables"))[-1L], Filter(Negate(is.null), extras))
  env <- environment(formula) %||% globalenv()
  for (expression in expressions) check_uses_columns(expression, columns, census)
  doubtful <- Filter(function(expression) !is_row_wise(expression, columns, env), expressions)
  names(doubtful) <- vapply(doubtful, deparse1, "")
  # A worker has neither the caller's variables nor its attached packages.
  used <- free_names(as.call(c(quote(list), expressions)), columns)
  portable <- pruned_environment(env, used, portable = TRUE)
  if (identical(get0("relevel", portable), relevel)) portable$relevel <- relevel_in_piece
  environment(terms) <- portable
  if (!is.null(extras$subset)) extras$subset <- as.call(list(logical_subset, extras$subset))
  list(terms = terms, extras = extras, doubtful = doubtful, na_action = na_action)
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

source_task <- function(team, prototype, contrasts, family, threads) {
  design <- term_design(prototype, contrasts)
  family$object[] <- lapply(family$object, pruned_function, portable = TRUE)
  found <- combine_answers(team$run("total", prototype, design$contrasts, family), merge_totals)
  list(
    design = with_scaling(design, found$scaling), family = family, threads = threads,
    totals = complete_totals(found$sums, family), check_data = function() team$run("check"),
    pieces = function(operation, ...) {
      combine_answers(
        team$run(operation, ...),
        if (operation == "sweep") merge_sums else function(a, b) (a %||% 0) + b
      )
    }
  )
}

foreign_source_totals <- function(task, result) {
  task$pieces("foreign", task$family, result$coefficients, task$totals$null_mean)
}
