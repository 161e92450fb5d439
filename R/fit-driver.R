# The one way from a fitting function's arguments to a model and its task, in memory or on a source.

# What a fitting function asks for. `fitter` is its name in the table of features. `formula` and
# `data` may be its missing arguments. The others are named:
# - `family`, from describe_family() or outcome_family(); `contrasts`; and `control`;
# - if it has them, `keep` from kept_parts(), `start`, `method`, `absorb` and `vcov`;
# - `groups`, which go beside the rows: vectors, or for a source a one-sided formula;
# - `drops_rows`, if even a result from memory keeps no rows, and so needs its level weights now;
# - `settle(setup, data)`, which completes the setup once the data's columns are known.
model_setup <- function(fitter, call, env, formula, data, ...) {
  check_formula(!missing(formula))
  if (missing(data)) data <- environment(formula) %||% env
  data <- checked_data(data, "data")
  list(fitter = fitter, call = call, env = env, formula = formula, data = data, ...)
}

# Returns estimate(model, task). The `model` is the setup with the `frame` and its `terms`. With
# `vcov` it has `robust`, from robust_estimator().
fit_model <- function(setup, estimate) {
  data <- setup$data
  absorb <- setup$absorb
  if (!is.null(absorb)) {
    absorb <- setup$absorb <- with_slopes_marked(absorb, data, setup$env)
  }
  vcov <- setup$vcov
  if (is_source(data) || !is.null(absorb) || !is.null(vcov)) {
    check_features(setup$fitter, list(
      source = is_source(data), absorb = absorb, vcov = vcov,
      slopes = asks_to_absorb_slopes(absorb), solver = setup$control$solver != "auto",
      leverages = is_string(vcov) && vcov %in% c("HC2", "HC3"),
      terms = !is.null(absorb) && length(group_terms(absorb, "absorb")$terms) > 1L
    ))
  }
  if (!is.null(vcov)) {
    setup$groups <- cluster_values(vcov, data, environment(setup$formula) %||% setup$env)
    # With robust errors, a Poisson model of amounts is a pseudo-likelihood.
    setup$family$takes_amounts <- TRUE
  }
  # Whatever makes the frame again finds the absorbed variables in the call.
  if ("absorb" %in% names(setup$call)) setup$call$absorb <- absorb
  if (!is.null(absorb)) {
    check_argument(!isTRUE(setup$keep$x), "x", "FALSE with `absorb`: the effects have no columns")
  }
  if (identical(setup$method, "model.frame")) {
    threads <- resolve_threads(setup$control$threads)
    return(model_frame(setup$call, settled(setup, data)$formula, data, setup$env, threads))
  }
  with_task <- function(model, task) {
    if (!is.null(absorb)) {
      task <- if (is_source(data)) {
        absorbing_source(task, absorb)
      } else {
        absorbing(task, model$frame, absorb)
      }
      model$design <- task$design
    }
    if (!is.null(vcov)) model$robust <- robust_estimator(vcov, model, task)
    fit <- estimate(model, task)
    if (is_source(data) || isTRUE(setup$drops_rows)) with_level_weights(fit, task) else fit
  }
  with_rows <- if (is_source(data)) with_source_model else with_frame_model
  with_syntax_hints(setup$formula, data, setup$env, with_rows(setup, with_task))
}

# The same for a GLM, whose `estimate` ends in new_fit().
fit_glm <- function(setup, estimate) {
  fit_model(setup, function(model, task) {
    model$given <- frame_response(model$frame)
    model$has_offset <- !is.null(model$given$offset)
    model["start"] <- list(check_start(model$start, task$design, model$given))
    fit <- estimate(model, task)
    has_effects <- !is.null(model$absorb)
    if (anyNA(fit$coefficients) || has_effects) check_fit_rank(fit, model, task, model$control)
    if (has_effects) fit <- as_absorbed_fit(fit, task)
    if (has_effects) tell_of_short_groups(fit, task$totals)
    if (is.null(model$vcov)) fit else with_robust_errors(fit, model, task)
  })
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

with_frame_model <- function(setup, estimate) {
  setup <- settled(setup, setup$data)
  threads <- resolve_threads(setup$control$threads)
  scanned <- scanned_frame(setup$call, setup$formula, setup$data, setup$env, threads, setup$groups)
  frame <- scanned$frame
  check_has_response(attr(frame, "terms"))
  if (.row_names_info(frame, 2L) == 0L) complete_totals(c(rows = 0), setup$family)
  design <- model_design(setup$family, frame, setup$contrasts)
  model <- c(setup, list(
    frame = frame, terms = attr(frame, "terms"), design = design,
    omitted = length(attr(frame, "na.action")), checksums = scanned$checksums,
    borrowed = scanned$borrowed, clusters = scanned$beside
  ))
  # The task is only made if it is used.
  estimate(model, frame_task(frame, design, setup$family, threads))
}

# Runs the engine for a user's own fit, with tracing, progress and warnings.
run_fit <- function(task, control, start = NULL, ..., has_firth = TRUE) {
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  settings <- engine_control(control, iteration_reporter(control$trace, progress), ...)
  settings$parts <- c(given_parts(task), fixed_parts(control, settings$estimator == "firth"))
  result <- run_engine(task, settings, start, keep_rows = is.null(task[["chunks"]]))
  close_progress(progress)
  names(result$coefficients) <- settings$parts$names
  result$separation <- named_separation(result, task, control)
  # Firth's estimates are finite, however extreme their means.
  extreme <- if (settings$estimator != "firth") extreme_means(result$statistics, task$family$object)
  if (!is.null(result$lower)) result$lower <- with_starting_eta(result$lower, task)
  warn_about_fit(result, extreme, has_firth)
  warn_about_far_rows(result, task$family$object)
  warn_about_capped_deviance(result)
  result
}
