# Likelihood-ratio tests for the models of fit-multi.R.

# The labels of some terms as the fit first spells them, so that `z:x` in one part is the `x:z` of
# another.
spelled_as_in <- function(terms, fit) {
  keys <- unlist(lapply(part_terms(fit), term_keys))
  known <- unlist(lapply(part_terms(fit), labels), use.names = FALSE)[match(term_keys(terms), keys)]
  c(character(), ifelse(is.na(known), labels(terms), known))
}

multi_labels <- function(fit, parts = TRUE) {
  unique(unlist(lapply(part_terms(fit)[parts], spelled_as_in, fit)))
}

# The deviance and degrees of freedom with only some terms, which `keep(labels, part)` chooses.
multi_submodels <- function(fit, what) {
  task <- multi_task(fit, what, parent.frame())
  labels <- lapply(part_terms(fit), spelled_as_in, fit)
  function(keep) {
    kept <- lapply(seq_along(labels), function(k) which(keep(labels[[k]], k)))
    found <- suppressMessages(describe_again(fit, task, kept)$estimate(with_covariance = FALSE))
    if (!found$converged) {
      warn("fastirls_convergence", "A smaller model did not converge, so its test may be wrong.")
    }
    c(df = found$df %||% sum(!is.na(found$parameters)), deviance = -2 * found$likelihood)
  }
}

own_size <- function(fit) c(df = engine_of(fit)$df, deviance = -2 * engine_of(fit)$likelihood)

# As in nnet, each row of a multinomial model has a degree of freedom for each predictor.
total_df <- function(fit) {
  if (inherits(fit, "multinom")) engine_of(fit)$rows * (length(fit$lab) - 1) else nobs(fit)
}

#' @rdname fastirls-outcomes
#' @export
anova.fastirls_joint <- function(object, ..., test = c("Chisq", "none")) {
  if (identical(test, "LRT")) test <- "Chisq"
  test <- check_choice(test, c("Chisq", "none"), "test")
  fits <- list(object, ...)
  check_argument(
    all(vapply(fits, inherits, NA, class(object)[[1L]])), "...", "fits from the same function"
  )
  warn_model_variance(robust_among(fits), "anova()")
  if (length(fits) == 1L) {
    all <- multi_labels(object)
    submodel <- multi_submodels(object, "anova() of one fit")
    progress <- engine_of(object)$control$progress
    sizes <- lapply_with_progress(seq_along(all) - 1L, "Fitting model", progress, function(count) {
      submodel(function(labels, part) labels %in% all[seq_len(count)])
    })
    sizes <- c(sizes, list(own_size(object)))
    models <- c("1", paste("+", all, recycle0 = TRUE))
  } else {
    counts <- vapply(fits, function(fit) c(engine_of(fit)$rows, engine_of(fit)$weight), numeric(2))
    responses <- vapply(fits, function(fit) deparse1(engine_of(fit)$terms[[2L]]), "")
    if (any(counts != counts[, 1L]) || any(responses != responses[[1L]])) {
      abort_input(
        "models were not all fitted to the same size of dataset and the same response (",
        toString(counts[1L, ]), " rows). Fit them to the same complete rows."
      )
    }
    fits <- fits[order(vapply(fits, function(fit) engine_of(fit)$df + 0, 0))]
    sizes <- lapply(fits, own_size)
    models <- vapply(fits, function(fit) deparse1(formula(fit)[[3L]]), "")
  }
  sizes <- as.data.frame(do.call(rbind, sizes))
  steps <- seq_along(models)[-1L]
  tests <- ratio_tests(sizes$df, sizes$deviance)
  table <- data.frame(
    Model = models, `Resid. df` = total_df(object) - sizes$df, `Resid. Dev` = sizes$deviance,
    Test = c("", paste(steps - 1L, "vs", steps, recycle0 = TRUE)), `   Df` = tests$Df,
    `LR stat.` = tests$LRT, check.names = FALSE
  )
  if (test != "none") table$`Pr(Chi)` <- tests$`Pr(>Chi)`
  heading <- c(
    "Likelihood ratio tests\n", paste("Response:", deparse1(engine_of(object)$terms[[2L]]))
  )
  structure(table, heading = heading, class = c("fastirls_tests", "anova", "data.frame"))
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

#' @rdname fastirls-outcomes
#' @export
drop1.fastirls_joint <- function(object, scope, test = c("none", "Chisq"), k = 2, ...,
                                 model = c("full", "count", "zero")) {
  warn_unused(...)("drop1()", c("scale", "trace", "sorted"))
  if (identical(test, "LRT")) test <- "Chisq"
  test <- check_choice(test, c("none", "Chisq"), "test")
  terms <- part_terms(object)
  model <- zeros_part(model)
  parts <- if (model == "full") seq_along(terms) else which(names(terms) == model)
  check_argument(length(parts) > 0L, "model", "left out for a model of one part")
  all <- multi_labels(object, parts)
  if (missing(scope)) {
    margins <- lapply(terms[parts], function(x) {
      spelled_as_in(x, object)[!labels(x) %in% drop.scope(x)]
    })
    scope <- setdiff(all, unlist(margins))
  } else {
    if (!is.character(scope)) scope <- labels(terms(update(reformulate(c("1", all)), scope)))
    scope <- spelled_as_in(terms(reformulate(c("1", scope)), keep.order = TRUE), object)
  }
  check_argument(all(scope %in% all), "scope", paste("among the terms", toString(all, width = 400)))
  submodel <- multi_submodels(object, "drop1()")
  progress <- engine_of(object)$control$progress
  sizes <- lapply_with_progress(scope, "Dropping term", progress, function(dropped) {
    submodel(function(labels, part) labels != dropped | !part %in% parts)
  })
  sizes <- do.call(rbind, c(list(own_size(object)), sizes))
  table <- single_term_table(object, cbind(sizes, NA, sizes[, 2L]), scope, -1, NA, 0, test, k)
  table$Deviance <- NULL
  table
}

# nnet's method would refit by its own optimiser.
#' @export
add1.fastirls_joint <- function(object, scope, ...) {
  if (!missing(scope) && inherits(scope, "formula")) {
    present <- reformulate(c("1", multi_labels(object)))
    scope <- add.scope(present, update(present, call("~", scope[[length(scope)]])))
  }
  if (any(list(...)[["test"]] != "none")) warn_model_variance(object, "This test")
  utils::getS3method("add1", "default")(object, scope, ...)
}
