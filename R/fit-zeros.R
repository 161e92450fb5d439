#' Hurdle and zero-inflated counts
#'
#' Take the arguments of [pscl::hurdle()] and [pscl::zeroinfl()] and give their results, at the
#' exact maximum. In a hurdle model, one part says whether a count is positive, and the other how
#' large it then is. In a zero-inflated model, the second part is the probability of a structural
#' zero, so its coefficients have the opposite sense.
#'
#' A zero-inflated likelihood can have several maxima. Up to 20 starts are tried, fewer as the data
#' grow, and the highest finite maximum is taken. In a small sample the likelihood is often higher
#' still at infinity, where a few zeros at the edge of the data are fitted perfectly. That is the
#' fit, with a warning, only if the usual start leads there.
#'
#' @section Limits of the model:
#' Each of these gives a fit of the usual class, with one message.
#' * Without excess zeros, a zero-inflated model is the plain count model. Its zero part has an
#'   intercept of `-Inf`, and `NA` for the rest.
#' * Without any zeros, a hurdle model is the truncated count model. Its zero part has an intercept
#'   of `Inf`.
#' * Without overdispersion, `theta` is `Inf`, and the counts are Poisson.
#'
#' @inheritSection fastirls-outcomes Hard cases
#' @param formula A formula `y ~ count terms | zero terms`, where each part may have an `offset()`.
#'   Without the bar, both parts have the same terms and any offset in it.
#' @param offset A numeric vector for the count part, looked up in `data` first.
#' @param dist A string: `"poisson"`, `"negbin"` or `"geometric"`.
#' @param zero.dist A string: `"binomial"`, or one of those for a count that is censored at 1.
#' @param link A string, for a binomial zero part: `"logit"`, `"probit"`, `"cloglog"`, `"cauchit"`
#'   or `"log"`.
#' @param control A list of settings: see [fastglm_control()]. One from pscl works too.
#' @param start A list of starting values, with `count`, `zero` and optionally `theta`.
#' @param model,x,y `TRUE` or `FALSE`: whether the fit keeps the model frame, the model matrices and
#'   the response.
#' @inheritParams fastglm_multinom
#' @return An object of class `"fastirls_hurdle"` or `"fastirls_zeroinfl"`, which inherits from
#'   `"hurdle"` or `"zeroinfl"`. It has `coefficients` (a list of `count` and `zero`), `vcov`,
#'   `theta`, `SE.logtheta`, `loglik`, `fitted.values`, `residuals`, `n`, `df.residual`, `dist`,
#'   `link`, `terms` and `converged` as from pscl.
#' @seealso [fastirls-outcomes] for the methods; [fastglm_nb()] for plain counts.
#' @references
#' Zeileis, A., Kleiber, C. and Jackman, S. (2008). Regression models for count data in R.
#' *Journal of Statistical Software* 27(8). \doi{10.18637/jss.v027.i08}
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- fastglm_hurdle(Days ~ Eth + Age | Eth, MASS::quine, dist = "negbin")
#' summary(fit)
#' AIC(fit, fastglm_zeroinfl(Days ~ Eth + Age | 1, MASS::quine, dist = "negbin"))
#' @export
fastglm_hurdle <- function(formula, data, subset, na.action, weights, offset,
                           dist = c("poisson", "negbin", "geometric"),
                           zero.dist = c("binomial", "poisson", "negbin", "geometric"),
                           link = c("logit", "probit", "cloglog", "cauchit", "log"),
                           control = list(), model = TRUE, y = TRUE, x = FALSE, ...,
                           contrasts = NULL, start = NULL, vcov = NULL) {
  setup <- model_setup(
    "fastglm_hurdle", match.call(), parent.frame(), formula, data,
    contrasts = contrasts, vcov = vcov, start = start, keep = kept_parts(model, x, y)
  )
  zero <- check_choice(zero.dist, eval(formals()$zero.dist), "zero.dist")
  dots <- model_dots(setup$fitter, ...)
  fit_zeros("hurdle", setup, zeros_options(dist, zero, link), control, dots)
}

#' @rdname fastglm_hurdle
#' @export
fastglm_zeroinfl <- function(formula, data, subset, na.action, weights, offset,
                             dist = c("poisson", "negbin", "geometric"),
                             link = c("logit", "probit", "cloglog", "cauchit", "log"),
                             control = list(), model = TRUE, y = TRUE, x = FALSE, ...,
                             contrasts = NULL, start = NULL, vcov = NULL) {
  setup <- model_setup(
    "fastglm_zeroinfl", match.call(), parent.frame(), formula, data,
    contrasts = contrasts, vcov = vcov, start = start, keep = kept_parts(model, x, y)
  )
  dots <- model_dots(setup$fitter, ...)
  fit_zeros("zeroinfl", setup, zeros_options(dist, "binomial", link), control, dots)
}

zeros_options <- function(dist, zero, link) {
  choices <- formals(fastglm_hurdle)
  link <- check_choice(link, eval(choices$link), "link")
  if (zero != "binomial" && !link %in% c("logit", "log")) {
    warning("`link` is not used: a zero part that is a count has the log link.", call. = FALSE)
  }
  list(
    dist = c(count = check_choice(dist, eval(choices$dist), "dist"), zero = zero),
    link = link
  )
}

# The right sides of a formula's two parts.
formula_sides <- function(formula) {
  right <- formula[[length(formula)]]
  while (is_call_to(right, "(") && has_bar(right[[2L]])) right <- right[[2L]]
  sides <- if (has_bar(right)) as.list(right)[-1L] else list(right, right)
  check_argument(
    !any(vapply(sides, has_bar, NA)), "formula", "of at most two parts, as in `y ~ x | z`"
  )
  setNames(sides, c("count", "zero"))
}

