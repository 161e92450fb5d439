#' Cumulative link models for ordered categories
#'
#' Takes the arguments of [MASS::polr()] and gives its results, at the exact maximum. The model is
#' \eqn{P(Y \le j) = F(\zeta_j - x'\beta)}{P(Y <= j) = F(zeta_j - x'beta)}, so a positive
#' coefficient moves the response to higher categories.
#'
#' `confint()` gives profile likelihood intervals. The Cauchy likelihood can have several maxima,
#' which are sought from many starts. Its tails are not cut off, as polr's are at 100 and
#' [ordinal::clm()]'s at 100,000, so the fit differs a little from theirs.
#'
#' @inheritSection fastirls-outcomes Hard cases
#' @param formula A formula. The response is a factor, whose levels are in order.
#' @param start A numeric vector of starting values: the coefficients, then the thresholds.
#' @param Hess Not used: the Hessian is always kept.
#' @param method,link A string: `"logistic"` (or `"logit"`), `"probit"`, `"loglog"`, `"cloglog"` or
#'   `"cauchit"`. `link` is ordinal's name for `method`.
#' @inheritParams fastglm_multinom
#' @return An object of class `"fastirls_ordinal"`, which inherits from `"polr"`. It has
#'   `coefficients`, the thresholds `zeta`, `fitted.values`, `lp`, `deviance`, `edf`, `df.residual`,
#'   `nobs`, `lev` and `method` as from MASS, and `converged`.
#' @seealso [fastirls-outcomes] for the methods.
#' @references
#' McCullagh, P. (1980). Regression models for ordinal data. *Journal of the Royal Statistical
#' Society B* 42, 109--142.
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- fastglm_ordinal(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq)
#' summary(fit)
#' drop1(fit, test = "Chisq")
#' @export
fastglm_ordinal <- function(formula, data, weights, start = NULL, ..., subset, na.action,
                            contrasts = NULL, Hess = FALSE, model = TRUE,
                            method = c("logistic", "probit", "loglog", "cloglog", "cauchit"),
                            link = NULL, offset, control = list(), vcov = NULL) {
  for (name in intersect(c("nominal", "scale"), ...names())) {
    abort_input(
      "fastglm_ordinal() cannot take ", ticked(name), ": a term has one effect at all thresholds. ",
      "Use fastglm_multinom(), or ordinal::clm()."
    )
  }
  method <- link %||% method
  if (identical(method, "logit")) method <- "logistic"
  method <- check_choice(method, eval(formals()$method), "method")
  setup <- model_setup(
    "fastglm_ordinal", match.call(), parent.frame(), formula, data,
    family = outcome_family("ordinal"), contrasts = contrasts, vcov = vcov, start = start,
    control = multi_control("fastglm_ordinal", control, model_dots("fastglm_ordinal", ...)),
    keep = list(model = check_flag(model, "model"))
  )
  formula <- as_model_formula(formula, setup$env)
  if (attr(terms(formula, allowDotAsName = TRUE), "intercept") == 0L) {
    warning("an intercept is needed and assumed: the thresholds stand for it.", call. = FALSE)
    formula[[length(formula)]] <- call("+", formula[[length(formula)]], 1)
  }
  setup$formula <- formula
  fit_multi("ordinal", setup, list(link = sub("logistic", "logit", method)), "polr")
}

ordinal_predictor <- function(design, coefficients, offset, threads) {
  eta <- nan_to_na(linear_predictor(design, c(0, coefficients), threads))
  if (is.null(offset)) eta else eta + offset
}

ordinal_model <- function(frame, task, options, control) {
  categories <- category_rows(task, frame)
  rows <- categories$task
  levels <- categories$levels
  cuts <- length(levels) - 1L
  part <- new_part(rows, task$design$parts[[1L]])
  likelihood <- new_likelihood("ordinal", cuts + 1L, options$link)
  whole <- likelihood_task(rows, list(part), likelihood, cuts)
  slopes <- length(part$names) - 1L
  shares <- utils::head(cumsum(categories$counts), -1L) / sum(categories$counts)
  shift <- if (is.null(frame_offset(frame))) 0 else response_summary(rows)$mean[[2L]]
  null_start <- function(link) c(numeric(slopes), latent_quantile(shares, link) + shift)
  estimate <- function(start = NULL, fixed = FALSE, with_covariance = TRUE) {
    ok <- is.null(start) || (
      is.numeric(start) && length(start) == slopes + cuts &&
        isTRUE(all(diff(start[slopes + seq_len(cuts)]) > 0))
    )
    check_argument(ok, "start", paste(slopes, "coefficients and then", cuts, "rising thresholds"))
    starts <- list(unname(start) %||% null_start(options$link))
    if (options$link == "cauchit" && is.null(start)) {
      starts <- cauchy_starts(whole, starts, null_start("logit"), replace(control, "trace", FALSE))
    }
    best_maximum(whole, starts, control, fixed, with_covariance)
  }
  list(
    names = c(part$names[-1L], paste(levels[-length(levels)], levels[-1L], sep = "|")),
    parts = list(part), whole = whole, estimate = estimate,
    blocks = function(parameters) list(new_block(whole)),
    components = function(found, model) ordinal_components(found, model, part, levels)
  )
}

# A Cauchy likelihood can have several maxima, which take different rows for outliers. So further
# starts are the logistic fit; and in a small sample its multiples, and points on either side of the
# best maximum so far.
cauchy_starts <- function(task, starts, logistic_start, control) {
  logistic <- task
  logistic$likelihood$link <- "logit"
  fitted <- best_maximum(logistic, list(logistic_start), control, FALSE, FALSE)$parameters
  if (task$totals$rows >= 1e4) {
    return(c(starts, list(fitted)))
  }
  best <- best_maximum(task, c(starts, lapply(c(1, 3, 10), `*`, fitted)), control)
  errors <- sqrt(diag(best$covariance))
  chosen <- utils::head(which(errors > 0 & errors < 100), 10L)
  steps <- sweep(best$covariance[, chosen, drop = FALSE], 2L, 3 / errors[chosen], "*")
  steps <- unstandardise_columns(steps, task$design$predictors$scaling)
  steps <- cbind(numeric(nrow(steps)), steps, -steps)
  lapply(asplit(steps, 2L), function(step) best$parameters + c(step))
}

ordinal_components <- function(found, model, part, levels) {
  is_slope <- seq_along(found$parameters) < length(part$names)
  task <- part$task
  link <- model$options$link
  edf <- sum(!is.na(found$parameters))
  n <- task$totals$weight
  coding <- model$design$parts[[1L]]
  fit <- list(
    coefficients = found$parameters[is_slope], zeta = found$parameters[!is_slope],
    deviance = -2 * found$likelihood, lev = levels, terms = model$terms, df.residual = n - edf,
    edf = edf, n = n, nobs = n, method = sub("logit", "logistic", link),
    contrasts = coding$contrasts, xlevels = coding$xlevels
  )
  if (is.null(task[["chunks"]])) {
    lp <- ordinal_predictor(task$design, fit$coefficients, frame_offset(model$frame), task$threads)
    fit$lp <- setNames(lp, task$response$row_names)
    fitted <- interval_probabilities(lp, fit$zeta, link, task$threads)
    dimnames(fitted) <- list(task$response$row_names, levels)
    fit$fitted.values <- fitted
  }
  fit
}
