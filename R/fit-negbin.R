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
                       absorb = NULL, vcov = NULL, small_sample = FALSE) {
  call <- match.call()
  env <- parent.frame()
  need_package("MASS", "fastglm_nb()")
  if (!missing(formula) && !missing(data) && nargs() == 2L) {
    plain <- shortcut_regression_model(call, formula, data)
    fit <- if (!is.null(plain)) shortcut_negbin(plain, describe_counts("log"))
    if (!is.null(fit)) {
      return(fit)
    }
  }
  theta <- if (!missing(init.theta)) init.theta
  ok <- is.null(theta) || (is.numeric(theta) && length(theta) == 1L && theta > 0)
  check_argument(ok, "init.theta", "one positive number")
  counts <- describe_counts(given_link(substitute(link), link, count_links))
  dots <- model_dots("fastglm_nb", ...)
  control <- model_control("fastglm_nb", if (!missing(control)) control, dots)
  check_argument(is_own_method(method), "method", "left out, or \"model.frame\"")
  setup <- model_setup(
    "fastglm_nb", call, env, formula, data,
    family = counts$family, contrasts = contrasts, control = control, method = method,
    start = start, keep = kept_parts(model, x, y), absorb = absorb, vcov = vcov,
    small_sample = check_small_sample(small_sample, vcov)
  )
  fit_glm(setup, function(model, task) {
    quick <- if (is.null(theta) && allows_shortcut(model, control)) shortcut_negbin(model, counts)
    quick %||% fit_auxiliary(negbin_theta(counts$link, theta), model, task, control)
  })
}

# See R/fit-shortcut.R.
shortcut_negbin <- function(model, counts) {
  found <- shortcut_components(model, c(counts$family, is_standard = TRUE, estimates_theta = TRUE))
  if (!is.null(found)) {
    auxiliary <- negbin_theta(counts$link, NULL)
    tell_estimate(auxiliary, found$estimate)
    found$components$family <- auxiliary$family(found$estimate$value)
    fit <- with_model_parts(found$components, model, model$design, NULL)
    with_auxiliary(fit, auxiliary, found$estimate, found$likelihood)
  }
}

# See R/fit-auxiliary.R. `initial` is the user's starting value, or NULL.
negbin_theta <- function(link, initial) {
  list(
    kind = "negbin", class = "negbin", name = "Theta", subject = "theta", count = 1L, limits = Inf,
    family = function(theta) count_family(theta, link),
    search = function(task, settings, start) engine_theta(task, settings, start, initial %||% NaN),
    at_limit = function(theta) {
      message("The counts show no overdispersion: theta is infinite, and this is the Poisson fit.")
    },
    components = function(found, likelihood) list(found$value, found$error, 2 * likelihood)
  )
}

count_links <- c("log", "sqrt", "identity")

# The `link` as an object, and the description of a `family` whose theta is yet to be found.
describe_counts <- function(link) {
  if (is_string(link) && link %in% count_links) {
    return(remembered(paste("counts under", link), describe_counts(make.link(link))))
  }
  check_argument(inherits(link, "link-glm"), "link", "log, sqrt, identity or a link object")
  family <- describe_family(count_family(1, link))
  if (!family$native) abort_input("`link` must be log, sqrt, identity, power() or box_cox().")
  list(family = family, link = link)
}
