# Profiles and likelihood-ratio tests for Firth's fit. Each compares two maxima of one penalised
# likelihood: the penalty is always that of the larger model (Heinze and Schemper 2002).

# As profile_function().
penalised_profile <- function(fit, task, j, test) {
  check_argument(test == "LRT", "test", "\"LRT\" for a penalised fit")
  control <- engine_of(fit)$control
  aliased <- is.na(coef(fit))
  least <- penalised_deviance(task, control, coef(fit))
  function(value, start = NULL) {
    fixed <- replace(ifelse(aliased, 0, NA_real_), j, value)
    start <- ifelse(is.na(fixed), start %||% coef(fit), fixed)
    found <- if_any_valid(penalised_refit(task, control, fixed, start))
    if (isTRUE(is.finite(found$deviance))) {
      c(sqrt(penalised_ratio(found$deviance, least)), replace(found$coefficients, aliased, NA))
    }
  }
}

penalised_ratio <- function(restricted, whole) {
  if (any(restricted < whole - 1e-3)) {
    abort_input(
      "A restricted fit has a higher penalised likelihood than the whole one, which is then not ",
      "the highest maximum. Refit it with a larger `maxit`, or from another `start`."
    )
  }
  pmax(restricted - whole, 0)
}

# The limits are roots of the profile, which is far from quadratic in a small sample.
penalised_limits <- function(fit, positions, level, test) {
  task <- fit_task(fit)
  height <- qnorm((1 + level) / 2)
  errors <- sqrt(diag(vcov(fit)))
  progress <- engine_of(fit)$control$progress
  limits <- lapply_with_progress(positions, "Profiling coefficient", progress, function(j) {
    if (is.na(coef(fit)[[j]])) {
      return(c(NA_real_, NA_real_))
    }
    point_at <- penalised_profile(fit, task, j, test)
    profile_limits(fit, point_at, j, c(-1, 1), height, height * errors[[j]] / 2)
  })
  matrix(as.double(unlist(limits)), 2L)
}

# The `rank` and the penalised `deviance` of a task with only its `free` columns.
penalised_size <- function(task, control, free) {
  unlist(penalised_refit(task, control, ifelse(free, NA_real_, 0))[c("rank", "deviance")])
}

own_penalised_size <- function(fit, task) {
  c(rank = fit$rank, deviance = penalised_deviance(task, engine_of(fit)$control, coef(fit)))
}

# `smaller` and `larger` are lists of sizes, with a pair for each test.
penalised_table <- function(fit, smaller, larger, labels, heading) {
  warn_model_variance(fit, "This test")
  part <- function(sizes, name) vapply(sizes, `[[`, 0, name)
  df <- part(larger, "rank") - part(smaller, "rank")
  ratio <- penalised_ratio(part(smaller, "deviance"), part(larger, "deviance"))
  p <- pchisq(ratio, replace(df, df == 0, NA), lower.tail = FALSE)
  table <- data.frame(
    Df = c(NA, df), LRT = c(NA, ratio), `Pr(>Chi)` = c(NA, p), row.names = labels,
    check.names = FALSE
  )
  heading <- c("Penalised likelihood-ratio tests (Firth)\n", heading)
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# step() gives `k`. Models with different penalties have no AIC to choose by.
check_penalised_test <- function(fit, what, test, has_aic_arguments = FALSE) {
  if (has_aic_arguments) check_likelihood(fit, "A choice by AIC, as with `k` or in step(),")
  check_testable(fit, what)
  is_ratio <- is.null(test) || isTRUE(pmatch(test, c("none", "LRT", "Chisq")) > 0L)
  check_argument(is_ratio, "test", "\"LRT\" or \"Wald\" for a penalised fit")
}

penalised_deletions <- function(fit, scope) {
  labels <- terms_to_drop(fit, scope, TRUE)
  task <- fit_task(fit)
  control <- engine_of(fit)$control
  ids <- match(labels, term_labels(fit))
  smaller <- lapply_with_progress(ids, "Dropping term", control$progress, function(id) {
    penalised_size(task, control, task$design$assign != id)
  })
  heading <- c("Single term deletions", "\nModel:", deparse(formula(fit)))
  penalised_table(fit, smaller, list(own_penalised_size(fit, task)), c("<none>", labels), heading)
}

# task_of(label) is the fit's task with that term more, or for NULL with none.
penalised_additions <- function(fit, task_of, labels) {
  control <- engine_of(fit)$control
  current <- task_of(NULL)
  if (isFALSE(current$is_fitted_data)) {
    check_same_model(fit, current, list(deviance = deviance_on(fit, current)))
  }
  sizes <- lapply_with_progress(labels, "Adding term", control$progress, function(label) {
    wider <- task_of(label)
    free <- nested_columns(current$design$names, wider$design$names)
    lapply(list(free, rep(TRUE, length(free))), penalised_size, task = wider, control = control)
  })
  heading <- c("Single term additions", "\nModel:", deparse(formula(fit)))
  penalised_table(
    fit, lapply(sizes, `[[`, 1L), lapply(sizes, `[[`, 2L), c("<none>", labels), heading
  )
}

nested_columns <- function(smaller, larger) {
  if (!all(smaller %in% larger) || anyDuplicated(larger)) {
    abort_input(
      "A penalised test fixes some of the larger model's coefficients at zero, so that model must ",
      "have each column of the smaller, under a name of its own. Write the larger as the smaller ",
      "plus some terms."
    )
  }
  larger %in% smaller
}

penalised_anova <- function(fits, dispersion, test) {
  check_argument(all(vapply(fits, is_firth, NA)), "...", "all penalised (`firth = TRUE`), or none")
  check_argument(is.null(dispersion), "dispersion", "left out for a penalised fit")
  check_same_rows(fits)
  fits <- fits[order(lengths(lapply(fits, coef)))]
  largest <- fits[[length(fits)]]
  check_penalised_test(largest, "anova()", test)
  task <- fit_task(largest)
  if (length(fits) == 1L) {
    labels <- c("NULL", term_labels(largest))
    free <- lapply(seq_along(labels[-1L]), function(id) task$design$assign < id)
    heading <- "Terms added sequentially (first to last)\n"
  } else {
    labels <- seq_along(fits)
    free <- Map(fits[-length(fits)], fits[-1L], f = function(fit, larger) {
      nested_columns(names(coef(fit)), names(coef(larger)))
      columns_within(fit, task)
    })
    heading <- paste0("Model ", labels, ": ", vapply(lapply(fits, formula), deparse1, ""))
  }
  sizes <- lapply(free, penalised_size, task = task, control = engine_of(largest)$control)
  sizes <- c(sizes, list(own_penalised_size(largest, task)))
  penalised_table(largest, sizes[-length(sizes)], sizes[-1L], labels, heading)
}

# Which columns of a task a smaller fit has. With those alone the task must be that fit's.
columns_within <- function(fit, task) {
  free <- nested_columns(names(coef(fit)), task$design$names)
  values <- coef(fit)[match(task$design$names, names(coef(fit)))]
  found <- engine_statistics(connected(task), replace(values, is.na(values), 0))[["deviance"]]
  if (!isTRUE(abs(found - fit$deviance) <= 1e-6 * (fit$deviance + 0.1))) {
    abort_input(
      "The fits differ in more than their terms. Give them the same rows, response, family, ",
      "weights, offset and contrasts."
    )
  }
  free
}
