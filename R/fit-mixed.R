#' Mixed models
#'
#' Fits linear and generalized linear models with normal random effects, from the arguments of
#' [lme4::glmer()]. It maximises Laplace's approximation to the likelihood, or adaptive
#' Gauss-Hermite quadrature, with their exact gradients. A Gaussian model with the identity link is
#' that of [lme4::lmer()]. `vignette("mixed")` has examples, the method and timings.
#'
#' The estimates, the log-likelihood and the standard errors are those of [glmmTMB::glmmTMB()]: the
#' approximation uses the observed information, and the standard errors allow for the estimation of
#' the variances. glmer agrees under the logit and Poisson log links, to its looser tolerance; under
#' others it uses the expected information. With quadrature, the log-likelihood keeps all its
#' constants, so it can be compared with that of any other fit.
#'
#' @section Hard cases:
#' * Convergence is judged by the gain that Newton's step still promises, which does not depend on
#'   units, so predictors need no rescaling.
#' * A *singular* fit, with a variance of zero or a correlation of 1 or -1, is a maximum like any
#'   other. It gives a message of class `"fastirls_singular"`.
#' * Laplace's approximation is biased when a level's rows say little about its effect, as in small
#'   binary groups. That gives a message of class `"fastirls_laplace"`. So does quadrature whose
#'   estimates twice as many nodes would move by over a quarter of a standard error.
#' * Separation and aliased columns are treated as in [fastglm()].
#' * Crossed factors leave a dense block, with a row for each effect outside the largest factor. One
#'   of `m` rows needs `32 m^2` bytes, and is refused beyond 60% of the machine's memory.
#' * Under a link that can leave the range of the means, such as the identity for counts, the modes
#'   may lie on that boundary. The approximation then has no maximum, and the fit warns.
#'
#' @param formula A formula with random terms as in lme4: `(1 | g)`, `(x | g)`, `(x || g)`,
#'   `(1 | a/b)`, `(1 | a:b)`, in any number. A dot leaves out the grouping variables.
#' @param data A data frame, list or environment; or for one grouping factor, a
#'   [source][file_source].
#' @param family A family, its function or its name: `gaussian`, `binomial`, `poisson`, `Gamma` or
#'   `inverse.gaussian`, with any link of stats. The strings `"negbin"` and `"tweedie"` have the log
#'   link, and estimate theta or the power; so do glmmTMB's `nbinom2()` and `tweedie()`, with their
#'   own links. For known ones, give [MASS::negative.binomial()], or [statmod::tweedie()] with a
#'   power strictly between 1 and 2.
#' @param control A list from [fastglm_control()]. `epsilon` is the gain in minus twice the
#'   log-likelihood below which the search stops. lme4's controls are accepted, and not used.
#' @param start `NULL`, or as in lme4 a list of the numeric vectors `fixef` and `theta`, or `theta`
#'   alone.
#' @param verbose A flag: whether to print each iteration.
#' @param nAGQ A whole number: the nodes of the quadrature for each of a level's effects, at most
#'   100. 1 is Laplace's approximation. More need a single grouping factor.
#' @param weights A numeric vector of prior weights. As in glmmTMB they multiply each row's
#'   log-likelihood, and for proportions are the numbers of trials. In a linear model, as in lmer,
#'   they divide each row's residual variance.
#' @param REML A flag: whether a linear model maximises the restricted likelihood.
#' @param subset,na.action,offset,contrasts As in [fastglm()].
#' @param ... Settings of [fastglm_control()].
#' @return An object of class `"fastirls_mixed"`. Among its components are `converged`, `singular`,
#'   and any estimated `theta` or `power`.
#' @references
#' Bates, D., Maechler, M., Bolker, B. and Walker, S. (2015). Fitting linear mixed-effects models
#' using lme4. *Journal of Statistical Software* 67(1).
#'
#' Stringer, A. (2024). Exact gradient evaluation for adaptive quadrature approximate marginal
#' likelihood in mixed models for grouped data. arXiv:2310.01589.
#' @seealso [fastirls-mixed] and [predict.fastirls_mixed()] for the methods.
#' @examples
#' # Each chick has its own line.
#' fit <- fastglm_mixed(weight ~ Time + (Time | Chick), ChickWeight)
#' summary(fit)
#' head(ranef(fit)$Chick)
#' predict(fit, data.frame(Time = 21, Chick = c("1", "new")), allow.new.levels = TRUE)
#'
#' # Counts, by quadrature. The sprays' effects are shrunk towards the typical one.
#' sprays <- fastglm_mixed(count ~ (1 | spray), InsectSprays, poisson, nAGQ = 9)
#' VarCorr(sprays)
#' relativities(sprays)
#' @export
fastglm_mixed <- function(formula, data, family = gaussian, control = list(), start = NULL,
                          verbose = FALSE, nAGQ = 1L, subset, weights, na.action, offset,
                          contrasts = NULL, ..., REML = TRUE) {
  env <- parent.frame()
  if (!missing(data) && (inherits(data, "family") || is.function(data))) {
    abort_input("`data` is a family or a function. The data come second here: write `family =`.")
  }
  described <- describe_mixed_family(family, env)
  if (inherits(control, c("merControl", "lmerControl", "glmerControl"))) control <- list()
  control <- model_control("fastglm_mixed", control, model_dots("fastglm_mixed", ...))
  control$trace <- control$trace || check_flag(verbose, "verbose")
  linear <- is_linear(described$family)
  restricted <- check_flag(REML, "REML") && (linear || !missing(REML))
  check_argument(linear || !restricted, "REML", "FALSE but for the Gaussian identity link")
  check_argument(
    is_count(nAGQ) && nAGQ <= 100, "nAGQ",
    "a whole number from 1, which is Laplace's approximation, to 100"
  )
  setup <- model_setup(
    "fastglm_mixed", match.call(), env, formula, data,
    family = described$family, contrasts = contrasts, control = control, start = start,
    mixed = list(
      nodes = if (linear) 1L else as.integer(nAGQ), restricted = restricted,
      shape = described$shape, powers = tweedie_powers
    )
  )
  fit_model(with_bars(setup), function(model, task) {
    task <- mixed_task(task, model$parsed, model$frame, model$mixed)
    new_mixed_fit(estimate_mixed(task, model), model, task)
  })
}

