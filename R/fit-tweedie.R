#' Fit a Tweedie model and its power
#'
#' For amounts that are zero or positive, such as the cost of claims. The variance is
#' `phi * mu^power`, with a power between 1 and 2, so that a response is a Poisson sum of gamma
#' variables. The coefficients, the power and `phi` are estimated by maximum likelihood, and
#' `logLik()` and `AIC()` are those of the Tweedie density. The statmod package must be installed.
#'
#' A row of prior weight `w` has dispersion `phi / w`, which suits a cost per unit of exposure `w`.
#' The standard errors are `glm`'s at the estimated power, so they use the Pearson dispersion;
#' `summary(fit, dispersion = fit$phi)` uses the maximum likelihood one.
#'
#' `simulate()` draws from that distribution, and gives `NA` for a row without weight. For a Tweedie
#' family in [fastglm()], with a power from 1 to 2, it uses the Pearson dispersion.
#'
#' `anova()` of several fits gives likelihood-ratio tests. In `drop1()`, `add1()` and `step()`, the
#' AIC and the likelihood-ratio tests estimate the power and `phi` again for each model, but the
#' deviances, F tests and score tests keep the power fixed. `confint()`, `car::Anova()` and
#' `anova()` of one fit also keep it fixed.
#'
#' The power is estimated between 1.01 and 1.99. If the likelihood still rises at an end, the fit is
#' at that end, with a warning. Near 1 the density has many modes, and for responses on a grid, such
#' as counts, the likelihood has no upper bound there. The estimate is then the maximum that is
#' reached from a power of 1.5.
#'
#' @inheritParams fastglm_nb
#' @param power A number between 1 and 2 at which to fix the power, or `NULL` to estimate it.
#' @param link `log`, `sqrt`, `identity` or `inverse`, as a name or a string; or a number, the power
#'   of the mean, with 0 for the log.
#' @return A fit as from [fastglm()] with the family [statmod::tweedie()], and these components:
#'   * `power`, and its standard error `SE.power`, which is `NA` if it is fixed or at an end;
#'   * `phi`: the maximum likelihood dispersion, which is also `dispersion(fit, "ml")`;
#'   * `twologlik`: twice the log-likelihood.
#' @seealso `vignette("outcomes", package = "fastirls")`; [fastglm_path()] for penalties at a known
#'   power.
#' @references
#' Dunn, P. K. and Smyth, G. K. (2005). Series evaluation of Tweedie exponential dispersion model
#' densities. *Statistics and Computing* 15, 267--280. \doi{10.1007/s11222-005-4070-y}
#' @examplesIf requireNamespace("statmod", quietly = TRUE)
#' set.seed(1)
#' d <- data.frame(x = runif(500))
#' d$cost <- rgamma(500, shape = 2 * rpois(500, exp(d$x - 1)), scale = 100)
#' summary(fastglm_tweedie(cost ~ x, d))
#' @export
fastglm_tweedie <- function(formula, data, weights, subset, na.action, start = NULL, etastart,
                            mustart, control = list(...), method = "fastglm_fit", model = TRUE,
                            x = FALSE, y = TRUE, contrasts = NULL, ..., power = NULL, link = log,
                            offset, absorb = NULL, vcov = NULL, small_sample = FALSE) {
  call <- match.call()
  env <- parent.frame()
  need_package("statmod", "fastglm_tweedie()")
  check_argument(
    is.null(power) || (is_number(power) && power > 1 && power < 2), "power",
    "NULL, or one number between 1 and 2"
  )
  link <- link_power(substitute(link), link)
  dots <- model_dots("fastglm_tweedie", ...)
  control <- model_control("fastglm_tweedie", if (!missing(control)) control, dots)
  check_argument(is_own_method(method), "method", "left out, or \"model.frame\"")
  setup <- model_setup(
    "fastglm_tweedie", call, env, formula, data,
    family = describe_family(tweedie_family(power %||% 1.5, link)), contrasts = contrasts,
    control = control, method = method, start = start, keep = kept_parts(model, x, y),
    absorb = absorb, vcov = vcov, small_sample = check_small_sample(small_sample, vcov)
  )
  fit_glm(setup, function(...) fit_auxiliary(tweedie_power(link, power), ..., control))
}

tweedie_powers <- c(1.01, 1.99)

tweedie_family <- function(power, link) statmod::tweedie(as.double(power), link)

tweedie_link <- function(fit) {
  link <- native_link(unclass(fit$family))
  if (link$name == "log") 0 else link$parameter
}

link_power <- function(expression, value) {
  powers <- c(log = 0, sqrt = 0.5, identity = 1, inverse = -1)
  link <- given_link(expression, value, names(powers))
  if (inherits(link, "link-glm")) link <- link$name
  if (is_string(link)) link <- unname(powers[link])
  check_argument(is_number(link), "link", "log, sqrt, identity, inverse or a power of the mean")
  as.double(link)
}

# See R/fit-auxiliary.R. The dispersion is estimated with the power, or alone at a `fixed` power.
tweedie_power <- function(link, fixed) {
  limits <- if (is.null(fixed)) tweedie_powers
  ends <- limits %||% c(fixed, fixed)
  list(
    kind = "tweedie", name = "Power", subject = "the power", count = 1L + is.null(fixed),
    limits = limits, family = function(power) tweedie_family(power, link),
    search = function(task, settings, start) {
      engine_power(task, settings, start, ends) %||% abort_input(
        "The model fits the response exactly, so the dispersion is zero. Use fewer terms."
      )
    },
    at_limit = function(power) {
      warn(
        "fastirls_convergence", "The likelihood is highest at the end of the power's range, ",
        power, ", so the fit is there. A ", if (power < 1.5) "quasipoisson" else "Gamma",
        " model may suit these data."
      )
    },
    components = function(found, ...) {
      list(found$value, found$error, exp(found$log_phi), 2 * found$likelihood)
    }
  )
}
