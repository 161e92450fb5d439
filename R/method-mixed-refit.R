#' Compare and refit mixed models
#'
#' These methods for a fit from [fastglm_mixed()] have the arguments and the results of lme4's.
#'
#' | Method | Result |
#' |---|---|
#' | `anova()` of several fits | Likelihood-ratio tests, from the fewest parameters up |
#' | `anova()` of one fit | Wald statistics of the fixed terms, added in turn, as F values |
#' | `drop1()`, `add1()` | The AIC without or with each fixed term, and likelihood-ratio tests |
#' | `update()` | The fit with a changed call. Random terms are added or dropped in brackets. |
#' | `lme4::refit()` | The fit to another response, such as one from `simulate()` |
#' | `lme4::refitML()` | The fit by maximum likelihood |
#'
#' Restricted likelihoods cannot compare fixed effects, so `anova()`, `drop1()`, `add1()` and
#' `extractAIC()` first refit a REML fit by maximum likelihood. `lmtest::lrtest()` does not, and
#' warns if that matters.
#'
#' To test the random terms, give `anova()` the mixed fit and then one without them, from
#' [fastglm()], [fastglm_nb()], [fastglm_tweedie()], `glm()` or `lm()`. Its likelihood is taken at
#' the best dispersion, which for a Gamma model is a little above its `logLik()`. A variance of zero
#' is on the boundary, so these p-values are too large: twice the right one for a single variance.
#'
#' Refits need the rows, in memory or in a [cache_source()]. Wald tests do not. `add1()` runs the
#' fit's call again, so the data must be as they were.
#'
#' @param object,fit A fit from [fastglm_mixed()].
#' @param ... For `anova()`, other fits to the same rows. For `update()`, arguments to change.
#' @param refit A flag: whether REML fits are refitted.
#' @param model.names `NULL`, or a string for each fit.
#' @param test A string. `"Chisq"` or `"LRT"` asks for likelihood-ratio tests, and for one fit in
#'   `anova()` refits it with each term added in turn. `"Wald"` asks for Wald tests with p-values.
#' @param scope A formula, or the labels of the fixed terms to drop or add.
#' @param scale,trace Not used.
#' @param k A number: the AIC's penalty for each parameter.
#' @param formula. A formula of changes, as for [stats::update.formula()].
#' @param evaluate A flag: whether to return the fit, or else its call.
#' @return See the table.
#' @seealso [confint.fastirls_mixed()]
#' @examples
#' slopes <- fastglm_mixed(weight ~ Time + Diet + (Time | Chick), ChickWeight)
#' intercepts <- update(slopes, . ~ . - (Time | Chick) + (1 | Chick))
#' anova(intercepts, slopes)
#' drop1(slopes, test = "Chisq")
#' @name fastirls-mixed-tests
NULL

#' @rdname fastirls-mixed-tests
#' @export
anova.fastirls_mixed <- function(object, ..., refit = TRUE, model.names = NULL, test = NULL) {
  if (!is.null(test)) test <- check_choice(test, c("Chisq", "LRT", "Wald"), "test")
  if (...length() > 0L) {
    check_argument(!identical(test, "Wald"), "test", "\"Chisq\" for several mixed models")
    labels <- model.names %||% fit_labels(substitute(list(object, ...)))
    return(compare_mixed(list(object, ...), labels, check_flag(refit, "refit")))
  }
  if (is.null(test)) {
    return(sequential_squares(object))
  }
  if (test == "Wald") sequential_wald(object) else sequential_ratios(object)
}

# `given` is a call whose arguments are the fits.
fit_labels <- function(given) {
  labels <- vapply(as.list(given)[-1L], function(x) if (is.language(x)) deparse1(x) else "", "")
  is_usable <- all(nchar(labels) %in% 1:50) && !anyDuplicated(labels)
  if (is_usable) unname(labels) else paste0("MODEL", seq_along(labels))
}

