# Running the engine for a path, and the object that results. CONTRIBUTING.md has its format.

# `settings` is from path_settings(), with the `labels` of the terms, their `margins` and the
# `folds`.
run_path <- function(task, settings, call) {
  penalty <- describe_penalty(task$design, settings)
  is_multi <- is_multinomial(task$family$object)
  if (is_multi) {
    penalty$classes <- settings$scoring$classes <- length(task$classes)
    penalty$saturated <- reduce_rows(task, saturated_likelihood, add_sums)
  }
  penalty$keeps_folds <- settings$scoring$is_asked || is_multi
  if (penalty$intercept && is_one_class(task$family, task$totals$null_mean)) {
    abort_input(
      "The response is ", round(task$totals$null_mean), " in every row that is fitted, so the ",
      "intercept has no finite estimate. Check the response and `subset`."
    )
  }
  folds <- settings$folds
  check_scoring(settings$scoring, folds, task)
  task$response$folds <- folds$codes
  weights <- if (!is.null(folds)) fold_weights(task, folds$labels)
  if (is_multi && !is.null(folds)) check_class_folds(task, folds$labels)
  control <- settings$control
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  report <- path_reporter(control$trace, progress, length(weights))
  absorbs <- !is.null(task$design[["absorbed"]])
  result <- if (absorbs) {
    solve_absorbed_path(task, penalty, control, settings$lambda, report)
  } else {
    posed <- if (is_multi) with_class_predictors(task) else task
    solve_path(posed, penalty, control, settings$lambda, length(weights), report)
  }
  close_progress(progress)
  check_path_result(result, task, penalty)
  path <- new_path(result, task, penalty, settings, call)
  if (absorbs) path <- with_path_effects(path, task, result)
  path$engine$classes <- task[["classes"]]
  if (is.null(folds)) {
    return(path)
  }
  held_out <- list(deviances = result$held_out, weights = weights)
  if (absorbs) {
    held_out <- validate_absorbed(task, penalty, settings, path$lambda, report)
  } else if (penalty$keeps_folds) {
    held_out$scores <- reduce_rows(
      task, score_folds, add_each, result$folds, length(path$lambda), settings$scoring
    )
    if (is_multi) held_out$deviances <- held_out$scores$deviances
  }
  with_validation(path, held_out, settings, task$response$row_names)
}

solve_path <- function(task, penalty, control, lambda, folds, report, effects = NULL) {
  result <- explaining_failure(task, engine_path(
    connected(task), engine_control(control), penalty, lambda, folds, report, effects
  ))
  c(result$solutions, result[names(result) != "solutions"])
}

path_reporter <- function(trace, progress, folds) {
  if (trace || !is.null(progress)) {
    function(fold, done, count, deviance) {
      if (trace && fold == 0L) cat("Deviance = ", deviance, " Lambda - ", done, "\n", sep = "")
      stage <- if (fold > 0L) paste("Validating up to fold", fold, "of", folds) else "Path"
      if (!trace) show_progress(progress, stage, ": lambda ", done, " of ", count)
    }
  }
}