# The `family` from describe_family(), and its `shape` that is estimated.
describe_mixed_family <- function(family, env) {
  link <- "log"
  if (identical(family, "nbinom2")) family <- "negbin"
  if (!(is_string(family) && family %in% c("negbin", "tweedie"))) {
    family <- as_family(family, env)
    if (family$family %in% c("nbinom2", "tweedie") && length(formals(family$variance)) > 1L) {
      link <- family$link
      family <- sub("nbinom2", "negbin", family$family)
    } else if (startsWith(family$family, "nbinom")) {
      abort_input(
        "fastglm_mixed() cannot take the family \"", family$family, "\". Its negative binomial, ",
        "`family = \"negbin\"`, is glmmTMB's `nbinom2`."
      )
    }
  }
  shape <- if (is.character(family)) c(negbin = "theta", tweedie = "power")[[family]] else "none"
  list(family = mixed_family(shape, family, link), shape = shape)
}

# The description of a `family`; or with a shape, of that at its start under the `link`.
mixed_family <- function(shape, family, link) {
  if (shape == "theta") need_package("MASS", "`family = \"negbin\"`")
  if (shape == "power") need_package("statmod", "`family = \"tweedie\"`")
  own <- switch(shape,
    none = describe_family(family),
    theta = describe_counts(link)$family,
    power = describe_family(tweedie_family(1.5, link_power(link, link)))
  )
  is_compound <- identical(own[["name"]], "tweedie") && own$parameter > 1 && own$parameter < 2
  if (!own$native || !(own$has_likelihood || is_compound)) {
    abort_input(
      "fastglm_mixed() cannot take the family \"", own$object$family, "\" with the link \"",
      own$object$link, "\": it needs a likelihood and a link that it knows. Use one of those in ",
      "?fastglm_mixed; for overdispersion, \"negbin\" or a random effect for each row."
    )
  }
  own$can_separate <- own$admits_zeros && !own$admits_negatives
  # A fractional count has the likelihood of the gamma function.
  own$takes_amounts <- TRUE
  own
}

# The setup with its `written` formula `parsed`, and in its place one that makes the frame.
with_bars <- function(setup, written = as_model_formula(setup$formula, setup$env)) {
  parsed <- for_last_formula("parsed", written, parse_mixed(written))
  environment(parsed$fixed) <- environment(written)
  setup[c("written", "parsed")] <- list(written, parsed)
  sides <- lapply(parsed$random, `[[`, "left")
  setup$formula <- parsed$fixed
  for (left in sides[!vapply(sides, identical, NA, 1)]) {
    setup$formula[[3L]] <- call("+", setup$formula[[3L]], call("(", left))
  }
  if (is_source(setup$data)) setup$groups <- grouping_formula(parsed)
  setup$settle <- function(setup, data) {
    own <- for_last_formula("parts", written, {
      parts <- mixed_parts(parsed, data)
      list(parts = parts, formula = mixed_frame_formula(parsed, parts))
    })
    setup$formula <- with_environment(own$formula, environment(written))
    setup$family <- with_mixed_parts(setup$family, own$parts)
    setup
  }
  setup
}

