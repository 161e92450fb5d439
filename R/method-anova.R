#' @export
anova.fastirls <- function(object, ..., dispersion = NULL, test = NULL) {
  others <- list(...)
  if (any(vapply(others, is_mixed, NA))) {
    return(compare_mixed(list(object, ...), fit_labels(substitute(list(object, ...)))))
  }
  named <- nzchar(names(others) %||% character(length(others)))
  if (any(named)) {
    warning(
      "these arguments to anova() are invalid and dropped: ", ticked(names(others)[named]),
      call. = FALSE
    )
  }
  models <- vapply(others, inherits, NA, "glm")
  if (any(!named & !models)) {
    warning(
      "anova() compares only generalized linear models, and drops its other unnamed arguments. ",
      "A test is asked for by name, as in `test = \"Chisq\"`.",
      call. = FALSE
    )
  }
  fits <- c(list(object), others[!named & models])
  if (is_wald(test)) {
    return(wald_anova(fits, dispersion))
  }
  if (any(vapply(fits, is_firth, NA))) {
    return(penalised_anova(fits, dispersion, test))
  }
  warn_model_variance(robust_among(fits), "anova()")
  analyse_deviance(fits, dispersion, test)
}

analyse_deviance <- function(fits, dispersion, test) {
  UseMethod("analyse_deviance", estimator_of(fits[[1L]]))
}

#' @export
analyse_deviance.default <- function(fits, dispersion, test) {
  fits <- same_response(fits)
  test <- anova_test(test, largest_fit(fits)$family, dispersion)
  if (length(fits) == 1L) {
    sequential_anova(fits[[1L]], dispersion, test)
  } else {
    nested_anova(fits, dispersion, test)
  }
}

largest_fit <- function(fits) fits[[which.min(vapply(fits, function(fit) fit$df.residual + 0, 0))]]

# From R 4.4 a test is made by default, if the dispersion is given or the largest model's family
# says whether it is fixed.
anova_test <- function(test, family, dispersion, by_default = getRversion() >= "4.4.0") {
  if (is.null(test) && by_default && !is.null(dispersion %||% family[["dispersion"]])) {
    test <- if (is.null(dispersion) && is.na(family$dispersion)) "F" else "Chisq"
  }
  if (!is.null(test) && !isFALSE(test)) {
    check_choice(test, c("Rao", "LRT", "Chisq", "F", "Cp", "Wald"), "test")
  }
}

same_response <- function(fits) {
  responses <- vapply(fits, function(fit) deparse1(formula(fit)[[2L]]), "")
  differs <- responses != responses[[1L]]
  if (any(differs)) {
    warning(
      "models with response ", ticked(responses[differs]),
      " removed because response differs from model 1",
      call. = FALSE
    )
  }
  fits[!differs]
}

row_count <- function(fit) {
  if (inherits(fit, "fastirls")) counted_rows(fit) else length(fit$residuals)
}

check_same_rows <- function(fits) {
  rows <- vapply(fits, row_count, 0)
  if (any(rows != rows[[1L]])) {
    abort_input(
      "models were not all fitted to the same size of dataset (", toString(rows), " rows). ",
      "Fit them to the same complete rows",
      if (any(vapply(fits, is_absorbed, NA))) ", without those that `absorb` sets aside", "."
    )
  }
}

# The degrees of freedom of the dispersion in an F test. From R 4.4 they go by the family. Before
# that, a dispersion that is given counts as known only for a single fit.
dispersion_df <- function(fit, scale, is_single) {
  by_family <- getRversion() >= "4.4.0"
  stated <- if (by_family) fit$family[["dispersion"]]
  estimated <- if (!is.null(stated)) {
    is.na(stated)
  } else if (is_single && !by_family) {
    scale$estimated
  } else {
    !isTRUE(scale$value == 1)
  }
  if (estimated) fit$df.residual else Inf
}

