# The analysis of deviance in the form that nnet and MASS print, for models of several predictors.

# As in nnet, each row of a multinomial model has a degree of freedom for each predictor.
total_df <- function(fit) {
  if (inherits(fit, "multinom")) engine_of(fit)$rows * (length(fit$lab) - 1) else nobs(fit)
}

#' @rdname fastirls-outcomes
#' @export
anova.fastirls_joint <- function(object, ..., test = c("Chisq", "none")) {
  if (identical(test, "LRT")) test <- "Chisq"
  fits <- list(object, ...)
  check_argument(
    all(vapply(fits, inherits, NA, class(object)[[1L]])), "...", "fits from the same function"
  )
  if (is_wald(test)) {
    return(wald_anova(fits))
  }
  test <- check_choice(test, c("Chisq", "none"), "test")
  warn_model_variance(robust_among(fits), "anova()")
  if (length(fits) == 1L) {
    sizes <- sequential_sizes(object)
    models <- c("1", paste("+", term_labels(object), recycle0 = TRUE))
  } else {
    fits <- fits[order(vapply(fits, function(fit) engine_of(fit)$df + 0, 0))]
    sizes <- compared_sizes(fits)
    models <- vapply(fits, function(fit) deparse1(formula(fit)[[3L]]), "")
  }
  steps <- seq_along(models)[-1L]
  tests <- ratio_tests(sizes$rank, sizes$deviance)
  table <- data.frame(
    Model = models, `Resid. df` = total_df(object) - sizes$rank, `Resid. Dev` = sizes$deviance,
    Test = c("", paste(steps - 1L, "vs", steps, recycle0 = TRUE)), `   Df` = tests$Df,
    `LR stat.` = tests$LRT, check.names = FALSE
  )
  if (test != "none") table$`Pr(Chi)` <- tests$`Pr(>Chi)`
  heading <- c(
    "Likelihood ratio tests\n", paste("Response:", deparse1(engine_of(object)$terms[[2L]]))
  )
  structure(table, heading = heading, class = c("fastirls_tests", "anova", "data.frame"))
}

compared_sizes <- function(fits) {
  counts <- vapply(fits, function(fit) c(engine_of(fit)$rows, engine_of(fit)$weight), numeric(2))
  responses <- vapply(fits, function(fit) deparse1(engine_of(fit)$terms[[2L]]), "")
  if (any(counts != counts[, 1L]) || any(responses != responses[[1L]])) {
    abort_input(
      "models were not all fitted to the same size of dataset and the same response (",
      toString(counts[1L, ]), " rows). Fit them to the same complete rows."
    )
  }
  as.data.frame(t(vapply(fits, fit_size, numeric(2))))
}

# print.anova() would turn the text into numbers.
#' @export
print.fastirls_tests <- function(x, ...) {
  cat(attr(x, "heading"), sep = "\n")
  shown <- format(as.data.frame(unclass(x), check.names = FALSE), ...)
  shown[is.na(x)] <- ""
  print(shown)
  invisible(x)
}