sequential_squares <- function(fit) {
  tests <- sequential_wald(fit)
  tests <- tests[tests$Df > 0, ]
  squares <- tests$Chisq * engine_of(fit)$dispersion
  table <- data.frame(
    npar = as.integer(tests$Df), `Sum Sq` = squares, `Mean Sq` = squares / tests$Df,
    `F value` = tests$Chisq / tests$Df, row.names = rownames(tests), check.names = FALSE
  )
  structure(table, heading = "Analysis of Variance Table", class = c("anova", "data.frame"))
}

sequential_ratios <- function(fit) {
  check_refittable(fit, "anova() with likelihood-ratio tests")
  labels <- term_labels(fit)
  fit <- unrestricted_fit(fit, "anova()")
  sizes <- sizes_without(fit, lapply(seq_along(labels), function(k) labels[k:length(labels)]))
  sizes <- rbind(sizes, fit_size(fit))
  table <- likelihood_table(sizes[, "rank"], sizes[, "deviance"], nobs(fit), c("NULL", labels))
  attr(table, "heading") <- c("Terms added sequentially (first to last)\n", model_lines(list(fit)))
  table
}

# A row of fit_size() for each set of fixed terms that is dropped.
sizes_without <- function(fit, dropped) {
  # This stops if a cache has changed.
  if (is_cached(fit)) fit_task(fit, environment())
  progress <- engine_of(fit)$control$progress
  do.call(rbind, lapply_with_progress(dropped, "Fitting model", progress, function(labels) {
    written <- bracketed_labels(labels, list(fit$terms))
    change <- as.formula(paste(c("~ .", sprintf("(%s)", written)), collapse = " - "))
    size_with_terms(fit, formula_terms(updated_formula(fit$terms, change), NULL))
  }))
}

compare_mixed <- function(fits, labels, refit = TRUE) {
  is_known <- vapply(fits, inherits, NA, c("fastirls_mixed", "lm"))
  check_argument(all(is_known), "...", "fits of fastglm_mixed(), or of a GLM without random terms")
  check_argument(
    is.character(labels) && length(labels) == length(fits) && !anyDuplicated(labels),
    "model.names", "a different string for each fit"
  )
  check_comparable(fits)
  if (refit && any(vapply(fits, is_restricted, NA))) {
    message("refitting model(s) with ML (instead of REML)")
    fits <- lapply(fits, function(fit) suppressMessages(unrestricted_fit(fit, "anova()")))
  }
  warn_of_other_criteria(fits)
  mixed <- Find(is_mixed, fits)
  sizes <- vapply(fits, comparable_size, numeric(2), mixed)
  order <- order(sizes[1L, ])
  table <- likelihood_table(sizes[1L, order], sizes[2L, order], nobs(mixed), labels[order])
  given <- Filter(is.language, list(Data = mixed$call[["data"]], Subset = mixed$call[["subset"]]))
  formulas <- vapply(fits[order], function(fit) deparse1(formula(fit)), "")
  attr(table, "heading") <- c(
    sprintf("%s: %s", names(given), vapply(given, deparse1, "")), "Models:",
    paste0(labels[order], ": ", formulas)
  )
  table
}

likelihood_table <- function(count, deviance, rows, labels) {
  tests <- ratio_tests(count, deviance)
  table <- data.frame(
    npar = count, AIC = deviance + 2 * count, BIC = deviance + log(rows) * count,
    logLik = -deviance / 2, deviance = deviance, Chisq = pmax(tests$LRT, 0), Df = tests$Df,
    `Pr(>Chisq)` = tests$`Pr(>Chi)`, row.names = labels, check.names = FALSE
  )
  if (!is_lme4_before("1.1.37")) names(table)[[5L]] <- "-2*log(L)"
  `class<-`(table, c("anova", "data.frame"))
}

