#' Fit a model to a complex survey
#'
#' Takes a design of the survey package, and gives the estimates, standard errors and degrees of
#' freedom of [survey::svyglm()]. The variance comes from survey's own functions, so its options
#' hold, such as `survey.lonely.psu`.
#'
#' | `design` | The variance is by |
#' |---|---|
#' | [survey::svydesign()], with or without `pps`, or [survey::twophase()] | Linearisation |
#' | [survey::svrepdesign()] or [survey::as.svrepdesign()] | A refit for each replicate |
#'
#' Any of them may be calibrated, post-stratified or a subset. Designs of several frames, of crossed
#' clusters or of more than two phases, and those in a database, are refused.
#'
#' @section Methods:
#' The fit is a `svyglm`, so `summary()`, `confint()`, `anova()`, `AIC()`, [survey::regTermTest()],
#' broom and emmeans treat it as one. `drop1()` gives each term's Wald test by the design. What
#' would assume independent rows is refused: `add1()`, `step()`, `profile()`, `simulate()`,
#' standardised residuals, Cook's distances, `lmtest::lrtest()` and sandwich's covariances.
#'
#' After [slim()], which also drops the design, there remain `print()`, `summary()`, `coef()`,
#' `vcov()`, `confint()`, `nobs()`, `predict()` with `newdata`, and broom's `tidy()`.
#'
#' @section Differences from svyglm:
#' * `predict()` includes any offset, and evaluates terms such as `poly(x, 2)` with the fitted
#'   basis.
#' * Each replicate keeps the `weights`, and the numbers of trials of a response such as
#'   `cbind(yes, no)`. `svyglm()` leaves those out of its replicates.
#' * `regTermTest(method = "LRT")`, and so `anova()` and `AIC()`, fit the smaller model to the same
#'   rows, even where a tested variable has missing values.
#' * With replicates, an aliased column is no error, and `predict()` does not return replicates.
#'
#' @section Replicates with trouble:
#' A warning counts them. One that lacks a factor's level or does not converge is discarded. A
#' coefficient that is infinite in any replicate has the variance `NA`, where `svyglm()` gives an
#' arbitrary large number. Negative replicate weights count as zero, as in `svyglm()`, but with a
#' warning.
#'
#' @inheritParams fastglm
#' @param design A survey design, which holds the variables.
#' @param subset A logical vector without `NA`, looked up in the design first: the domain to fit.
#' @param rescale `TRUE` or `FALSE`: whether to scale the sampling weights to a mean of 1, or with
#'   replicates to a sum of 1. `NULL` scales them to a mean of 1. The estimates and their errors do
#'   not depend on it.
#' @param weights,offset,etastart,mustart Numeric vectors, as for [fastglm()]. `weights` multiply
#'   the sampling weights.
#' @param deff,influence `TRUE` or `FALSE`, without replicates: whether the fit gets the attribute
#'   of that name, with the design effects or each row's influence on the estimates.
#' @param return.replicates `TRUE` or `FALSE`, with replicates: whether to keep their estimates, as
#'   the component `replicates`.
#' @param std.errors The string `"linearized"`. Bell and McCaffrey's errors are not available.
#' @return An object of class `"fastirls_survey"`, with the classes and the components of a
#'   [survey::svyglm()] fit.
#' @seealso `vignette("many", package = "fastirls")`
#' @references
#' Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
#' *International Statistical Review* 51, 279--292.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' schools <- survey::svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
#' fit <- fastglm_survey(sch.wide ~ ell + meals, schools, family = quasibinomial())
#' summary(fit)
#' survey::regTermTest(fit, ~ ell + meals, method = "LRT")
#' @export
fastglm_survey <- function(formula, design, subset = NULL, family = gaussian(), start = NULL,
                           rescale = NULL, ..., weights, offset, na.action, etastart, mustart,
                           contrasts = NULL, control = list(), deff = FALSE, influence = FALSE,
                           return.replicates = FALSE, std.errors = "linearized") {
  call <- match.call()
  env <- parent.frame()
  check_argument(!missing(design), "design", "given: see survey::svydesign()")
  check_survey_design(design)
  control <- model_control("fastglm_survey", control, model_dots("fastglm_survey", ...))
  extras <- survey_extras(design, deff, influence, return.replicates)
  check_argument(
    identical(std.errors, "linearized"), "std.errors",
    "\"linearized\". For Bell and McCaffrey's errors, use survey::svyglm()"
  )
  design <- survey_domain(design, call[["subset"]], env)
  sampling <- sampling_weights(design, rescale)
  # The frame has all the design's rows, and takes their weights from this call.
  weighted <- call[names(call) != "subset"]
  weighted$weights <- if (missing(weights)) sampling else call("*", call$weights, sampling)
  setup <- model_setup(
    "fastglm_survey", weighted, env, formula, model.frame(design),
    family = describe_family(as_family(family, env)), contrasts = contrasts, control = control,
    start = start, keep = kept_parts(TRUE, FALSE, TRUE)
  )
  fit_glm(setup, function(model, task) {
    fit <- new_fit(model, task, run_fit(task, control, model$start), control)
    rows <- sampled_rows(fit, length(sampling))
    variance <- if (has_replicates(design)) {
      replicate_variance(fit, task, design, rows, sampling)
    } else {
      linearised_variance(fit, task, design, rows, sampling)
    }
    as_survey_fit(fit, call, variance, extras)
  })
}

