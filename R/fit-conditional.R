#' Conditional logistic regression
#'
#' Takes the arguments of [survival::clogit()] and gives its results for `method = "exact"`. Each
#' stratum, such as a matched set, a choice set or a person in a panel, has an intercept of its own.
#' Conditioning on the stratum's number of events removes it, so the estimates are right however
#' short the strata are.
#'
#' Write the strata as `strata(set)` or `strata(a, b)`; survival need not be attached. A `.` in the
#' formula leaves those variables out. The rows may be in any order.
#'
#' A stratum with no events, or with nothing else, has no information. It is counted and left out.
#' A term that is constant within every stratum has the coefficient `NA`, but its interactions with
#' other terms can be estimated. If the likelihood has no maximum, a warning of class
#' `fastirls_separation` names the estimates that are infinite.
#'
#' A stratum with one event, or with all but one, may have any size. In any other, the number of
#' rows times that of the rarer outcome may be up to 2 million, as for 2,000 rows with 1,000 events.
#' Longer strata need no conditioning: use `fastglm(family = binomial, absorb = ~ set)`.
#'
#' @section Differences from survival:
#' * `weights` and clusters work with the exact likelihood. Weights count whole strata, so they must
#'   be the same within each. Fractional weights do not make the errors robust; `vcov` does.
#' * A cluster must hold whole strata.
#' * Efron's and Breslow's approximations are refused if a stratum has several events, since they
#'   bias the estimates towards zero. With one event they are exact.
#' * `confint()` gives profile likelihood intervals. `confint.default()` gives Wald's, as clogit
#'   has.
#' * `fitted()` gives the probabilities, and `linear.predictors` are not centred.
#' * The concordance is not in the summary: call [survival::concordance()].
#'
#' @param formula A formula, with `strata()` among its terms. The response is 0 or 1, logical, or a
#'   factor whose second level is the event. A term `cluster(id)` asks for survival's clustered
#'   errors, which are those of `vcov = ~ id` without the factor `G / (G - 1)`.
#' @param data A data frame, Arrow table, list or environment.
#' @param weights,offset Numeric vectors with a value for each row, looked up in `data` first. A row
#'   of zero weight is left out of its stratum.
#' @param method A string: `"exact"`, `"approximate"`, `"efron"` or `"breslow"`. `ties` is another
#'   name for it.
#' @param ... Settings of [fastglm_control()], by name. Of the arguments of [survival::coxph()], it
#'   also takes `init` for `start`, `cluster`, `singular.ok`, `x`, and the settings `eps` and
#'   `iter.max`; `model`, `y` and `nocenter` change nothing.
#' @param vcov `NULL` for the model's covariance; `"HC0"` or `"HC1"` for a robust one, in which the
#'   strata are the independent units; or a one-sided formula of clusters, as in [fastglm()].
#'   Strata without information do not count towards the corrections.
#' @inheritParams fastglm
#' @return An object of class `"fastirls_conditional"`, which inherits from `"clogit"`.
#'
#'   | Component | Content |
#'   |---|---|
#'   | `coefficients`, `var` | The log odds ratios and their covariance |
#'   | `naive.var` | With robust errors, the model's covariance |
#'   | `loglik` | The log-likelihood with all the coefficients at zero, and at the estimates |
#'   | `score`, `wald.test` | The score and Wald statistics for all the coefficients |
#'   | `n`, `nevent` | The numbers of rows and of events. As in survival, `nobs()` is the latter. |
#'   | `strata` | How many strata are `informative`, and how many `uninformative` |
#'   | `fitted.values` | Each row's probability, given its stratum's number of events |
#'   | `residuals` | The response less that |
#'   | `linear.predictors`, `y`, `weights`, `offset`, `model` | The rows as fitted |
#'   | `iter`, `converged` | How the iterations ended |
#' @seealso [fastirls-conditional] for the methods; `vignette("panels", package = "fastirls")` for
#'   the choice among models of groups.
#' @references
#' Gail, M. H., Lubin, J. H. and Rubinstein, L. V. (1981). Likelihood calculations for matched
#' case-control studies and survival studies with tied death times. *Biometrika* 68, 703--707.
#' @examples
#' fit <- fastglm_conditional(case ~ spontaneous + induced + strata(stratum), infert)
#' summary(fit)
#' exp(confint(fit))
#' @export
fastglm_conditional <- function(formula, data, weights, subset, na.action,
                                method = c("exact", "approximate", "efron", "breslow"), ...,
                                offset, start = NULL, contrasts = NULL, control = list(),
                                vcov = NULL) {
  call <- match.call()
  env <- parent.frame()
  check_formula(!missing(formula))
  given <- coxph_arguments(call, ...)
  found <- split_specials(formula(as_model_formula(formula, env)))
  cluster <- c(found$cluster, call[["cluster"]])
  if (length(cluster) + (!is.null(vcov)) > 1L) {
    abort_input("The clusters are given more than once. Give them all in `vcov`, as `~ a + b`.")
  }
  for (x in cluster) {
    vcov <- as.formula(call("~", if (is.call(x)) call("I", x) else x), environment(found$formula))
  }
  if (isTRUE(given[["robust"]]) && is.null(vcov)) refuse_coxph_argument("robust")
  setup <- model_setup(
    "fastglm_conditional", call, env, found$formula, data,
    family = outcome_family("conditional"), contrasts = contrasts, vcov = vcov,
    start = start %||% given[["init"]], keep = list(model = TRUE),
    control = model_control("fastglm_conditional", coxph_settings(control), given$settings)
  )
  setup$formula <- with_intercept_term(
    dot_without(setup$formula, setup$data, names_in(c(found$strata, cluster)))
  )
  setup$call$.strata <- found$strata
  options <- c(found[c("specials", "strata")], list(
    method = check_choice(given[["ties"]] %||% method, eval(formals()$method), "method"),
    corrects_clusters = length(cluster) == 0L
  ))
  fit <- fit_multi("conditional", setup, options, c("clogit", "coxph"))
  check_singular(fit, given[["singular.ok"]] %||% TRUE)
  fit$call <- call
  if (check_flag(given[["x"]] %||% FALSE, "x")) fit$x <- model.matrix(fit)
  fit
}

