single_term_tests <- c("none", "Rao", "LRT", "Chisq", "F")

#' @export
drop1.fastirls <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"),
                           k = 2, ...) {
  warn_unused(...)("drop1()")
  if (is_wald(test)) {
    check_argument(!isTRUE(scale > 0), "scale", "left out with `test = \"Wald\"`")
    return(wald_deletions(object, scope, TRUE))
  }
  test <- check_choice(test, single_term_tests, "test")
  if (is_firth(object)) {
    check_penalised_test(object, "drop1()", test, !missing(k) || !missing(scale))
    return(penalised_deletions(object, scope))
  }
  single_term_deletions(object, scope, TRUE, scale, test, k)
}

#' @rdname fastirls-outcomes
#' @export
drop1.fastirls_joint <- function(object, scope, test = c("none", "Chisq"), k = 2, ...,
                                 model = c("full", "count", "zero")) {
  warn_unused(...)("drop1()", c("scale", "trace", "sorted"))
  if (identical(test, "LRT")) test <- "Chisq"
  model <- zeros_part(model)
  check_argument(model == "full" || is_two_part(object), "model", "left out for this model")
  parts <- if (model == "full") TRUE else model
  if (is_wald(test)) {
    return(wald_deletions(object, scope, parts))
  }
  test <- check_choice(test, c("none", "Chisq"), "test")
  table <- single_term_deletions(object, scope, parts, 0, test, k)
  table$Deviance <- NULL
  table
}

single_term_deletions <- function(fit, scope, parts, scale, test, k) {
  check_refittable(fit, "drop1()")
  scope <- terms_to_drop(fit, scope, parts)
  task <- fit_task(fit)
  progress <- engine_of(fit)$control$progress
  changed <- lapply_with_progress(scope, "Dropping term", progress, function(label) {
    smaller <- refit_without(fit, task, label, parts, keep_rows = test == "Rao")
    changed_model(fit, smaller, rao_score(task$design, smaller[["rows"]], task$threads))
  })
  own <- c(fit_size(fit), NA, -2 * as.double(logLik(fit)))
  single_term_table(fit, c(list(own), changed), scope, -1, task$design$rows, scale, test, k)
}

# By default, the terms that are in no interaction of any of the `parts`.
terms_to_drop <- function(fit, scope, parts) {
  all <- term_labels(fit, parts)
  each_part <- function(f) unique(unlist(lapply(part_terms(fit)[parts], f)))
  if (missing(scope)) {
    margins <- function(x) spelled_as_in(x, fit)[!attr(x, "term.labels") %in% drop.scope(x)]
    return(setdiff(all, each_part(margins)))
  }
  if (!is.character(scope)) {
    scope <- each_part(function(x) spelled_as_in(terms(updated_formula(x, scope)), fit))
  }
  for (k in which(!scope %in% all)) {
    label <- tryCatch(spelled_as_in(terms(reformulate(scope[[k]])), fit), error = function(e) NULL)
    if (!isTRUE(label %in% all)) {
      abort_input(
        "scope is not a subset of term labels: the model has no ", ticked(scope[[k]]), ". Its ",
        "terms are ", toString(all, width = 400), "."
      )
    }
    scope[[k]] <- label
  }
  scope
}

changed_model <- function(fit, result, score) {
  c(result$rank, result$deviance, score, refitted_misfit(fit, result))
}

#' @export
add1.fastirls <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"),
                          x = NULL, k = 2, ...) {
  warn_unused(...)("add1()")
  check_testable(object, "add1()")
  refuse_absorbed(object, "add1(), unlike update() and anova(),")
  test <- check_choice(test, single_term_tests, "test")
  check_argument(
    !missing(scope) && !is.null(scope), "scope", "a formula, or the labels of the terms to add"
  )
  with_syntax_hints(scope, object[["data"]], environment(object$terms), NULL)
  upper <- if (!is.character(scope)) updated_formula(object, scope)
  if (!is.null(upper)) scope <- add.scope(object, upper)
  if (length(scope) == 0L) {
    abort_input("no terms in scope for adding to object. Give a wider `scope`.")
  }
  widened <- function(labels) {
    terms(updated_formula(object, with_labels(".", labels, c(formula(object), upper))))
  }
  widest <- widened(scope)
  if (!is.null(x)) need_rows(object, "add1() with `x`")
  task <- if (is.null(x)) widened_task(object, widest) else task_with(object, matrix_design(x))
  task_of <- function(label) with_added_term(object, task, widest, widened(label))
  if (is_firth(object)) {
    check_penalised_test(object, "add1()", test, !missing(k) || !missing(scale))
    return(penalised_additions(object, task_of, scope))
  }
  control <- engine_of(object)$control

  current <- refit(task_of(NULL), control, keep_rows = test == "Rao")
  if (is.null(x) && !task$is_fitted_data) check_same_model(object, task, current)
  changed <- lapply_with_progress(scope, "Adding term", control$progress, function(label) {
    wider <- task_of(label)
    score <- rao_score(wider$design, current[["rows"]], task$threads)
    changed_model(object, refit(wider, control), score)
  })
  models <- c(list(changed_model(object, current, NA)), changed)
  single_term_table(object, models, scope, 1, task$design$rows, scale, test, k)
}

# nnet's method would refit by its own optimiser.
#' @export
add1.fastirls_joint <- function(object, scope, ...) {
  if (!missing(scope) && inherits(scope, "formula")) {
    present <- with_labels("1", term_labels(object), part_terms(object))
    upper <- updated_formula(present, call("~", right_side(scope)))
    scope <- bracketed_labels(add.scope(present, upper), list(upper))
  }
  if (any(list(...)[["test"]] != "none")) warn_model_variance(object, "This test")
  check_same_call(object)
  utils::getS3method("add1", "default")(object, scope, ...)
}