has_replicates <- function(design) inherits(design, "svyrep.design")

check_survey_design <- function(design) {
  check_features("fastglm_survey", list(source = is_source(design)))
  need_package("survey", "fastglm_survey()")
  known <- c("survey.design2", "pps", "twophase", "twophase2", "svyrep.design")
  others <- c("DBIsvydesign", "DBIrepdesign", "multiframe", "multiphase", "xdesign")
  if (inherits(design, others) || !inherits(design, known)) {
    abort_input(
      "fastglm_survey() cannot take a `design` of class ", class(design)[[1L]], ". Make one from ",
      "a data frame with survey's svydesign(), svrepdesign() or twophase(), or use svyglm()."
    )
  }
}

# The names of the optional results that were asked for.
survey_extras <- function(design, deff, influence, return_replicates) {
  asked <- list(deff = deff, influence = influence, return.replicates = return_replicates)
  asked <- names(which(mapply(check_flag, asked, names(asked))))
  for (name in asked[(asked == "return.replicates") != has_replicates(design)]) {
    kind <- if (has_replicates(design)) "with" else "without"
    check_argument(FALSE, name, paste("FALSE for a design", kind, "replicate weights"))
  }
  asked
}

survey_domain <- function(design, subset, env) {
  chosen <- with_input_errors(eval(subset, model.frame(design), env), "`subset` failed")
  if (is.null(chosen)) {
    return(design)
  }
  rows <- attr(model.frame(design), "row.names")
  check_argument(
    is.numeric(chosen) || (is.logical(chosen) && length(chosen) == length(rows)), "subset",
    "TRUE or FALSE for each row of the design"
  )
  check_rows(is.na(chosen), chosen, "`subset`", rows, "Say whether such a row is in the domain.")
  if (!any(chosen != 0)) abort_input("No rows are left to fit: `subset` chooses none.")
  survey_rows(design, chosen)
}

# survey does not register all its methods of `[`, and the inherited one would be wrong.
survey_rows <- function(design, rows) {
  with_input_errors(
    eval(quote(design[rows, ]), list(design = design, rows = rows), asNamespace("survey")),
    "The survey package could not leave rows out of this design"
  )
}

sampling_weights <- function(design, rescale) {
  weights <- as.double(if (has_replicates(design)) unlist(design$pweights) else 1 / design$prob)
  check_rows(
    !is.finite(weights) | weights < 0, weights, "The sampling weight",
    attr(model.frame(design), "row.names"),
    "Each must be finite and not negative. If calibration made it so, give calibrate() `bounds`."
  )
  if (!any(weights > 0)) abort_input("No rows are left to fit: none has a sampling weight.")
  if (!is.null(rescale) && !check_flag(rescale, "rescale")) {
    return(weights)
  }
  weights / if (has_replicates(design) && !is.null(rescale)) sum(weights) else mean(weights)
}

# Which of the design's rows are in the fit.
sampled_rows <- function(fit, count) {
  rows <- setdiff(seq_len(count), fit$na.action)
  check_argument(
    length(rows) == engine_of(fit)$rows, "na.action", "one that records the rows that it omits"
  )
  rows
}

# These two give the `covariance` of the estimable coefficients, the design's degrees of freedom
# `df`, the `design` without the incomplete rows, and the optional results.

# The estimates vary as does the total of the rows' influences (Binder).
linearised_variance <- function(fit, task, design, rows, sampling) {
  scores <- design_expand(in_fit_units(task$design, fit), working_scores(fit), NULL, task$threads)
  map <- covariance_map(fit)
  influence <- matrix(0, length(sampling), fit$rank, dimnames = list(NULL, colnames(map)))
  influence[rows, ] <- cross_product(t(scores), map, task$threads)
  if (!is.null(fit$na.action)) design <- survey_rows(design, seq_along(sampling) %in% rows)
  # Some designs keep the rows that they leave out, with no weight.
  kept <- if (nrow(design) < nrow(influence)) influence[rows, , drop = FALSE] else influence
  covariance <- with_input_errors(total_variance(kept, design), "The design has no variance")
  dispersion <- known_dispersion(fit) %||% (engine_of(fit)$lagged_pearson / fit$df.residual)
  independent <- unscaled_covariance(fit) * dispersion * mean(sampling)
  list(
    covariance = covariance, df = survey::degf(design), design = design, influence = influence,
    deff = covariance / independent
  )
}