has_bar <- function(x) is_call_to(x, "|")

fit_zeros <- function(kind, setup, options, control, dots) {
  if (is.list(control)) {
    setup$start <- setup$start %||% control[["start"]]
    control$start <- NULL
  }
  setup$control <- multi_control(setup$fitter, control, dots)
  given <- setup$written <- as_model_formula(setup$formula, setup$env)
  sides <- lapply(formula_sides(given), function(side) call("(", side))
  setup$formula <- with_right_side(given, call("+", sides$count, sides$zero))
  setup$family <- outcome_family(kind)
  setup$settle <- function(setup, data) {
    parts <- lapply(formula_sides(given), function(side) {
      formula_terms(with_right_side(given, side), if (is.data.frame(data)) data)
    })
    replace(setup, "family", list(outcome_family(kind, parts)))
  }
  fit_multi(kind, setup, options, kind)
}

zeros_start <- function(start, data) {
  if (is.null(start)) {
    return(NULL)
  }
  widths <- lengths(data$columns)
  ok <- is.list(start) && identical(lengths(start[names(widths)], FALSE), unname(widths)) &&
    is.numeric(unlist(start)) && all(is.finite(unlist(start))) && all(start$theta > 0)
  check_argument(
    ok, "start",
    paste("a list of", widths[[1L]], "numbers as `count` and", widths[[2L]], "as `zero`")
  )
  thetas <- length(data$names) - sum(widths)
  unname(c(start$count, start$zero, log(rep_len(start$theta %||% 1, thetas))))
}

zeros_components <- function(kind, found, model, columns, task) {
  options <- model$options
  part <- c(rep(names(columns), lengths(columns)), rep("theta", sum(options$dist == "negbin")))
  theta_names <- if (kind == "hurdle") names(which(options$dist == "negbin"))
  theta <- function(x) if (any(part == "theta")) setNames(x[part == "theta"], theta_names)
  covariance <- found$robust$covariance %||% found$covariance
  n <- as_count(task$totals$rows_with_weight)
  codings <- task$design$parts
  fit <- list(
    coefficients = Map(setNames, split(found$parameters, part)[names(columns)], columns), n = n,
    df.null = n - 2L, df.residual = n - found$df, theta = theta(exp(found$parameters)),
    SE.logtheta = theta(sqrt(diag(covariance))), loglik = found$likelihood,
    vcov = covariance[part != "theta", part != "theta"],
    dist = if (kind == "hurdle") as.list(options$dist) else options$dist[["count"]],
    link = if (options$dist[["zero"]] == "binomial") options$link,
    linkinv = if (options$dist[["zero"]] == "binomial") make.link(options$link)$linkinv,
    levels = merged_codings(codings, "xlevels"), contrasts = lapply(codings, `[[`, "contrasts"),
    formula = model$written, terms = c(options$terms, list(full = model$terms))
  )
  response <- task[["response"]]
  if (is.null(response)) {
    return(fit)
  }
  designs <- lapply(codings, function(part) select_terms(task$design, part$ids))
  fit$offset <- part_offsets(model$frame, options$terms)
  fit$weights <- if (!is.null(response$weights)) own_copy(response$weights, task$threads)
  fit$weights <- fit$weights %||% rep(1, task$design$rows)
  y <- own_copy(response$y, task$threads, response$row_names)
  mixture <- zeros_mixture(kind, fit, options, designs, fit$offset, task$threads)
  fit$fitted.values <- setNames(mixture$share * mixture$mu, response$row_names)
  fit$residuals <- y - fit$fitted.values
  if (model$keep$y) fit$y <- y
  if (model$keep$x) fit$x <- Map(part_matrix, designs, codings, list(model$frame), task$threads)
  fit
}

part_matrix <- function(design, coding, frame, threads) {
  x <- expand_design(design, threads = threads, row_names = frame_row_names(frame))
  structure(x, assign = coding$assign, contrasts = coding$contrasts)
}

# Either model is a count distribution, with mean `mu` and size `theta`, whose positive counts have
# their probabilities multiplied by `share`. `zero` is pscl's prediction of that name.
zeros_mixture <- function(kind, fit, options, designs, offsets, threads) {
  eta <- lapply(c(count = "count", zero = "zero"), function(part) {
    beta <- fit$coefficients[[part]]
    certain <- is.infinite(beta)
    eta <- linear_predictor(designs[[part]], replace(beta, certain, 0), threads)
    nan_to_na(eta) + ((offsets[[part]] %||% 0) + sum(beta[certain]))
  })
  theta <- function(part) {
    switch(options$dist[[part]],
      negbin = fit$theta[[if (kind == "hurdle") part else 1L]],
      geometric = 1,
      Inf
    )
  }
  # With a tiny theta, a zero is still likely where the mean overflows.
  positive <- function(eta, size) {
    if (!is.finite(size)) {
      return(-expm1(-exp(eta)))
    }
    z <- eta - log(size)
    may_overflow <- !isTRUE(max(z, 0) < 700)
    -expm1(-size * if (may_overflow) pmax(z, 0) + log1p(exp(-abs(z))) else log1p(exp(z)))
  }
  mu <- exp(eta$count)
  zero <- if (options$dist[["zero"]] != "binomial") {
    positive(eta$zero, theta("zero"))
  } else if (options$link == "log") {
    exp(eta$zero)
  } else {
    interval_probabilities(-eta$zero, 0, options$link, threads)[, 1L]
  }
  if (kind == "hurdle") zero <- zero / positive(eta$count, theta("count"))
  list(
    mu = mu, theta = theta("count"), zero = zero, share = if (kind == "hurdle") zero else 1 - zero
  )
}