# The strata stand for an intercept, so factors are coded as if there were one.
with_intercept_term <- function(formula) {
  right <- formula[[length(formula)]]
  may_lack <- any(all.names(right) == "-") || grepl("\\b0\\b", deparse1(right))
  if (may_lack && attr(terms(formula, allowDotAsName = TRUE), "intercept") == 0L) {
    formula <- with_right_side(formula, call("+", right, 1))
  }
  formula
}

is_for_times <- "it is for survival times. Use survival::coxph()."
coxph_refusals <- c(
  robust = "a stratum's rows are not independent. For errors by stratum, use `vcov = \"HC0\"`.",
  id = "a row has no history. For clustered errors, use `vcov = ~ id`.",
  tt = is_for_times, istate = is_for_times, statedata = is_for_times
)

refuse_coxph_argument <- function(name) {
  abort_input("fastglm_conditional() cannot take ", ticked(name), ": ", coxph_refusals[[name]])
}

# The arguments that clogit() passes on to coxph(), and the other dots as `settings`.
coxph_arguments <- function(.call, ..., init = NULL, ties = NULL, singular.ok = NULL, x = NULL,
                            robust = NULL, cluster, model, y, nocenter) {
  for (name in intersect(setdiff(names(coxph_refusals), "robust"), names(.call))) {
    refuse_coxph_argument(name)
  }
  list(
    init = init, ties = ties, singular.ok = singular.ok, x = x, robust = robust,
    settings = coxph_settings(model_dots("fastglm_conditional", ...))
  )
}

coxph_settings <- function(control) {
  if (!is.list(control) || is.null(names(control))) {
    return(control)
  }
  own <- c(eps = "epsilon", iter.max = "maxit")[names(control)]
  names(control)[!is.na(own)] <- own[!is.na(own)]
  unused <- c("toler.chol", "toler.inf", "outer.max", "timefix", "survcheckallow")
  control[!names(control) %in% unused]
}

