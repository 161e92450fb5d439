#' Fit a negative binomial model
#'
#' Takes the arguments of [MASS::glm.nb()] and gives its results: the coefficients
#' and `theta` by maximum likelihood, for the variance `mu + mu^2 / theta`.
#'
#' If the counts vary no more than Poisson counts do, the likelihood is highest at `theta = Inf`.
#' The result is then the Poisson fit, with a message. In a small sample the likelihood can have a
#' peak there and another at a finite `theta`, or two finite ones; the higher is taken, even where
#' `glm.nb` stops at the lower. A response that is zero in every row has no information about
#' `theta`, and is an error.
#'
#' @inheritParams fastglm
#' @param method A string: `"model.frame"` returns the model frame without
#'   fitting, and `"glm.fit"` means the same as the default.
#' @param init.theta A positive number, which may be `Inf`: a starting value for `theta`.
#' @param link `log`, `sqrt` or `identity`, as a name or a string; or a link object.
#' @return A fit as from [fastglm()] that also has the class `"negbin"` and these
#'   components:
#'   * `theta`: the estimate, which may be `Inf`;
#'   * `SE.theta`: its standard error, or `NA` if it is infinite;
#'   * `twologlik`: twice the log-likelihood.
#' @seealso [fastglm()] with the family [MASS::negative.binomial()] for a known
#'   `theta`; [goodness_of_fit()] to test a Poisson fit.
#' @references
#' Lawless, J. F. (1987). Negative binomial and mixed Poisson regression. *Canadian
#' Journal of Statistics* 15, 209--225. \doi{10.2307/3314912}
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- fastglm_nb(Days ~ Eth + Age + Lrn, data = MASS::quine)
#' summary(fit)
#' anova(update(fit, . ~ . - Lrn), fit)
#' @export
fastglm_nb <- function(formula, data, weights, subset, na.action, start = NULL, etastart, mustart,
                       control = list(...), method = "fastglm_fit", model = TRUE, x = FALSE,
                       y = TRUE, contrasts = NULL, ..., init.theta, link = log, offset,
                       absorb = NULL, vcov = NULL) {
  call <- match.call()
  env <- parent.frame()
  need_package("MASS", "fastglm_nb()")
  theta <- if (!missing(init.theta)) init.theta
  ok <- is.null(theta) || (is.numeric(theta) && length(theta) == 1L && theta > 0)
  check_argument(ok, "init.theta", "one positive number")
  link <- count_link(substitute(link), link)
  dots <- model_dots("fastglm_nb", ...)
  control <- model_control("fastglm_nb", if (!missing(control)) control, dots)
  check_argument(is_own_method(method), "method", "left out, or \"model.frame\"")
  family <- describe_family(count_family(1, link))
  if (!family$native) abort_input("`link` must be log, sqrt, identity, power() or box_cox().")
  setup <- model_setup(
    "fastglm_nb", call, env, formula, data,
    family = family, contrasts = contrasts, control = control, method = method, start = start,
    keep = kept_parts(model, x, y), absorb = absorb, vcov = vcov
  )
  fit_glm(setup, function(...) fit_auxiliary(negbin_theta(link, theta), ..., control))
}

# See R/fit-auxiliary.R. `initial` is the user's starting value, or NULL.
negbin_theta <- function(link, initial) {
  list(
    kind = "negbin", class = "negbin", name = "Theta", subject = "theta", count = 1L, limits = Inf,
    extrapolates = TRUE, family = function(theta) count_family(theta, link),
    search = function(problem, start) search_theta(problem, start, initial, link),
    update = function(problem, point, from, ...) list(value = maximise_theta(problem, point, from)),
    change = function(to, from) log(to / from), noise = function(theta) 1e-12 * theta,
    at_limit = function(theta) {
      message("The counts show no overdispersion: theta is infinite, and this is the Poisson fit.")
    },
    components = function(found, result) list(found$value, found$error, 2 * result$likelihood)
  )
}

count_link <- function(expression, value) {
  named <- c("log", "sqrt", "identity")
  link <- given_link(expression, value, named)
  if (is_string(link) && link %in% named) link <- make.link(link)
  check_argument(inherits(link, "link-glm"), "link", "log, sqrt, identity or a link object")
  link
}
