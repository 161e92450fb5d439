#' Cumulative link models for ordered categories
#'
#' Takes the arguments of [MASS::polr()] and gives its results, at the exact maximum. The model is
#' \eqn{P(Y \le j) = F(\zeta_j - x'\beta)}{P(Y <= j) = F(zeta_j - x'beta)}, so a positive
#' coefficient moves the response to higher categories.
#'
#' `confint()` gives profile likelihood intervals. The Cauchy likelihood can have several maxima,
#' which are sought from a few starts. Its tails are not cut off, as polr's are at 100 and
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
                            link = NULL, offset, control = list()) {
  call <- match.call()
  env <- parent.frame()
  check_formula(!missing(formula))
  methods <- eval(formals()$method)
  method <- link %||% method
  method <- check_choice(if (identical(method, "logit")) "logistic" else method, methods, "method")
  control <- joint_control("fastglm_ordinal", control, list(...))
  formula <- as_model_formula(formula, env)
  if (attr(terms(formula, allowDotAsName = TRUE), "intercept") == 0L) {
    warning("an intercept is needed and assumed: the thresholds stand for it.", call. = FALSE)
    formula[[length(formula)]] <- call("+", formula[[length(formula)]], 1)
  }
  scanned <- joint_frame("fastglm_ordinal", call, formula, data, env, control)
  warn_of_unused_categories(scanned)
  design <- term_design(scanned$frame, contrasts)
  options <- list(link = sub("logistic", "logit", method))
  components <- function(found, model) {
    slopes <- seq_along(design$names[-1L])
    zeta <- found$parameters[length(slopes) + seq_along(model$rows$levels[-1L])]
    lp <- ordinal_predictor(design, found$parameters[slopes], model$offset, model$rows$threads)
    names(lp) <- model$rows$response$row_names
    fitted <- interval_probabilities(lp, zeta, options$link, model$rows$threads)
    dimnames(fitted) <- list(names(lp), model$rows$levels)
    edf <- sum(!is.na(found$parameters))
    n <- model$rows$totals$weight
    list(
      coefficients = found$parameters[slopes], zeta = zeta, deviance = -2 * found$likelihood,
      fitted.values = fitted, lev = model$rows$levels, terms = scanned$terms, df.residual = n - edf,
      edf = edf, n = n, nobs = n, method = method, lp = lp, contrasts = design$contrasts,
      xlevels = design$xlevels
    )
  }
  fit_joint(
    "ordinal", scanned, list(design), options, control, start, call, model, "polr", components
  )
}

ordinal_predictor <- function(design, coefficients, offset, threads) {
  eta <- nan_to_na(linear_predictor(design, c(0, coefficients), threads))
  if (is.null(offset)) eta else eta + offset
}

latent_quantile <- function(p, link) {
  if (link == "loglog") -log(-log(p)) else make.link(link)$linkfun(p)
}

# The engine keeps the intercept, so that it can centre the columns, and holds the first threshold
# at zero in its place.
ordinal_model <- function(frame, designs, options, control) {
  design <- designs[[1L]]
  y <- .subset2(frame, 1L)
  label <- names(frame)[[1L]]
  if (!is.factor(y)) {
    abort_input(
      "The response ", ticked(label), " must be a factor, whose levels give the order. Write ",
      "ordered(", label, "), or give factor() the `levels`."
    )
  }
  rows <- category_codes(
    y, joint_rows(frame, as.integer(y), .subset2(frame, "(weights)"), control), label
  )
  levels <- rows$levels
  cuts <- length(levels) - 1L
  offset <- checked_offset(frame_offset(frame), rows)
  likelihood <- list(kind = "ordinal", categories = cuts + 1L, link = options$link)
  task <- new_joint_task(list(new_part(design, rows, offset)), rows, likelihood, cuts)
  slopes <- seq_along(design$names[-1L])
  zeta <- length(slopes) + seq_len(cuts)
  to_engine <- function(x) c(-x[[zeta[[1L]]]], x[slopes], x[zeta] - x[[zeta[[1L]]]])
  # By rows, of a vector or a matrix.
  from_engine <- function(x) {
    x <- as.matrix(x)
    rbind(x[slopes + 1L, , drop = FALSE], sweep(x[zeta + 1L, , drop = FALSE], 2L, x[1L, ]))
  }
  shares <- utils::head(cumsum(rows$counts), -1L) / sum(rows$counts)
  null_start <- function(link) {
    c(
      numeric(length(slopes)),
      latent_quantile(shares, link) + mean(used_rows(offset, rows$response$used) %||% 0)
    )
  }
  estimate <- function(start = NULL, fixed = logical(max(zeta)), with_covariance = TRUE) {
    ok <- is.null(start) || (
      is.numeric(start) && length(start) == max(zeta) && isTRUE(all(diff(start[zeta]) > 0))
    )
    check_argument(
      ok, "start", paste(length(slopes), "coefficients and then", cuts, "rising thresholds")
    )
    starts <- list(to_engine(start %||% null_start(options$link)))
    is_held <- c(FALSE, fixed[slopes], TRUE, logical(cuts - 1L))
    if (options$link == "cauchit" && is.null(start)) {
      logistic <- replace(task, "likelihood", list(replace(likelihood, "link", "logit")))
      found <- best_climb(
        logistic, list(to_engine(null_start("logit"))), replace(control, "trace", FALSE), is_held,
        FALSE
      )
      starts <- c(starts, lapply(c(1, if (rows$totals$rows < 1e4) c(3, 10)), `*`, found$parameters))
    }
    found <- best_climb(task, starts, control, is_held, with_covariance)
    found$parameters <- c(from_engine(found$parameters))
    if (with_covariance) found$covariance <- from_engine(t(from_engine(found$covariance)))
    found$infinite <- runaway_signs(
      if (!is.null(found$onward)) c(from_engine(found$onward)), task$sizes[-1L]
    )
    found
  }
  list(
    rows = rows, offset = offset, estimate = estimate,
    names = c(design$names[-1L], paste(levels[-length(levels)], levels[-1L], sep = "|")),
    scores = function(parameters) joint_scores(task, to_engine(parameters))[, -1L, drop = FALSE]
  )
}