# The wider models come from the fit's call, which must still give this fit.
check_same_call <- function(fit) {
  call <- update(fit, . ~ ., evaluate = FALSE)
  again <- suppressMessages(suppressWarnings(eval(call, environment(formula(fit)))))
  gap <- fit_size(again)[["deviance"]] - fit_size(fit)[["deviance"]]
  if (isTRUE(abs(gap) > 1e-3)) abort_changed(NULL, "Refit it before adding terms.")
}

# The task of the fit's `terms` with one more, or with none, from that of the `widest`. One term can
# change how another is coded, as `a` does `a:b`, and then the model is coded anew.
with_added_term <- function(fit, task, widest, terms) {
  narrowed <- with_terms(task, c(0L, match(term_keys(terms), term_keys(widest))))
  own <- if (!is.null(task[["frame"]])) term_design(part_frame(task$frame, terms), fit$contrasts)
  if (is.null(own) || length(own$names) == length(narrowed$design$names)) {
    return(narrowed)
  }
  if (is_cached(fit)) {
    abort_input(
      "A term of `scope` changes how another is coded. On a cache, fit each wider model and ",
      "compare it with anova()."
    )
  }
  replace(task, "design", list(own))
}

# With all the fit's rows, the current model must fit as it did.
check_same_model <- function(fit, task, current) {
  rows <- engine_of(fit)$rows
  comparable <- fit$converged && task$design$rows == rows
  tolerance <- max(1e-5, 100 * engine_of(fit)$control$epsilon) * (fit$deviance + 0.1)
  if (task$design$rows > rows || (comparable && abs(current$deviance - fit$deviance) > tolerance)) {
    abort_changed(NULL, "Refit it before adding terms.")
  }
}

widened_task <- function(fit, terms) {
  task <- if (is_cached(fit)) {
    c(cached_task(fit, terms, parent.frame()), is_fitted_data = FALSE)
  } else {
    task_from_data(fit, terms)
  }
  if (task$design$rows < engine_of(fit)$rows) {
    warning(
      "using the ", task$design$rows, "/", engine_of(fit)$rows, " rows from a combined fit",
      call. = FALSE
    )
  }
  task
}

task_from_data <- function(fit, terms) {
  # Data that have changed may only have been sorted, which add1() then checks.
  columns <- all.vars(terms)
  data <- fitted_data(fit, columns)$data
  if (!all(setdiff(columns, all.vars(fit$terms)) %in% names(data))) data <- NULL
  frame <- frame_by_call(fit$call, terms, fit_threads(fit), data)
  task <- task_with(
    fit, term_design(frame, fit$contrasts), frame_response(frame)[c("y", "weights", "offset")]
  )
  c(task, list(frame = frame, is_fitted_data = !is.null(data)))
}

# `models` are from changed_model(), the current one first. `direction` is 1 if terms are added and
# -1 if they are dropped.
single_term_table <- function(fit, models, labels, direction, rows, scale, test, k) {
  if (test != "none") warn_model_variance(fit, "This test")
  models <- unname(do.call(rbind, models))
  rank <- models[, 1L]
  deviance <- models[, 2L]
  known_scale <- isTRUE(scale > 0)
  dispersion <- if (inherits(fit, "glm")) fit_dispersion(fit, if (known_scale) scale)$value else 1
  # Minus twice the log-likelihood, up to a constant.
  is_exact <- nrow(models) > 1L && !anyNA(models[, 4L]) && !known_scale
  misfit <- if (is_exact) {
    models[, 4L]
  } else if (identical(fit$family$family, "gaussian") && !known_scale) {
    rows * log(deviance)
  } else {
    deviance / dispersion
  }
  change <- function(x) c(NA, x[-1L] - x[[1L]])
  df <- direction * change(rank)
  aic <- extractAIC(fit, k = k)[[2L]] + c(0, change(misfit + k * rank)[-1L])
  table <- data.frame(Df = df, Deviance = deviance, AIC = aic, row.names = c("<none>", labels))
  if (all(is.na(aic))) table$AIC <- NULL

  tested_df <- replace(df, which(df <= 0), NA)
  if (test == "F") {
    if (fit$family$family %in% c("binomial", "poisson")) {
      quoted <- if (direction < 0) "'"
      warning(
        "F test assumes ", quoted, "quasi", fit$family$family, quoted, " family", call. = FALSE
      )
    }
    # The larger model of each pair estimates the dispersion.
    larger_df <- fit$df.residual - if (direction > 0) df else 0
    larger_deviance <- if (direction > 0) deviance else deviance[[1L]]
    table$`F value` <- pmax(-direction * change(deviance), 0) / tested_df /
      (larger_deviance / larger_df)
    table$`Pr(>F)` <- pf(table$`F value`, tested_df, larger_df, lower.tail = FALSE)
  } else if (test != "none") {
    statistic <- pmax(
      if (test == "Rao") models[, 3L] / dispersion else -direction * change(misfit), 0
    )
    is_unscaled <- isTRUE(dispersion == 1) || (is_exact && test != "Rao")
    headers <- if (test == "Rao") c("Rao score", "scaled Rao sc.") else c("LRT", "scaled dev.")
    table[[headers[[if (is_unscaled) 1L else 2L]]]] <- statistic
    table$`Pr(>Chi)` <- pchisq(statistic, tested_df, lower.tail = FALSE)
  }
  heading <- c(
    paste("Single term", if (direction > 0) "additions" else "deletions"), "\nModel:",
    deparse(formula(fit)), if (known_scale) paste("\nscale: ", format(scale), "\n")
  )
  structure(table, heading = heading, class = c("anova", "data.frame"))
}