check_path_result <- function(result, task, penalty) {
  solved <- length(result$deviance)
  if (solved == 0L && result$diverges) {
    if (all(penalty$factors > 0)) {
      abort_input(
        "The response does not vary, or only as the offset does, so there is no path. Check them, ",
        "and `subset`."
      )
    }
    abort_input(
      "The intercept and the columns that have no penalty fit or separate the response perfectly, ",
      "so there is no path. Check the response, or give those columns a positive `penalty_factor`."
    )
  }
  if (solved < length(result$lambda)) {
    report_family_fault(task)
    problem <- paste0(
      "The fit did not converge at lambda = ", format(result$lambda[[solved + 1L]], digits = 4),
      if (solved > 0L) ", so the path ends before it", ". ",
      if (any(is.finite(task$family$eta_domain))) {
        "Its optimum may be on the boundary of the family's range: choose another link."
      } else {
        "Raise `maxit`; or, if some columns are nearly collinear, keep `lambda` higher."
      }
    )
    if (solved == 0L) abort_input(problem)
    warn("fastirls_convergence", problem)
  }
  if (length(result$constant) == sum(penalty$factors < Inf)) {
    abort_input(
      "No predictor varies among the rows that are fitted",
      if (!is.null(task$design[["absorbed"]])) ", beyond what the absorbed effects explain",
      ". Check the data and `subset`."
    )
  }
  if (length(result$nearly_constant) > 0L) {
    warn(
      "fastirls_limit", "The column ", ticked(task$design$names[result$nearly_constant[[1L]] + 1]),
      " varies so little about its mean that the fit has lost digits. Subtract that mean from it."
    )
  }
  if (result$diverges) {
    warn(
      "fastirls_separation",
      "The columns that have no penalty separate the data, so some of their ",
      "estimates are infinite and those shown are arbitrary. Give them a positive ",
      "`penalty_factor`, and keep `lambda` above zero."
    )
  }
}

new_path <- function(result, task, penalty, settings, call) {
  solved <- seq_along(result$deviance)
  assign <- task$design$assign
  family <- pruned_family(settings$family$object)
  column <- (result$column - 1L) %% length(assign) + 1L
  counted <- assign[column] > 0L
  if (penalty$classes > 1L) {
    family <- list(family = "multinomial", link = "logit")
    counted <- counted & !duplicated(column + as.double(length(assign)) * result$solution)
  }
  call[[1L]] <- quote(fastirls::fastglm_path)
  structure(class = "fastirls_path", list(
    lambda = result$lambda[solved],
    df = tabulate(result$solution[counted], length(solved)),
    deviance = result$deviance, null_deviance = result$null_deviance,
    dev_ratio = pmax(1 - result$deviance / result$null_deviance, 0),
    cv = NULL, lambda_min = NULL, lambda_1se = NULL, unconverged = result$lambda[-solved],
    constant = penalty$names[match(result$constant + 1, penalty$first)],
    nobs = as_count(task$totals$rows_with_weight), alpha = settings$alpha,
    grouped = settings$grouped, family = family, call = without_inlined_values(call),
    engine = list(
      format = fit_format, names = task$design$names, assign = assign, labels = settings$labels,
      column = result$column, solution = result$solution,
      value = values_at_limits(result, penalty),
      null_above = result$null_above, control = settings$control, home = package_home
    )
  ))
}

# A change of units has rounded the coefficients that are at a limit.
values_at_limits <- function(result, penalty) {
  value <- result$value
  for (limits in Filter(function(x) any(is.finite(x)), penalty[c("lower", "upper")])) {
    limit <- limits[match(result$column, penalty$first)]
    reached <- which(value / limit > 1 - 1e-14 & limit != 0)
    value[reached] <- limit[reached]
  }
  value
}

# What predictions from a formula need.
with_model_coding <- function(path, model, design) {
  path[c("contrasts", "xlevels", "terms")] <- list(design$contrasts, design$xlevels, model$terms)
  path$engine["time_units"] <- list(time_units(model$frame, model$terms))
  path$engine$omitted <- model$omitted
  for (name in intersect(c("held_out", "folds"), names(path))) {
    path[[name]] <- padded_rows(path[[name]], attr(model$frame, "na.action"))
  }
  columns <- model[["columns"]]
  lengths <- NULL
  if (is.null(columns)) {
    lengths <- data_lengths(design$rows, model$omitted, model$terms, model$data)
    columns <- if (is.list(model$data)) names(model$data)
    model$types <- if (is.list(model$data)) column_types(model$data, model$terms, model$absorb)
  }
  path$engine$types <- model[["types"]]
  if (length(model[["readings"]]) > 0L) path$engine$readings <- model$readings
  path$call$absorb <- model$absorb
  path$data <- model[["data"]]
  path <- without_data(path, columns, lengths)
  path$data <- NULL
  path
}