# A description, as in R/fit-multi.R. Its one block is the logistic model with an effect for each
# stratum, which has the same aliased columns and the same separation.
conditional_model <- function(frame, task, options, control) {
  strata <- fitted_strata(frame, task, options$method)
  informative <- some_groups(strata, strata$is_informative)
  design <- select_terms(task$design, setdiff(task$design$parts[[1L]]$ids, 0L))
  design$scaling$centre[] <- 0
  task$design <- design
  whole <- grouped_task(task, informative)
  whole$likelihood <- new_likelihood("conditional", 1)
  count <- length(design$names)
  delayedAssign("absorbed", with_stratum_effects(whole))
  null <- engine_strata(whole, numeric(count))
  if (is.na(null$likelihood)) task$check_data()
  columns <- if (may_be_aliased(null$information, whole$totals$weight)) {
    explaining_failure(task, engine_columns(absorbed, engine_control(the$control)))
  }
  whole$aliased <- columns$aliased[seq_len(count)] %||% logical(count)
  free <- which(whole$aliased)
  null_space <- matrix(as.double(columns$null_space), count, length(free))
  estimate <- function(start = NULL, fixed = FALSE, with_covariance = TRUE) {
    start <- check_start(if (length(start) > 0L) replace(start, whole$aliased, 0), design, list())
    if (all(whole$aliased)) {
      return(list(
        parameters = rep(NA_real_, count), covariance = diag(0, count), converged = TRUE,
        likelihood = null$likelihood, iterations = 0L, eigenvalue = 1
      ))
    }
    # The first step is known already. Beside a large offset it could be wild.
    first <- numeric(count)
    if (is.null(columns) && is.null(task$response$offset)) {
      first <- unscaled_solve(null$information, null$score) * design$scaling$scale
    }
    best_maximum(whole, list(start %||% first), control, fixed, with_covariance)
  }
  whole$sizes <- sqrt(abs(diag(null$information))) / design$scaling$scale
  list(
    names = design$names, whole = whole, estimate = estimate,
    blocks = function(parameters) list(list(task = absorbed, places = seq_len(count))),
    robust = function(parameters, scorer, model) {
      stratum_covariance(task, strata, parameters, scorer, model, options$corrects_clusters)
    },
    engine = list(
      null_space = null_space * design$scaling$scale, outcomes = task$response$outcomes,
      null_direction = if (any(whole$aliased)) drop(null_space %*% sqrt(1 + free / pi)),
      most_events = max(strata$events),
      mean_offset = mean(used_rows(task$response$offset, task$response$used) %||% 0)
    ),
    components = function(found, model) conditional_components(found, model, task, strata, null)
  )
}

conditional_components <- function(found, model, task, strata, null) {
  response <- task$response
  coefficients <- found$parameters
  known <- !is.na(coefficients)
  covariance <- found$robust$covariance %||% found$covariance
  rows <- conditional_rows(task, strata, coefficients)
  named <- function(x) `names<-`(x, response$row_names)
  informative <- sum(strata$is_informative)
  coding <- model$design$parts[[1L]]
  list(
    coefficients = coefficients, var = covariance,
    naive.var = if (!is.null(found$robust)) found$covariance,
    loglik = c(null$likelihood, found$likelihood), deviance = -2 * found$likelihood,
    score = inverse_form(null$score[known], null$information[known, known, drop = FALSE]),
    wald.test = inverse_form(coefficients[known], covariance[known, known, drop = FALSE]),
    n = as_count(task$totals$rows_with_weight), nevent = as_count(sum(strata$events)),
    strata = c(informative = informative, uninformative = length(strata$sizes) - informative),
    method = "exact", linear.predictors = named(rows$eta), fitted.values = named(rows$fitted),
    residuals = named(response$y - rows$fitted), y = response$y,
    weights = named_rows(response$weights, task), offset = named_rows(response$offset, task),
    terms = model$terms, contrasts = coding$contrasts, xlevels = coding$xlevels
  )
}

# V^-1 x, whatever the units of x; or NA if V is singular.
unscaled_solve <- function(v, x) {
  sizes <- sqrt(abs(diag(v)))
  tryCatch(solve(v / outer(sizes, sizes), x / sizes, tol = 1e-14) / sizes, error = function(e) NA)
}

inverse_form <- function(x, v) sum(x * unscaled_solve(v, x))