# `x` is already weighted.
total_variance <- function(x, design) {
  if (inherits(design, "survey.design2")) {
    survey::svyrecvar(x, design$cluster, design$strata, design$fpc, postStrata = design$postStrata)
  } else if (inherits(design, "twophase")) {
    survey::twophasevar(x, design)
  } else if (inherits(design, "twophase2")) {
    survey::twophase2var(x, design)
  } else {
    vcov(survey::svytotal(x * ifelse(is.finite(design$prob), design$prob, 0), design))
  }
}

replicate_variance <- function(fit, task, design, rows, sampling) {
  df <- survey::degf(design)
  if (!is.null(fit$na.action)) design <- replicate_design_rows(design, rows)
  estimable <- !is.na(fit$coefficients)
  is_census <- isTRUE(getOption("survey.drop.replicates")) && all(design$selfrep %||% FALSE)
  if (is_census || fit$rank == 0L) {
    return(list(covariance = matrix(0, fit$rank, fit$rank), df = df, design = design))
  }
  found <- resampler(fit, task)(replicate_multiples(design), seq_len(ncol(design$repweights)))
  separated <- found$status == "separation"
  found <- unname(checked_replicates(found)[, estimable, drop = FALSE])
  # To discard the separated replicates would understate every variance.
  infinite <- colSums(is.na(found[separated, , drop = FALSE])) > 0
  covariance <- with_input_errors(
    survey::svrVar(
      replace(found, infinite[col(found)], 0), design$scale, design$rscales, "na.omit",
      mse = design$mse, coef = fit$coefficients[estimable]
    ),
    "The design has no variance"
  )
  covariance[infinite, ] <- covariance[, infinite] <- attr(covariance, "means")[infinite] <- NA
  attributes(found)[c("scale", "rscales", "mse")] <- .subset(design, c("scale", "rscales", "mse"))
  list(covariance = covariance, df = df, design = design, replicates = found)
}

# As design[rows, ], which would spend longer on the rank of the weights than all the refits take.
# survey::degf() finds that rank if it is asked.
replicate_design_rows <- function(design, rows) {
  design$pweights <- unlist(design$pweights)[rows]
  design$repweights <- design$repweights[rows, , drop = FALSE]
  design$selfrep <- design$selfrep[rows]
  design$variables <- design$variables[rows, , drop = FALSE]
  if (is.null(attr(design$degf, "set-by-user"))) design$degf <- NULL
  design
}

# A function that gives some replicates' weights, as multiples of the sampling weights.
replicate_multiples <- function(design) {
  sampling <- as.double(unlist(design$pweights))
  unsampled <- which(sampling == 0)
  row_names <- attr(design$variables, "row.names")
  has_warned <- FALSE
  function(chosen) {
    weights <- as.matrix(design$repweights[, chosen, drop = FALSE])
    if (!isTRUE(min(weights) >= 0 && max(weights) < Inf)) {
      check_rows(!is.finite(weights), weights, "A replicate weight", row_names, "Correct it.")
      if (!has_warned) {
        warning(
          "Negative replicate weights count as zero, as in svyglm(). If calibration made them, ",
          "give calibrate() `bounds`.", call. = FALSE
        )
      }
      has_warned <<- TRUE
      weights <- pmax(weights, 0)
    }
    if (!design$combined.weights) {
      return(weights)
    }
    outside <- weights[unsampled, , drop = FALSE]
    check_rows(
      outside > 0, outside, "A replicate weight", row_names[unsampled],
      "That row has no sampling weight, so it can have none in a replicate. Leave it out."
    )
    weights / replace(sampling, unsampled, 1)
  }
}

# It is no "fastirls" fit, so that none of those methods can give it the model's variance.
as_survey_fit <- function(fit, call, variance, extras) {
  naive <- unscaled_covariance(fit)
  fit <- unclass(fit)
  fit[c("call", "aic", "qr", "naive.cov", "cov.unscaled", "df.residual", "survey.design")] <- list(
    call, NA, NULL, naive, variance$covariance, variance$df + 1 - fit$rank, variance$design
  )
  if ("return.replicates" %in% extras) fit$replicates <- variance$replicates
  for (name in intersect(extras, c("deff", "influence"))) attr(fit, name) <- variance[[name]]
  kinds <- c(if (has_replicates(variance$design)) "svrepglm", "svyglm", "glm", "lm")
  structure(fit, class = c("fastirls_survey", kinds, "fastirls_components"))
}

as_svyglm <- function(fit) {
  need_package("survey", "A survey fit")
  `class<-`(fit, setdiff(class(fit), "fastirls_survey"))
}

# The summary needs the design, so it is made now.
slim_survey_fit <- function(fit) {
  if (is_slim(fit)) {
    return(fit)
  }
  summary <- summary(fit)
  engine <- engine_of(fit)
  rows <- data_lengths(engine$rows, engine$omitted, fit$terms, fit$data)
  small <- without_data(fit, names(fit$data), rows)
  small$survey.design <- attr(small, "influence") <- NULL
  small$qr <- qr_summary(fit)
  summary[c("call", "terms", "family")] <- .subset(small, c("call", "terms", "family"))
  small$engine$summary <- `[[<-`(summary, "deviance.resid", NULL)
  small
}