# Adds the test's columns, scaled by the dispersion of the largest model.
finish_anova <- function(table, heading, largest, dispersion, test, is_single) {
  if (!is.null(test)) {
    scale <- fit_dispersion(largest, dispersion)
    df <- dispersion_df(largest, scale, is_single)
    if (test == "F" && is.infinite(df)) {
      family <- largest$family$family
      known <- if (family %in% c("binomial", "poisson")) {
        paste0("'", family, "' family")
      } else {
        "fixed dispersion"
      }
      warning("using F test with a ", known, " is inappropriate", call. = FALSE)
    }
    if (test != "F" || df > 0 || getRversion() < "4.4.0") {
      table <- stat.anova(table, test, scale$value, df, row_count(largest))
    }
  }
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# The rank and the deviance with none of the terms, with the first, and so on; and Rao's score for
# the next term. Absorbed effects are in all these models. A GLM knows its null deviance.
sequential_sizes <- function(fit, rao = FALSE) {
  check_refittable(fit, "anova() of a single fit")
  task <- fit_task(fit)
  labels <- term_labels(fit)
  null <- if (inherits(fit, "glm") && !is_absorbed(fit)) {
    c(rank = nobs(fit) - fit$df.null, deviance = fit$null.deviance)
  }
  progress <- engine_of(fit)$control$progress
  steps <- lapply_with_progress(seq_along(labels), "Fitting model", progress, function(k) {
    known <- if (k == 1L) null
    later <- labels[k:length(labels)]
    smaller <- if (is.null(known) || rao) refit_without(fit, task, later, keep_rows = rao)
    score <- rao_score(subset_design(task$design, 0:k), smaller[["rows"]], task$threads)
    c(known %||% unlist(smaller[c("rank", "deviance")]), score = score)
  })
  last <- (if (length(labels) == 0L) null) %||% fit_size(fit)
  as.data.frame(do.call(rbind, c(steps, list(c(last, score = NA)))))
}

sequential_anova <- function(fit, dispersion, test) {
  labels <- term_labels(fit)
  sizes <- sequential_sizes(fit, identical(test, "Rao"))
  df <- as.integer(nobs(fit) - sizes$rank)
  table <- data.frame(
    Df = c(NA, -diff(df)), Deviance = c(NA, pmax(-diff(sizes$deviance), 0)), `Resid. Df` = df,
    `Resid. Dev` = sizes$deviance, check.names = FALSE,
    row.names = c(if (is_absorbed(fit)) "(absorbed)" else "NULL", labels)
  )
  if (identical(test, "Rao")) table$Rao <- c(NA, utils::head(sizes$score, -1L))
  heading <- sprintf(
    "Analysis of Deviance Table\n\nModel: %s, link: %s\n\nResponse: %s\n\n%s\n\n",
    fit$family$family,
    fit$family$link, as.character(attr(fit$terms, "variables"))[[2L]],
    "Terms added sequentially (first to last)"
  )
  finish_anova(table, heading, fit, dispersion, test, is_single = TRUE)
}

nested_anova <- function(fits, dispersion, test) {
  check_same_rows(fits)
  df <- vapply(fits, function(fit) as.double(fit$df.residual), 0)
  deviance <- vapply(fits, function(fit) fit$deviance, 0)
  table <- data.frame(
    `Resid. Df` = df, `Resid. Dev` = deviance, Df = c(NA, -diff(df)),
    Deviance = c(NA, -diff(deviance)),
    row.names = as.character(seq_along(fits)), check.names = FALSE
  )
  if (identical(test, "Rao")) {
    threads <- min(vapply(Filter(function(x) inherits(x, "fastirls"), fits), fit_threads, 0L))
    table$Rao <- c(NA, mapply(score_between, fits[-length(fits)], fits[-1L], threads))
  }
  heading <- c("Analysis of Deviance Table\n", model_lines(fits))
  finish_anova(table, heading, largest_fit(fits), dispersion, test, is_single = FALSE)
}

model_lines <- function(fits) {
  formulas <- vapply(fits, FUN.VALUE = "", function(fit) {
    absorbed <- if (is_absorbed(fit)) paste(", absorbing", deparse1(fit$call$absorb[[2L]]))
    paste0(paste(deparse(formula(fit)), collapse = "\n"), absorbed)
  })
  numbers <- if (length(fits) > 1L) paste0(" ", format(seq_along(fits)))
  paste0("Model", numbers, ": ", formulas, collapse = "\n")
}

# Negative, like the change in deviance, if the second model is the smaller.
score_between <- function(first, second, threads) {
  if (second$df.residual > first$df.residual) {
    return(-score_between(second, first, threads))
  }
  if (is_cached(second)) {
    return(cached_score(first, second))
  }
  for (fit in list(first, second)) need_rows(fit, "Rao's test")
  design <- if (inherits(second, "fastirls")) {
    fit_design(second)
  } else {
    matrix_design(model.matrix(second))
  }
  rows <- lapply(c(residuals = "residuals", weights = "weights"), row_part, fit = first)
  rao_score(design, rows, threads)
}

# The smaller model is fitted again, with some of the larger one's terms.
cached_score <- function(smaller, larger) {
  task <- fit_task(larger)
  ids <- match(term_keys(terms(smaller)), term_keys(larger$terms))
  part <- with_terms(task, c(if (attr(terms(smaller), "intercept") > 0L) 0L, ids))
  found <- refit(part, engine_of(larger)$control, keep_rows = TRUE)
  if (anyNA(ids) || abs(found$deviance - smaller$deviance) > 1e-6 * (smaller$deviance + 0.1)) {
    abort_input(
      "On a cache, Rao's test needs the smaller model to have some of the larger one's terms. ",
      "Write them so, or use `test = \"LRT\"`."
    )
  }
  rao_score(task$design, found$rows, task$threads)
}

# The likelihood-ratio test of each model against the one before, from their numbers of parameters
# and minus twice their log-likelihoods.
ratio_tests <- function(parameters, misfit) {
  df <- c(NA, diff(parameters))
  ratio <- c(NA, -diff(misfit))
  p <- pchisq(pmax(sign(df) * ratio, 0), replace(abs(df), which(df == 0), NA), lower.tail = FALSE)
  data.frame(Df = df, LRT = ratio, `Pr(>Chi)` = p, check.names = FALSE)
}
