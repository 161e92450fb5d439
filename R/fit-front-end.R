# What the functions that take a formula share: from their arguments to a model and its task.

# `estimate(model, task)` makes the fit. `formula` and `data` may be the caller's missing arguments.
fit_formula <- function(call, env, formula, data, family, contrasts, control, method, start, keep,
                        absorb, vcov, estimate) {
  check_formula(!missing(formula))
  force(keep)
  if (missing(data)) data <- environment(formula) %||% env
  data <- checked_data(data, "data")
  clusters <- if (!is.null(vcov)) cluster_values(vcov, data, environment(formula) %||% env)
  # Whatever makes the frame again finds the absorbed variables in the call.
  if ("absorb" %in% names(call)) call$absorb <- absorb
  if (!is.null(absorb)) {
    check_absorbable(absorb, data, control, keep)
    formula <- dot_without(as_model_formula(formula, env), data, all.vars(absorb))
  }
  if (identical(method, "model.frame")) {
    return(model_frame(call, formula, data, env, resolve_threads(control$threads)))
  }
  fit_model <- function(model, task) {
    if (!is.null(absorb)) {
      task <- absorbing(task, model$frame, absorb)
      model$design <- task$design
    }
    finish <- if (is.null(vcov)) identity else robust_finisher(vcov, model, task)
    start <- check_start(start, task$design, model$given)
    fit <- estimate(c(model, list(start = start, keep = keep)), task)
    if (anyNA(fit$coefficients) || !is.null(absorb)) check_fit_rank(fit, model, task, control)
    finish(if (is.null(absorb)) fit else as_absorbed_fit(fit, task))
  }
  # With robust errors, a Poisson model of amounts is a pseudo-likelihood.
  if (!is.null(vcov)) family$takes_amounts <- TRUE
  with_syntax_hints(
    formula, data, env,
    with_model(call, formula, data, env, family, contrasts, control, fit_model, clusters)
  )
}

checked_data <- function(data, name) {
  if (is.character(data) && is.null(dim(data))) {
    abort_input(ticked(name), " is text. To read a file or a folder, give `file_source(path)`.")
  }
  as_data(data)
}

check_formula <- function(given) check_argument(given, "formula", "given, as in `y ~ x`")

kept_parts <- function(model, x, y) {
  list(model = check_flag(model, "model"), x = check_flag(x, "x"), y = check_flag(y, "y"))
}

is_own_method <- function(method) {
  if (is.function(method)) {
    return(identical(method, fastglm_fit) || identical(method, refit_method))
  }
  check_argument(is_string(method), "method", "a string or a function")
  method %in% c("fastglm_fit", "glm.fit", "model.frame")
}

# Calls fit(model, task) for data in memory or in a source. `model` is what new_fit() needs.
with_model <- function(call, formula, data, env, family, contrasts, control, fit, clusters = NULL) {
  if (is_source(data)) {
    return(with_source_model(call, formula, data, env, family, contrasts, control, fit, clusters))
  }
  threads <- resolve_threads(control$threads)
  scanned <- scanned_frame(call, formula, data, env, threads, clusters)
  frame <- scanned$frame
  given <- frame_response(frame)
  if (.row_names_info(frame, 2L) == 0L) complete_totals(c(rows = 0), family)
  design <- term_design(frame, contrasts)
  model <- list(
    call = call, formula = formula, data = data, frame = frame, terms = attr(frame, "terms"),
    design = design, given = given, has_offset = !is.null(given$offset),
    omitted = length(attr(frame, "na.action")), checksums = scanned$checksums,
    borrowed = scanned$borrowed, clusters = scanned$beside
  )
  # The task is only made if it is used.
  fit(model, frame_task(frame, design, given, family, threads))
}

frame_task <- function(frame, design, given, family, threads) {
  response <- prepare_response(
    given, family, attr(frame, "names")[[1L]], frame_row_names(frame), design
  )
  task <- new_task(design, response, family, threads)
  task$check_data <- function() check_predictors(frame, attr(frame, "terms"), response)
  warn_about_response(task$totals, family)
  task
}
