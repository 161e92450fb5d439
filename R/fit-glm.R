#' Fit a generalized linear model
#'
#' Takes the arguments of [stats::glm()] and gives its results, without building the model matrix.
#' It also reaches the optimum where `glm` finds no valid starting values, cycles or stops early.
#'
#' The families of stats, `MASS::negative.binomial()`, `statmod::tweedie()` and `mgcv::Tweedie()`
#' with a power below 2 run in compiled code, with the links of [stats::make.link()],
#' [stats::power()] and [box_cox()]. Any other family, or a standard one whose functions were
#' replaced, is evaluated by its own R functions.
#'
#' @section Separation:
#' The data are separated if some rows can be fitted perfectly without worsening the fit of the
#' others. The likelihood then has no maximum, and the coefficients that the other rows do not
#' determine have no finite estimate. A warning of class `fastirls_separation` and the summary name
#' them all, each with the sign of its infinite estimate. If the check for separation is
#' inconclusive, a warning says so.
#'
#' A coefficient that can diverge in either direction is marked "either sign". With large data only
#' some are tested for that, but `confint()` always tests. It gives any other infinite estimate one
#' finite profile limit. `firth = TRUE` gives finite estimates.
#'
#' @section Several minima:
#' With links such as the log for the gaussian family, the deviance can have more than one minimum.
#' Where `glm` converges to a true local minimum, that is the fit. If another start finds a lower
#' deviance, a warning gives the `start` that reaches it, in its text and in its field `start`.
#' Where `glm` fails, the fit is the lowest minimum that was found.
#'
#' @section Bias reduction:
#' `firth = TRUE` solves Firth's mean bias-reducing score equations, for the binomial and Poisson
#' families. With the logit or the log link respectively, that maximises the likelihood penalised by
#' Jeffreys's prior. Rows with outlying predictors can give the equations several solutions; the fit
#' searches for them, and returns the one with the highest penalised likelihood.
#'
#' The deviance and AIC are those of the ordinary likelihood at these estimates.
#' `confint()` and `profile()` use the penalised likelihood, and `drop1()`, `add1()` and `anova()`
#' give its ratio tests, as logistf does: the tested coefficients are fixed at zero, under the
#' penalty of the larger model. For `anova()`, that is the whole model, or the largest of several,
#' which are put in order of size. Prefer these to the Wald tests of `summary()` in a small sample.
#' Models have different penalties, so `step()` refuses such a fit. Each restricted fit searches for
#' its highest maximum too; where logistf stops at a lower one, its limits and tests differ from
#' ours. If a profile crosses its threshold again further out, the interval leaves that out.
#'
#' Under any other link the estimates maximise no penalised likelihood, and only Wald inference
#' holds: `summary()`, `confint.default()` and `test = "Wald"`.
#'
#' @section Robust errors:
#' With `vcov`, the fit's covariance is that of [sandwich::vcovHC()] of that type, or of
#' [sandwich::vcovCL()] with its defaults. `vcov()`, `summary()`, `predict()` and the packages that
#' call those then use it, with z tests, and `confint()` gives Wald intervals. Likelihood-ratio
#' tests warn that they assume the model's variance; `test = "Wald"` in `anova()` and `drop1()` uses
#' the robust one. To get the model-based covariance from such a fit, call `vcov()` with an
#' `information` or a `dispersion` argument.
#'
#' Each term of the formula is one way of clustering, so `~ a:b` clusters by their combinations. The
#' covariance for each way is multiplied by `G / (G - 1)`, where `G` is its number of clusters.
#' Rows of zero weight, clusters of only such rows, and a factor's unused levels do not count here,
#' though they do in sandwich.
#'
#' A multi-way covariance can have negative eigenvalues. They are set to zero, with a warning, as by
#' fixest and by `vcovCL(fix = TRUE)`; if the coefficients' scales are very unequal, the matrix is
#' first scaled by the model-based standard errors. With `absorb`, the standard errors of
#' predictions and marginal means do not get this correction, and can be `NaN`. An infinite estimate
#' has no robust standard error in `summary()`, and `confint()` gives it no finite limit. With
#' `vcov`, a Poisson model accepts non-integer responses without a warning.
#'
#' @section Few clusters:
#' With few clusters, z tests reject too often, and below 50 `summary()` says so.
#' `small_sample = TRUE` makes the default corrections of fixest 0.14:
#'
#' | `vcov` | The plain sandwich is multiplied by | Degrees of freedom |
#' |---|---|---|
#' | Clusters | `G / (G - 1) * (n - 1) / (n - K)` | `G - 1` |
#' | `"HC0"` or `"HC1"` | `n / (n - K)` | `n - K` |
#' | `"HC2"` or `"HC3"` | Nothing more | `n - K` |
#'
#' `G` is the least number of clusters in any way. `K` counts the estimated coefficients. With
#' `absorb` it also counts an intercept, and all but one level of each factor that is not nested in
#' the clusters; as in fixest, other redundant levels are counted, and so are all slopes. If every
#' way of clustering is itself absorbed, only the terms that name one count as nested, again as in
#' fixest. So with `vcov = ~ state`, `absorb = ~ firm + state` counts the firms, and gives larger
#' errors than `absorb = ~ firm`.
#'
#' `n`, `G` and `K` leave out rows of zero weight, perfectly fitted groups and singletons, which
#' fixest drops. `nobs()` and `df.residual()` do not change. [fastirls-packages] says which packages
#' follow the t tests.
#'
#' The results differ from fixest's in four cases:
#' * Every family gets t tests. fixest has the same standard errors, but z tests, for the Poisson,
#'   binomial and negative binomial families. A known dispersion does not make a robust variance
#'   any more certain.
#' * The negative binomial's `theta` and the Tweedie power are taken as known, as by
#'   `fixest::feglm()` with that family. `fixest::fenegbin()` includes `theta` in its sandwich.
#' * Rows that an absorbed slope separates are not counted in `n`, `G` or `K`. fixest keeps them.
#' * HC2 and HC3 are those of sandwich with dummies. With several absorbed factors, fixest's can
#'   differ slightly.
#'
#' @section Other packages' syntax:
#' A formula has the same meaning as in `glm`. So `(1 | centre)` is a logical "or", survival's
#' `strata()` is an ordinary factor, `cluster()` is an ordinary predictor, and [stats::lag()] shifts
#' nothing. Each is fitted in that way, with a warning that says what to write instead. fixest's
#' `a^b` in `absorb` is refused, as are families whose parameters only mgcv or glmmTMB estimates.
#'
#' @section The fit and its data:
#' In the fitted data, a value is missing if the `is.na()` method of its column says so. That
#' includes SPSS's user-defined missing values, as haven reads them. A row of zero weight plays no
#' part in the fit, so its response, offset and predictors may be infinite or out of range. It still
#' gets a fitted value.
#'
#' The model frame shares the columns of a plain data frame instead of copying them.
#' If they are then changed in place, as data.table's `set*()` functions can do, the
#' methods that need them stop and say that the data have changed. The columns of a
#' data.table are copied, so it may be changed freely. With `model = FALSE`, the
#' rows are taken from the fit's `data` again, and checked in the same way.
#'
#' From 20,000 rows, the fitted values, the residuals and the frame's copy of the complete rows are
#' made when they are first used. They are saved as ordinary vectors. A fit that is in memory
#' while the package's compiled code is unloaded, as by `pkgload::unload()`, must be made again.
#'
#' @param formula A formula, or something that [stats::as.formula()] accepts.
#' @param family A family object, a family function, or its name as a string.
#' @param data A data frame, Arrow table, list or environment; or a [source][file_source] of
#'   data that is not in memory, which gives a [slim()] fit.
#' @param weights,offset,etastart,mustart Numeric vectors with a value for each
#'   row, looked up in `data` first: prior weights, a known part of the linear
#'   predictor, and starting values for the linear predictor or the mean.
#' @param subset A logical or index vector of the rows to use.
#' @param na.action A function, or its name, that deals with missing values.
#' @param start A numeric vector of starting coefficients.
#' @param control A list of settings: see [fastglm_control()].
#' @param model,x,y `TRUE` or `FALSE`: whether the fit keeps the model frame, the
#'   model matrix and the response.
#' @param method A string or a function. `"model.frame"` returns the model frame
#'   without fitting, and `"glm.fit"` means the same as the default. Any other
#'   method is passed to [stats::glm()], whose result is returned.
#' @param singular.ok `TRUE` or `FALSE`: whether aliased columns get `NA`
#'   coefficients, or are an error.
#' @param contrasts A named list of contrasts, as for [stats::model.matrix()].
#' @param firth `TRUE` or `FALSE`: whether to reduce the bias of the estimates.
#' @param ... Settings of [fastglm_control()], by name.
#' @param absorb A one-sided formula, such as `~ firm + state:year`, of factors to fit as fixed
#'   effects, without dummy columns; `firm[year]` adds a slope for each firm. See [fixed_effects()].
#'   `NULL` for none. With a [source][file_source] it can have one term, which may be an
#'   interaction, and no slopes.
#' @param vcov `NULL` for the model's covariance; a string from `"HC0"` to `"HC3"`; or
#'   a one-sided formula of clusters, such as `~ firm + year`.
#' @param small_sample `TRUE` or `FALSE`, with `vcov`: whether to make fixest's default corrections
#'   of the standard errors, and t tests in place of z tests. See "Few clusters" in [fastglm()].
#' @return An object of class `c("fastirls", "glm", "lm")`: a list with the
#'   components of a [stats::glm()] fit.
#'
#'   | Component | Content |
#'   |---|---|
#'   | `coefficients`, `rank` | The estimates, `NA` where aliased, and how many are not |
#'   | `fitted.values`, `linear.predictors` | Each row's mean and linear predictor |
#'   | `residuals`, `weights` | The working residuals and working weights |
#'   | `y`, `prior.weights`, `offset` | The response, weights and offset as fitted |
#'   | `deviance`, `df.residual` | The residual deviance and its degrees of freedom |
#'   | `null.deviance`, `df.null` | The same with only the intercept and the offset |
#'   | `aic` | Akaike's criterion; `NA` for a family without a likelihood |
#'   | `iter`, `converged`, `boundary` | How the iterations ended |
#'   | `qr`, `R`, `effects` | From the weighted QR decomposition, computed on request |
#'   | `model`, `x`, `data`, `na.action` | The frame, matrix and data, and the rows left out |
#'   | `terms`, `contrasts`, `xlevels` | Used to code new data |
#'   | `call`, `formula`, `family`, `control`, `method` | Used to refit the model |
#'   | `engine` | Internal, for the package's methods |
#' @seealso [fastirls-methods] and [fastirls-packages] for what works on a fit; [fastglm_nb()] and
#'   [fastglm_fit()] for other fits; [file_source()] for data that are not in memory;
#'   `vignette("outcomes", package = "fastirls")` for which model takes which feature;
#'   `vignette("algorithm", package = "fastirls")` for the method.
#' @references
#' Nelder, J. A. and Wedderburn, R. W. M. (1972). Generalized linear models.
#' *Journal of the Royal Statistical Society A* 135, 370--384. \doi{10.2307/2344614}
#'
#' Albert, A. and Anderson, J. A. (1984). On the existence of maximum likelihood
#' estimates in logistic regression models. *Biometrika* 71, 1--10.
#' \doi{10.1093/biomet/71.1.1}
#'
#' Firth, D. (1993). Bias reduction of maximum likelihood estimates. *Biometrika* 80,
#' 27--38. \doi{10.1093/biomet/80.1.27}
#' @examples
#' fit <- fastglm(breaks ~ wool * tension, family = poisson(), data = warpbreaks)
#' summary(fit)
#' drop1(fit, test = "Chisq")
#'
#' # No car with three gears is manual, and all with five are: separation.
#' fastglm(am ~ factor(gear), family = binomial(), data = mtcars, firth = TRUE)
#' @export
fastglm <- function(formula, family = gaussian, data, weights, subset, na.action, start = NULL,
                    etastart, mustart, offset, control = list(...), model = TRUE,
                    method = "fastglm_fit", x = FALSE, y = TRUE, singular.ok = TRUE,
                    contrasts = NULL, firth = FALSE, ..., absorb = NULL, vcov = NULL,
                    small_sample = FALSE) {
  call <- match.call()
  if (!missing(formula) && !missing(data) && nargs() == 3L - missing(family)) {
    if (is.function(family)) family <- as_family(family, NULL)
    fit <- shortcut_regression(call, family, formula, data)
    if (!is.null(fit)) {
      return(fit)
    }
  }
  env <- parent.frame()
  if (any(parsnip_arguments %in% names(call))) {
    return(parsnip_path(call, env, list(...)))
  }
  firth <- check_flag(firth, "firth")
  small_sample <- check_small_sample(small_sample, vcov)
  if (!is_own_method(method)) {
    if (!missing(control)) warn_unused(...)("fastglm() with another `method` and a `control`")
    own <- list(`firth = TRUE` = if (firth) TRUE, absorb = absorb, vcov = vcov)
    return(fit_by_method(call, env, names(own)[lengths(own) > 0L]))
  }
  family <- describe_family(as_family(family, env))
  dots <- if (...length() > 0L) model_dots("fastglm", ...)
  control <- model_control("fastglm", control, dots)
  if (firth) check_features("fastglm", list(firth = firth, absorb = absorb))
  estimator <- if (firth) firth_estimator(family, control) else "likelihood"
  setup <- model_setup(
    "fastglm", call, env, formula, data,
    family = family, contrasts = contrasts, control = control, method = method, start = start,
    keep = kept_parts(model, x, y), absorb = absorb, vcov = vcov, small_sample = small_sample
  )
  fit_glm(setup, function(model, task) {
    quick <- if (!firth && allows_shortcut(model, control)) shortcut_model(model, model$family)
    if (!is.null(quick)) {
      return(quick)
    }
    result <- run_fit(task, control, model$start, estimator = estimator)
    check_singular(result, singular.ok)
    new_fit(model, task, result, control)
  })
}