check_comparable <- function(fits) {
  rows <- vapply(fits, FUN.VALUE = 0, function(fit) {
    .subset2(fit, "engine")$rows %||% length(fit$residuals)
  })
  if (any(rows != rows[[1L]])) {
    abort_input(
      "models were not all fitted to the same size of dataset (", toString(rows), " rows). Fit ",
      "them to the same complete rows."
    )
  }
  if (!all(vapply(fits[-1L], has_same_response, NA, fits[[1L]]))) {
    abort_input(
      "The models have different responses, rows or weights, so their likelihoods cannot be ",
      "compared. Fit them to the same."
    )
  }
  are_precisions <- vapply(fits, FUN.VALUE = NA, function(fit) {
    kind_of(fit) == "tweedie" || is_linear(family(fit))
  })
  if (length(unique(are_precisions)) > 1L && is_weighted_fit(Find(is_mixed, fits))) {
    abort_input(
      "The weights divide the variance in a linear model and in fastglm_tweedie(), but multiply ",
      "the log-likelihood in the others, so these fits cannot be compared. Leave the weights out."
    )
  }
}

# Whether a mixed model may have been given `weights` other than 0 and 1.
is_weighted_fit <- function(fit) {
  frame <- fit[["model"]]
  if (is.null(frame)) !is.null(fit$call[["weights"]]) else !all(frame[["(weights)"]] %in% 0:1)
}

# The rows may be in another order. A fit without them is judged by its call and its mean.
has_same_response <- function(a, b) {
  values <- lapply(list(a, b), function(fit) {
    y <- fit[["y"]] %||% if (!inherits(fit, "glm")) fit[["fitted.values"]] + fit[["residuals"]]
    weights <- fit[[if (identical(class(fit)[[1L]], "lm")) "weights" else "prior.weights"]]
    if (length(y) > 0L) cbind(y, weights %||% 1)
  })
  if (any(lengths(values) == 0L)) {
    written <- function(fit) deparse1(list(formula(fit)[[2L]], fit$call[["weights"]]))
    means <- unlist(lapply(list(a, b), function(fit) .subset2(fit, "engine")[["response_mean"]]))
    is_near <- length(means) < 2L || isTRUE(all.equal(means[[1L]], means[[2L]], 1e-10))
    return(written(a) == written(b) && is_near)
  }
  agree <- function(x) isTRUE(all.equal(x[[1L]], x[[2L]], 1e-10, check.attributes = FALSE))
  rows <- lapply(values, rownames)
  if (setequal(rows[[1L]], rows[[2L]])) {
    return(agree(lapply(values, apply, 2L, sort)))
  }
  is_renumbered <- function(x) is.null(x) || identical(x, as.character(seq_along(x)))
  any(vapply(rows, is_renumbered, NA)) && agree(values)
}

warn_of_other_criteria <- function(fits) {
  restricted <- vapply(fits, is_restricted, NA)
  columns <- lapply(fits, function(fit) sort(names(which(!is.na(fit$coefficients)))))
  if (any(restricted) && (!all(restricted) || length(unique(columns)) > 1L)) {
    warning(
      "A REML fit can be compared only with another that has the same fixed effects, so these ",
      "tests mean nothing. Refit with `REML = FALSE`.",
      call. = FALSE
    )
  }
  nodes <- lapply(Filter(is_mixed, fits), function(fit) engine_of(fit)$options$nodes)
  if (length(unique(nodes)) > 1L) {
    warning(
      "The fits have different `nAGQ`, so the tests include the errors of their approximations. ",
      "Give them the same.",
      call. = FALSE
    )
  }
}

# The number of parameters, and minus twice the log-likelihood as the `mixed` model defines it: at
# the best dispersion, and but for a linear model with the weights as frequencies.
comparable_size <- function(fit, mixed) {
  if (is_mixed(fit)) {
    return(fit_size(fit))
  }
  check_likelihood(fit, "anova()")
  warn_model_variance(fit, "anova()")
  likelihood <- logLik(fit)
  value <- -2 * as.double(likelihood)
  family <- family(fit)
  n <- engine_of(mixed)$weight
  if (family$family == "Gamma") {
    misfit <- function(nu) nu * fit$deviance - 2 * n * (nu * log(nu) - nu - lgamma(nu))
    rough <- n / fit$deviance
    value <- value - misfit(rough) + optimize(misfit, rough * c(1, 2), tol = 1e-8 * rough)$objective
  } else if (family$family == "gaussian" && family$link != "identity") {
    value <- n * (log(2 * pi * fit$deviance / n) + 1)
  }
  if (!is.finite(value)) {
    abort_input(
      "The fit of ", ticked(deparse1(formula(fit))), " has no likelihood like a mixed model's. ",
      "Leave out its weights or a quasi family, or see whether confint() of the variances has 0."
    )
  }
  c(attr(likelihood, "df"), value)
}