# A simulation fits one formula by the thousand, and reading it is a sixth of a small fit. So the
# last `value` of each `kind` is kept, without the environments of its formulas. A dot depends on
# the data.
for_last_formula <- function(kind, formula, value) {
  if ("." %in% all.names(formula)) {
    return(value)
  }
  attributes(formula) <- NULL
  if (!identical(the$last_formulas[[kind]]$formula, formula)) {
    value <- rapply(value, with_environment, "formula", how = "replace", env = NULL)
    the$last_formulas[[kind]] <- list(formula = formula, value = value)
  }
  the$last_formulas[[kind]]$value
}

# The `groups` of a setup for a source.
grouping_formula <- function(parsed) {
  variables <- unname(grouping_variables(parsed$random))
  groups <- as.formula(call("~", join_calls(variables, "+")), environment(parsed$fixed))
  structure(groups, argument = "formula")
}

mixed_task <- function(task, parsed, frame, options) {
  in_memory <- is.null(task[["chunks"]])
  task <- with_random_part(with_fixed_scaling(task), parsed$random, function(variables) {
    if (in_memory) frame_grouping(frame, variables) else source_grouping(task, variables)
  })
  factors <- task$random$factors
  if (options$nodes > 1L) {
    check_features("fastglm_mixed", list(nodes = TRUE, factors = length(factors) > 1L))
  }
  if (has_too_many_nodes(options$nodes, factors[[1L]])) {
    abort_limit(
      "`nAGQ = ", options$nodes, "` makes ", with_commas(options$nodes^sum(factors[[1L]]$widths)),
      " nodes for each of ", with_commas(factors[[1L]]$count), " levels, too many. Lower it."
    )
  }
  c(task, list(mixed = options))
}

# The maximum, with the `pooled` fit.
estimate_mixed <- function(task, model) {
  control <- model$control
  family <- task$family
  if (family$can_separate && !family$proportions) check_some_counts(task$totals, model$terms)
  progress <- task[["progress"]] %||% new_progress(control$progress)
  on.exit(close_progress(progress))
  pooled <- pooled_fit(task, control)
  found <- mixed_maximum(
    task, pooled$coefficients, control, mixed_start(model$start, task, pooled),
    report = iteration_reporter(control$trace, progress)
  )
  c(found, list(pooled = pooled, quadrature_shift = quadrature_shift(task, found, pooled, control)))
}

# lme4's theta has the terms' triangular roots, relative to any residual standard deviation.
mixed_start <- function(start, task, pooled) {
  if (is.null(start)) {
    return(NULL)
  }
  if (!is.list(start)) start <- list(theta = start)
  names(start)[names(start) == "beta"] <- "fixef"
  names(start)[names(start) == "par"] <- "theta"
  terms <- map_random_terms(task$random, function(term, ...) term)
  sizes <- vapply(terms, function(term) choose(length(term$names) + 1, 2), 0)
  kept <- !is.na(pooled$coefficients)
  fits <- function(x, size) is.null(x) || (is.numeric(x) && length(x) == size && all(is.finite(x)))
  check_argument(
    length(names(start)) > 0L && all(names(start) %in% c("fixef", "theta")) &&
      fits(start$fixef, sum(kept)) && fits(start$theta, sum(sizes)),
    "start", paste("a list of", sum(kept), "numbers as `fixef` and", sum(sizes), "as `theta`")
  )
  has_scale <- has_dispersion(task$family)
  sigma <- sqrt(if (has_scale) pooled$statistics[["deviance"]] / task$totals$rows else 1)
  theta <- split(sigma * start$theta %||% rep(NA, sum(sizes)), rep(seq_along(sizes), sizes))
  names(theta) <- vapply(terms, `[[`, 0L, "position")
  own <- lapply(do.call(c, lapply(unname(task$random$factors), `[[`, "terms")), function(term) {
    root <- diag(length(term$names))
    is_lower <- lower.tri(root, diag = TRUE)
    root[is_lower] <- theta[[as.character(term$position)]]
    if (!anyNA(root)) root <- lower_root(backsolve(term_basis(term), root))
    root[is_lower]
  })
  coefficients <- replace(numeric(length(kept)), kept, start$fixef %||% NA)
  c(coefficients, unlist(own), rep(NA, has_scale + (task$mixed$shape != "none")))
}