# `own` names the arguments that were given and that only this package takes.
fit_by_method <- function(call, env, own) {
  if (length(own) > 0L) {
    abort_input(ticked(own[[1L]]), " needs the default `method`. Leave out one of the two.")
  }
  check_formula(!is.null(call[["formula"]]))
  call[[1L]] <- quote(stats::glm)
  eval(call[!names(call) %in% c("firth", "absorb", "vcov", "small_sample")], env)
}

# A parsnip engine has one fitting function, so fastglm() receives these and calls fastglm_path().
parsnip_penalty <- c(penalty = ".penalty", mixture = ".mixture")
parsnip_arguments <- c(parsnip_penalty, ".needs_penalty")

# The path has the one `penalty`, and the arguments to `refit` it at others.
parsnip_path <- function(call, env, dots) {
  check_argument(is_number(dots[[".penalty"]]), "penalty", "one number, for a penalised fit")
  call[[1L]] <- quote(fastirls::fastglm_path)
  call$lambda <- dots[[".penalty"]]
  call$alpha <- dots[[".mixture"]]
  call <- call[!names(call) %in% parsnip_arguments]
  path <- eval(call, env)
  kept <- setdiff(names(call), c("", "formula", "lambda", "folds", "measure", "keep"))
  refit <- c(list(formula = path$terms), lapply(as.list(call)[kept], eval, env))
  if (is.null(refit[["fuse"]])) refit$contrasts <- path$contrasts
  used <- c(all.vars(path$terms), all.vars(refit[["absorb"]]))
  refit$data <- as.data.frame(refit$data)[intersect(names(refit$data), used)]
  path$engine$refit <- refit
  path
}
