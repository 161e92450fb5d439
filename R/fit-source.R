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
  profile <- combine_answers(team$read(wanted), merge_profiles)
  if (is.null(profile)) complete_totals(c(rows = 0), family)
  schema <- source_schema(profile, team, formula)
  model <- piece_model(formula, extras, schema, find_na_action(arguments, NULL, env))
  summary <- combine_answers(team$run("frame", schema, model), merge_frame_summaries)
  if (summary$rows == 0) complete_totals(c(rows = 0), family)
  prototype <- frame_prototype(summary, schema)
  task <- source_task(team, prototype, contrasts, family)
  task$progress <- progress
  warn_about_response(task$totals, family)

  terms <- attr(prototype, "terms")
  environment(terms) <- environment(formula)
  given <- frame_response(prototype)
  fit(list(
    call = call, formula = formula, frame = prototype, terms = terms, given = given,
    has_offset = !is.null(given$offset), omitted = summary$omitted, columns = names(schema)
  ), task)
}

source_schema <- function(profile, team, formula) {
  as_factor <- factor_arguments(formula)
  Map(names(profile$columns), profile$columns, f = function(name, column) {
    inspect <- function() combine_answers(team$run("inspect", name), merge_inspections)
    decide_column(name, column, inspect, name %in% as_factor)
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
piece_model <- function(formula, extras, schema, na_action) {
  columns <- names(schema)
  terms <- with_input_errors(terms(formula, data = schema), "`formula` is not valid")
  expressions <- c(as.list(attr(terms, "variables"))[-1L], Filter(Negate(is.null), extras))
  env <- environment(formula) %||% globalenv()
  doubtful <- doubtful_expressions(expressions, columns, env)
  environment(terms) <- portable_environment(expressions, columns, env)
  if (!is.null(extras$subset)) extras$subset <- as.call(list(logical_subset, extras$subset))
  list(terms = terms, extras = extras, doubtful = doubtful, na_action = na_action)
}

logical_subset <- function(chosen) {
  check_argument(is.logical(chosen), "subset", "a logical condition when the data are a source")
  chosen
}

# Only what the expressions use, from wherever it is, since a worker has neither the caller's
# variables nor its attached packages.
portable_environment <- function(expressions, columns, env) {
  portable <- new.env(parent = globalenv())
  gather <- function(names, env) {
    for (name in setdiff(names, c(names(portable), ""))) {
      value <- tryCatch(get0(name, env), error = function(e) NULL)
      if (is.null(value) || identical(value, get0(name, baseenv()))) next
      portable[[name]] <- pruned_function(value)
      if (is.function(value) && identical(environment(value), globalenv())) {
        environment(portable[[name]]) <- portable
        gather(setdiff(all.names(body(value)), names(formals(value))), globalenv())
      }
    }
  }
  gather(setdiff(all.names(as.call(c(quote(list), expressions))), columns), env)
  if (identical(portable$relevel, relevel)) portable$relevel <- relevel_in_piece
  portable
}

source_task <- function(team, prototype, contrasts, family) {
  design <- term_design(prototype, contrasts)
  family$object[] <- lapply(family$object, pruned_function)
  found <- combine_answers(team$run("total", prototype, design$contrasts, family), merge_totals)
  list(
    design = with_scaling(design, found$scaling), family = family, threads = resolve_threads(),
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
