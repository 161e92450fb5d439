# Tables of MASS and car, whose own methods would refit by glm.fit() on the model matrix.

#' @exportS3Method MASS::dropterm
dropterm.fastirls <- function(object, scope, scale = 0, test = c("none", "Chisq", "F"), k = 2,
                              sorted = FALSE, trace = FALSE, ...) {
  check_refittable(object, "dropterm()")
  if (counterpart(object)$updates_terms) {
    return(NextMethod())
  }
  warn_unused(...)("dropterm()")
  test <- check_choice(test, c("none", "Chisq", "F"), "test")
  as_mass_table(drop1.fastirls(object, scope, scale, test, k), "-", sorted, trace)
}

#' @exportS3Method MASS::addterm
addterm.fastirls <- function(object, scope, scale = 0, test = c("none", "Chisq", "F"), k = 2,
                             sorted = FALSE, trace = FALSE, ...) {
  check_refittable(object, "addterm()")
  if (counterpart(object)$updates_terms) {
    return(NextMethod())
  }
  warn_unused(...)("addterm()")
  test <- check_choice(test, c("none", "Chisq", "F"), "test")
  as_mass_table(add1.fastirls(object, scope, scale, test, k = k), "+", sorted, trace)
}

as_mass_table <- function(table, sign, sorted, trace) {
  for (label in if (trace) rownames(table)[-1L]) message("trying ", sign, " ", label)
  names(table) <- sub("Pr(>", "Pr(", names(table), fixed = TRUE)
  if (!sorted || is.null(table$AIC)) {
    return(table)
  }
  structure(table[order(table$AIC), ], heading = attr(table, "heading"))
}

#' @exportS3Method car::Anova
Anova.fastirls <- function(mod, type = "II", test.statistic = "LR", ...) {
  test <- pmatch(test.statistic[[1L]], c("LR", "Wald"), 0L)
  if (test != 2L) check_refittable(mod, "Anova(), but for its Wald test,")
  if (test != 2L) warn_model_variance(mod, "Anova(), but for its Wald test,")
  if (test == 2L) {
    return(car_wald_tests(mod, type, ...))
  }
  number <- c(II = "II", `2` = "II", III = "III", `3` = "III")[as.character(type[[1L]])]
  labels <- attr(mod$terms, "term.labels")
  # car has its own rules for the other tests, for no terms, and for aliasing.
  if (test != 1L || is.na(number) || length(labels) == 0L || anyNA(mod$coefficients)) {
    need_rows(mod, "Anova(), for an F test or with aliased coefficients,")
    return(NextMethod())
  }
  changes <- term_deviances(mod, marginal = number == "II")
  statistic <- changes[, "deviance"] / fit_dispersion(mod)$value
  df <- changes[, "df"]
  table <- data.frame(statistic, df, pchisq(statistic, df, lower.tail = FALSE), row.names = labels)
  structure(
    table,
    names = c("LR Chisq", "Df", "Pr(>Chisq)"), class = c("anova", "data.frame"),
    heading = c(
      paste0("Analysis of Deviance Table (Type ", number, " tests)\n"),
      paste("Response:", deparse1(mod$terms[[2L]]))
    )
  )
}

# For code that reads from the model matrix only which term each column belongs to.
with_empty_model_matrix <- function(fit) {
  if (is_absorbed(fit)) class(fit) <- setdiff(class(fit), "fastirls_absorbed")
  assign <- fit_assign(fit)
  names <- list(NULL, names(fit$coefficients))
  fit$x <- structure(matrix(0, 0L, length(assign), dimnames = names), assign = assign)
  fit
}

car_wald_tests <- function(fit, type, ...) {
  fit <- with_empty_model_matrix(fit)
  df <- small_sample_df(fit)
  if (is.null(df)) {
    return(method_in("car", "Anova", "glm")(fit, type = type, test.statistic = "Wald", ...))
  }
  method_in("car", "Anova")(fit, type = type, test.statistic = "F", error.df = df, ...)
}

# For each term, the deviance and df that it adds to all the others; or, if `marginal`, to those
# that do not contain it.
term_deviances <- function(fit, marginal) {
  task <- fit_task(fit)
  control <- engine_of(fit)$control
  has <- attr(fit$terms, "factors") > 0L
  known <- list(whole = c(deviance = fit$deviance, df = fit$df.residual))
  without <- function(ids) {
    key <- if (length(ids) == 0L) "whole" else toString(sort(ids))
    if (is.null(known[[key]])) {
      smaller <- refit(with_terms(task, setdiff(task$design$ids, ids)), control)
      known[[key]] <<- c(deviance = smaller$deviance, df = nobs(fit) - smaller$rank)
    }
    known[[key]]
  }
  changes <- lapply_with_progress(seq_len(ncol(has)), "Term", control$progress, function(id) {
    containing <- if (marginal) setdiff(which(colSums(has[, id] & !has) == 0L), id)
    without(c(id, containing)) - without(containing)
  })
  do.call(rbind, changes)
}
