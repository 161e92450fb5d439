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
                           contrasts = NULL, start = NULL) {
  check_formula(!missing(formula))
  zero <- check_choice(zero.dist, eval(formals()$zero.dist), "zero.dist")
  fit_zeros(
    "hurdle", match.call(), parent.frame(), formula, data, zeros_options(dist, zero, link),
    control, list(...), kept_parts(model, x, y), contrasts, start
  )
}

#' @rdname fastglm_hurdle
#' @export
fastglm_zeroinfl <- function(formula, data, subset, na.action, weights, offset,
                             dist = c("poisson", "negbin", "geometric"),
                             link = c("logit", "probit", "cloglog", "cauchit", "log"),
                             control = list(), model = TRUE, y = TRUE, x = FALSE, ...,
                             contrasts = NULL, start = NULL) {
  check_formula(!missing(formula))
  fit_zeros(
    "zeroinfl", match.call(), parent.frame(), formula, data, zeros_options(dist, "binomial", link),
    control, list(...), kept_parts(model, x, y), contrasts, start
  )
}

zeros_options <- function(dist, zero, link) {
  list(
    dist = c(count = check_choice(dist, c("poisson", "negbin", "geometric"), "dist"), zero = zero),
    link = check_choice(link, c("logit", "probit", "cloglog", "cauchit", "log"), "link")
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

is_call_to <- function(x, name) is.call(x) && identical(x[[1L]], as.name(name))

has_bar <- function(x) is_call_to(x, "|")

with_right_side <- function(formula, right) {
  formula <- formula(formula)
  formula[[length(formula)]] <- right
  formula
}

fit_zeros <- function(kind, call, env, formula, data, options, control, dots, keep, contrasts,
                      start) {
  fitter <- paste0("fastglm_", kind)
  if (is.list(control)) {
    start <- start %||% control[["start"]]
    control$start <- NULL
  }
  control <- joint_control(fitter, control, dots)
  formula <- as_model_formula(formula, env)
  if (missing(data)) data <- environment(formula) %||% env
  data <- as_data(data)
  terms <- lapply(formula_sides(formula), function(side) {
    formula_terms(with_right_side(formula, side), if (is.data.frame(data)) data)
  })
  both <- call(
    "+", call("(", terms$count[[length(formula)]]), call("(", terms$zero[[length(formula)]])
  )
  scanned <- joint_frame(fitter, call, with_right_side(formula, both), data, env, control)
  options$terms <- terms <- lapply(terms, with_frame_bases, scanned$terms)
  frames <- lapply(terms, part_frame, frame = scanned$frame)
  designs <- lapply(frames, function(frame) {
    elsewhere <- setdiff(names(scanned$frame), names(frame))
    term_design(frame, contrasts[!names(contrasts) %in% elsewhere])
  })
  fit <- fit_joint(
    kind, scanned, designs, options, control, zeros_start(start, designs, options), call,
    keep$model, kind,
    function(found, model) zeros_components(kind, found, model, designs, options)
  )
  fit$formula <- formula
  fit$engine$options$largest <- max(used_rows(fit$y, rows_with_weight(fit$weights)))
  fit$terms <- c(terms, list(full = scanned$terms))
  if (!keep$y) fit$y <- NULL
  if (keep$x) fit$x <- lapply(c(count = "count", zero = "zero"), model.matrix, object = fit)
  fit
}

# A part's terms, with the constants of poly() and the like from those of the whole frame.
with_frame_bases <- function(terms, whole) {
  own <- variable_places(terms, whole)
  structure(
    terms, predvars = attr(whole, "predvars")[c(1L, own + 1L)],
    dataClasses = attr(whole, "dataClasses")[own]
  )
}

zeros_start <- function(start, designs, options) {
  if (is.null(start)) {
    return(NULL)
  }
  widths <- lengths(lapply(designs, `[[`, "names"))
  ok <- is.list(start) && identical(lengths(start[names(widths)], FALSE), unname(widths)) &&
    is.numeric(unlist(start)) && all(is.finite(unlist(start))) && all(start$theta > 0)
  check_argument(
    ok, "start",
    paste("a list of", widths[[1L]], "numbers as `count` and", widths[[2L]], "as `zero`")
  )
  unname(
    c(start$count, start$zero, log(rep_len(start$theta %||% 1, sum(options$dist == "negbin"))))
  )
}

zeros_components <- function(kind, found, model, designs, options) {
  widths <- lengths(lapply(designs, `[[`, "names"))
  part <- c(rep(names(widths), widths), rep("theta", sum(options$dist == "negbin")))
  coefficients <- Map(
    setNames, split(found$parameters, part)[names(widths)], lapply(designs, `[[`, "names")
  )
  theta_names <- if (kind == "hurdle") names(which(options$dist == "negbin"))
  theta <- function(x) if (any(part == "theta")) setNames(x[part == "theta"], theta_names)
  rows <- model$rows
  weights <- rows$response$weights
  weights <- if (is.null(weights)) rep(1, designs$count$rows) else own_copy(weights, rows$threads)
  n <- as_count(rows$totals$rows_with_weight)
  fit <- list(
    coefficients = coefficients, weights = weights, offset = model$offsets, n = n,
    df.null = n - 2L, df.residual = n - found$df, theta = theta(exp(found$parameters)),
    SE.logtheta = theta(sqrt(diag(found$covariance))), loglik = found$likelihood,
    vcov = found$covariance[part != "theta", part != "theta"],
    dist = if (kind == "hurdle") as.list(options$dist) else options$dist[["count"]],
    link = if (options$dist[["zero"]] == "binomial") options$link,
    linkinv = if (options$dist[["zero"]] == "binomial") make.link(options$link)$linkinv,
    levels = c(
      designs$count$xlevels,
      designs$zero$xlevels[!names(designs$zero$xlevels) %in% names(designs$count$xlevels)]
    ),
    contrasts = lapply(designs, `[[`, "contrasts"),
    y = own_copy(rows$response$y, rows$threads, rows$response$row_names)
  )
  mixture <- zeros_mixture(kind, fit, options, designs, model$offsets, rows$threads)
  fit$fitted.values <- setNames(mixture$share * mixture$mu, rows$response$row_names)
  fit$residuals <- fit$y - fit$fitted.values
  fit
}
