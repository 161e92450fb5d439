single_term_tests <- c("none", "Rao", "LRT", "Chisq", "F")

#' @export
drop1.fastirls <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"),
                           k = 2, ...) {
  warn_unused(...)("drop1()")
  check_refittable(object, "drop1()")
  test <- check_choice(test, single_term_tests, "test")
  labels <- attr(object$terms, "term.labels")
  if (missing(scope)) scope <- drop.scope(object)
  if (!is.character(scope)) scope <- attr(terms(update.formula(object, scope)), "term.labels")
  if (!all(scope %in% labels)) {
    abort_input(
      "scope is not a subset of term labels: the model has no ", ticked(setdiff(scope, labels)), "."
    )
  }
  task <- fit_task(object)
  control <- engine_of(object)$control
  changed <- lapply_with_progress(
    match(scope, labels), "Dropping term", control$progress,
    function(id) {
      narrower <- with_terms(task, setdiff(task$design$ids, id))
      smaller <- refit(narrower, control, keep_rows = test == "Rao")
      score <- if (test == "Rao") rao_score(task$design, smaller$rows, task$threads) else NA
      c(smaller$rank, smaller$deviance, score, refitted_misfit(object, narrower, smaller))
    }
  )
  own <- c(object$rank, object$deviance, NA, -2 * as.double(logLik(object)))
  models <- rbind(own, do.call(rbind, changed), deparse.level = 0L)
  single_term_table(object, models, scope, -1, task$design$rows, scale, test, k)
}

#' @export
add1.fastirls <- function(object, scope, scale = 0, test = c("none", "Rao", "LRT", "Chisq", "F"),
                          x = NULL, k = 2, ...) {
  warn_unused(...)("add1()")
  check_refittable(object, "add1()")
  refuse_absorbed(object, "add1(), unlike update() and anova(),")
  test <- check_choice(test, single_term_tests, "test")
  check_argument(
    !missing(scope) && !is.null(scope), "scope", "a formula, or the labels of the terms to add"
  )
  with_syntax_hints(scope, object[["data"]], environment(object$terms), NULL)
  if (!is.character(scope)) scope <- add.scope(object, update.formula(object, scope))
  if (length(scope) == 0L) {
    abort_input("no terms in scope for adding to object. Give a wider `scope`.")
  }
  widest <- terms(update.formula(object, reformulate(c(".", scope))))
  if (!is.null(x)) need_rows(object, "add1() with `x`")
  task <- if (is.null(x)) widened_task(object, widest) else fit_task(object, matrix_design(x))
  keys <- term_keys(widest)
  present <- c(0L, match(term_keys(object$terms), keys))
  control <- engine_of(object)$control

  current <- refit(with_terms(task, present), control, keep_rows = test == "Rao")
  if (is.null(x) && !task$is_fitted_data) check_same_model(object, task, current)
  changed <- lapply_with_progress(scope, "Adding term", control$progress, function(label) {
    wider <- with_terms(task, c(present, match(term_keys(terms(reformulate(label))), keys)))
    larger <- refit(wider, control)
    score <- if (test == "Rao") rao_score(wider$design, current$rows, task$threads) else NA
    c(larger$rank, larger$deviance, score, refitted_misfit(object, wider, larger))
  })
  misfit <- refitted_misfit(object, with_terms(task, present), current)
  models <- rbind(c(current$rank, current$deviance, NA, misfit), do.call(rbind, changed))
  single_term_table(object, models, scope, 1, task$design$rows, scale, test, k)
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

# Names for terms that do not depend on the order of their variables.
term_keys <- function(terms) {
  pattern <- attr(terms, "factors")
  vapply(seq_along(attr(terms, "term.labels")), function(term) {
    paste(sort(rownames(pattern)[pattern[, term] > 0L]), collapse = "\n")
  }, "")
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
  task <- fit_task(
    fit, term_design(frame, fit$contrasts), frame_response(frame)[c("y", "weights", "offset")]
  )
  c(task, is_fitted_data = !is.null(data))
}

# `models` has the rank, deviance, Rao score and refitted_misfit() of the current model and then of
# each changed one. `direction` is 1 if terms are added and -1 if they are dropped.
single_term_table <- function(fit, models, labels, direction, rows, scale, test, k) {
  if (test != "none") warn_model_variance(fit, "This test")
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