#' @export
predict.fastirls_ordinal <- function(object, newdata = NULL, type = c("class", "probs"), ...) {
  warn_unused(...)("predict()")
  type <- category_type(type)
  new <- prediction_frame(object, newdata, na.pass)
  threads <- fit_threads(object)
  eta <- ordinal_predictor(new$designs[[1L]], object$coefficients, frame_offset(new$frame), threads)
  probabilities <- interval_probabilities(eta, object$zeta, engine_of(object)$options$link, threads)
  dimnames(probabilities) <- list(new$names, object$lev)
  category_predictions(object, probabilities, type, is.null(newdata))
}

#' @export
summary.fastirls_ordinal <- function(object, correlation = FALSE, ...) {
  warn_unused(...)("summary()", "digits")
  table <- z_table(c(object$coefficients, object$zeta), vcov(object))[, 1:3, drop = FALSE]
  colnames(table) <- c("Value", "Std. Error", "t value")
  joint_summary(object, list(
    coefficients = table, pc = length(object$coefficients),
    correlation = if (correlation) cov2cor(vcov(object, complete = FALSE))
  ))
}

#' @export
print.fastirls_ordinal <- function(x, ...) {
  print_joint(x, list(Coefficients = x$coefficients, Intercepts = x$zeta), deviance_lines(x), ...)
}

#' @export
print.summary.fastirls_ordinal <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  is_slope <- seq_len(nrow(x$coefficients)) <= x$pc
  tables <- list(
    Coefficients = x$coefficients[is_slope, , drop = FALSE],
    Intercepts = x$coefficients[!is_slope, , drop = FALSE],
    `Correlation of Coefficients` = x$correlation
  )
  print_joint(x, tables, deviance_lines(x), digits = digits, ...)
}

#' @export
confint.fastirls_ordinal <- function(object, parm, level = 0.95, ...) {
  warn_unused(...)("confint()", "trace")
  if (missing(parm)) parm <- seq_along(object$coefficients)
  chosen <- coefficient_positions(parm, object$coefficients, "parm")
  limits <- wald_limits(object, level)[chosen, , drop = FALSE]
  model <- joint_remaker(object, "confint(), unlike confint.default(),")()
  for (k in which(!is.na(limits[, 1L]))) {
    limits[k, ] <- vapply(c(-1, 1), profile_limit, 0, object, model, chosen[[k]], level)
  }
  drop(limits)
}

# Where the root of the likelihood ratio reaches its critical value, on one side of an estimate.
profile_limit <- function(side, fit, model, j, level) {
  engine <- engine_of(fit)
  estimates <- engine$parameters
  if (isTRUE(sign(engine$infinite[names(estimates)[[j]]]) == side)) {
    return(side * Inf)
  }
  critical <- qnorm((1 + level) / 2)
  is_finite <- length(engine$infinite) == 0L
  # The other estimates follow along the quadratic, or else start again from nothing.
  excess <- function(value) {
    along <- seq_along(estimates) == j
    if (is_finite) along <- engine$covariance[, j] / engine$covariance[j, j]
    starts <- list(estimates + (value - estimates[[j]]) * along, replace(estimates, j, value))
    for (start in starts) {
      found <- tryCatch(
        model$estimate(start, seq_along(estimates) == j, FALSE), fastirls_input = function(e) NULL
      )
      if (!is.null(found)) break
    }
    sqrt(2 * max(0, engine$likelihood - (found$likelihood %||% -1e6))) - critical
  }
  step <- side * min(
    critical * sqrt(engine$covariance[j, j]), if (!is_finite) max(abs(estimates[[j]]) / 4, 0.1)
  )
  near <- c(estimates[[j]], -critical)
  for (doubling in 0:40) {
    far <- estimates[[j]] + 1.05 * step * 2^doubling
    far <- c(far, excess(far))
    if (far[[2L]] >= 0) {
      ends <- if (side > 0) rbind(near, far) else rbind(far, near)
      found <- uniroot(
        excess, ends[, 1L], f.lower = ends[1L, 2L], f.upper = ends[2L, 2L], tol = 1e-7 * abs(step)
      )
      return(found$root)
    }
    near <- far
  }
  side * Inf
}