#' @rdname fastirls-mixed-tests
#' @export
drop1.fastirls_mixed <- function(object, scope, scale = 0, test = c("none", "Chisq"), k = 2,
                                 trace = FALSE, ...) {
  warn_unused(...)("drop1()", "sorted")
  if (is_wald(test)) {
    return(wald_deletions(object, scope, TRUE))
  }
  test <- check_ratio_test(test)
  check_argument(is_number(k), "k", "a number")
  check_refittable(object, "drop1(), unless `test = \"Wald\"`,")
  scope <- terms_to_drop(object, scope, TRUE)
  fit <- suppressMessages(unrestricted_fit(object, "drop1()"))
  sizes <- rbind(fit_size(fit), sizes_without(fit, scope))
  count <- unname(c(NA, sizes[[1L, "rank"]] - sizes[-1L, "rank"]))
  table <- data.frame(
    npar = count, AIC = sizes[, "deviance"] + k * sizes[, "rank"], row.names = c("<none>", scope)
  )
  if (test == "Chisq") {
    table$LRT <- c(NA, pmax(sizes[-1L, "deviance"] - sizes[[1L, "deviance"]], 0))
    table$`Pr(Chi)` <- pchisq(table$LRT, replace(count, count <= 0, NA), lower.tail = FALSE)
  }
  heading <- c("Single term deletions", "\nModel:", deparse(object$formula))
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

check_ratio_test <- function(test) {
  check_choice(if (identical(test, "LRT")) "Chisq" else test, c("none", "Chisq"), "test")
}

#' @rdname fastirls-mixed-tests
#' @export
add1.fastirls_mixed <- function(object, scope, scale = 0, test = c("none", "Chisq"), k = 2, ...) {
  test <- check_ratio_test(test)
  if (!missing(scope) && inherits(scope, "formula")) {
    bars <- split_bars(right_side(scope))
    check_argument(
      all(bars$bars %in% split_bars(object$formula[[3L]])$bars), "scope",
      "of fixed terms. To add a random one, use update() and anova()"
    )
    scope <- call("~", bars$fixed %||% 1)
    class(scope) <- "formula"
  }
  fit <- suppressMessages(unrestricted_fit(object, "add1()"))
  add1.fastirls_joint(fit, scope, test = test, k = k, ...)
}

#' @rdname fastirls-mixed-tests
#' @export
extractAIC.fastirls_mixed <- function(fit, scale = 0, k = 2, ...) {
  # step() comes here first, with the fixed terms in place of the formula.
  if (length(split_bars(fit$formula[[3L]])$bars) == 0L) {
    abort_input("step() would lose a mixed model's random terms. Use drop1(), add1() and update().")
  }
  size <- unname(fit_size(suppressMessages(unrestricted_fit(fit, "extractAIC()"))))
  c(size[[1L]], size[[2L]] + k * size[[1L]])
}

# As in lme4, data that the caller does not have are sought where the formula was made.
#' @rdname fastirls-mixed-tests
#' @export
update.fastirls_mixed <- function(object, formula., ..., evaluate = TRUE) {
  object$formula <- written_formula(object)
  asked <- match.call()
  asked[[1L]] <- update.fastirls
  asked[c("object", "evaluate")] <- list(object, FALSE)
  env <- parent.frame()
  call <- eval(asked, env)
  if (is.name(call[["data"]]) && !"data" %in% names(asked)) {
    found <- get0(as.character(call[["data"]]), env)
    if (is.null(found) || is.function(found)) env <- environment(object$formula)
  }
  if (evaluate) eval(call, env) else call
}
