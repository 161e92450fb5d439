#' Fit one model many times
#'
#' Fits a model under many sets of weights, to many responses, with each of many further predictors,
#' or within each of many groups. The formula and the design are made once, and the fits run side by
#' side. Give exactly one of `replicates`, `responses`, `candidates` and `by`.
#'
#' Each fit is the one that [fastglm()], [fastglm_nb()] or [fastglm_tweedie()] gives alone, taken
#' to full convergence. By default `fastglm()` stops where `glm` does. Under a link that is not
#' canonical, such as the probit or Gamma's log, its estimates can then differ from these by 1e-5,
#' and on few rows by nearly 1e-3. With `epsilon = 1e-13`, as in `fits[[i]]`, they agree to a few
#' millionths of a standard error, or on few rows about 1e-5.
#'
#' A matrix has a row for each row of `data`, before `subset` and missing values remove any. It may
#' be double, integer, logical or sparse, and is read one column at a time; a data frame is first
#' copied into a matrix. A row with an `NA` in a column is left out of that fit alone. A row with an
#' `NA` in `by` is in no fit.
#'
#' Factor levels, contrasts and bases such as [stats::poly()] come from all the data, so a
#' coefficient means the same in every fit. Where a fit's rows do not determine it, it is `NA`. A
#' group that lacks a factor's reference level, for example, has no intercept and no contrasts with
#' that level.
#'
#' @section Status:
#' A fit that has trouble does not stop the others. One warning, of class `fastirls_status`, counts
#' the fits whose status is not `"ok"`. A fit has the last of these that applies:
#'
#' | Status | Meaning | What is `NA` |
#' |---|---|---|
#' | `"aliased"` | An empty level, a constant candidate or the like | What is not determined |
#' | `"doubtful"` | Alone, it gives some other warning: see its `message` | |
#' | `"boundary"` | A mean or the Tweedie power is at the end of its range | |
#' | `"separation"` | Some estimates are infinite | Those |
#' | `"not converged"` | No maximum was reached | All |
#' | `"no rows"` | No row has weight | All |
#' | `"failed"` | Alone, it gives an error, as for a negative count: see its `message` | All |
#'
#' A column that is aliased in all the data is `NA` in every fit, and changes no status. Nor does an
#' infinite `theta`, or a fractional count.
#'
#' @section Tests of candidates:
#' Each candidate has a likelihood-ratio test against the model without it, on the same rows. As in
#' `anova()`, the statistic is divided by any estimated dispersion of the larger model; `theta` and
#' the Tweedie power are estimated in both models. With `firth = TRUE` it is the penalised test of
#' `drop1()`, for which the link must be canonical. With `vcov` there are only Wald tests.
#'
#' @section Sources:
#' A source is read once, and gives the results of the same rows in memory. `replicates` must name
#' its columns, and each replicate takes as long as an ordinary fit to it. With `by`, the rows of
#' many groups are brought to this process together, about 130 MB in each pass over the stored
#' chunks. A group that is larger than that, and any group of a [spark_source()], is fitted where
#' its rows are, and takes as long as an ordinary fit to the source. `fits[[i]]` reads the source
#' again, and gives a [slim()] fit.
#'
#' @section Speed:
#' A fit runs on one thread, so results do not depend on the number of threads. Each thread holds a
#' few columns and up to 35 MB of the design; with `by`, also the rows of one group or a few small
#' ones.
#'
#' These fits are made one after another, and little faster than by a loop over `fastglm()` on one
#' thread: those with `firth`, `"tweedie"`, a `vcov` other than `"HC0"` and `"HC1"`, over 256
#' columns, a family that is not compiled or a deviance that can have several minima; and any whose
#' status is not `"ok"`.
#'
#' @inheritParams fastglm
#' @param formula A formula. With `responses` it has no left side.
#' @param family A family as for [fastglm()]; or the string `"negbin"` or `"tweedie"`, for the log
#'   link with a `theta` or a power for each fit.
#' @param data A data frame, Arrow table, list or environment; or with `replicates` or `by`, a
#'   [source][file_source].
#' @param replicates A matrix of weights, with a column for each fit; or the names of such columns
#'   of `data`, which a `.` in the formula then leaves out. They multiply `weights`.
#' @param responses A matrix with a column for each fit. Binomial responses are 0 and 1, or
#'   proportions of the trials in `weights`.
#' @param candidates A matrix whose columns are added one at a time, as the term `candidate`.
#' @param by A one-sided formula, such as `~ shop`. Each combination of its variables gets a fit.
#' @param weights,offset Numeric vectors with a value for each row, looked up in `data` first: prior
#'   weights, and a known part of the linear predictor.
#' @return An object of class `"fastirls_many"`: see [fastirls-many-methods]. Its components are:
#'   * `coefficients` and `std.errors`: matrices with a row for each fit;
#'   * `fits`: a data frame with each `fit`'s name, `status`, `nobs`, `deviance`, `dispersion`, the
#'     `df` of its Wald tests and any `message`; its `theta` or `power`; and for a candidate,
#'     `lr.statistic` and `lr.p.value`;
#'   * `call`, and `engine`, which is internal. It refers to the data and the matrix, so they are
#'     saved with the result.
#' @examples
#' # A bootstrap.
#' set.seed(1)
#' draws <- rmultinom(200, nrow(warpbreaks), rep(1, nrow(warpbreaks)))
#' fits <- fastglm_many(breaks ~ wool + tension, poisson(), warpbreaks, replicates = draws)
#' apply(coef(fits), 2, sd)
#'
#' # A scan.
#' scan <- fastglm_many(mpg ~ wt, gaussian(), mtcars, candidates = mtcars[c("hp", "qsec", "drat")])
#' subset(as.data.frame(scan), term == "candidate")
#'
#' # One model for each month.
#' months <- fastglm_many(Ozone ~ Temp, Gamma("log"), airquality, by = ~Month)
#' months
#' summary(months[["7"]])
#' @export
fastglm_many <- function(formula, family = gaussian, data, ..., replicates = NULL,
                         responses = NULL, candidates = NULL, by = NULL, weights, subset, na.action,
                         offset, contrasts = NULL, firth = FALSE, vcov = NULL, small_sample = FALSE,
                         control = list()) {
  call <- match.call()
  env <- parent.frame()
  control <- model_control("fastglm_many", control, model_dots("fastglm_many", ...))
  varied <- Filter(Negate(is.null), list(
    replicates = replicates, responses = responses, candidates = candidates, by = by
  ))
  if (length(varied) != 1L) {
    abort_input("Give exactly one of `replicates`, `responses`, `candidates` and `by`.")
  }
  model <- many_family(family, env)
  firth <- check_flag(firth, "firth")
  setup <- model_setup(
    "fastglm_many", call, env, formula, data,
    family = model$family, auxiliary = model$auxiliary, contrasts = contrasts, control = control,
    estimator = if (firth) firth_estimator(model$family, control) else "likelihood", vcov = vcov,
    small_sample = check_small_sample(small_sample, vcov), kind = names(varied),
    varied = varied[[1L]], settle = settle_members
  )
  if (is_source(setup$data)) fit_many_source(setup) else fit_model(setup, fit_many)
}

# The `family`, and the description of any `auxiliary` parameter.
many_family <- function(family, env) {
  if (identical(family, "negbin")) {
    need_package("MASS", "`family = \"negbin\"`")
    counts <- describe_counts("log")
    list(family = counts$family, auxiliary = negbin_theta(counts$link, NULL))
  } else if (identical(family, "tweedie")) {
    need_package("statmod", "`family = \"tweedie\"`")
    list(family = describe_family(tweedie_family(1.5, 0)), auxiliary = tweedie_power(0, NULL))
  } else {
    list(family = describe_family(as_family(family, env)))
  }
}

fit_many <- function(model, task) {
  is_scan <- model$kind == "candidates"
  if (is_scan && "candidate" %in% c(all.vars(model$terms), task$design$names)) {
    abort_input(
      "The formula has `candidate`, which is the name of the term that each column of ",
      "`candidates` adds as a main effect. Leave it out of the formula, or rename it."
    )
  }
  if (!is_scan) check_has_coefficients(task$design$names)
  action <- find_na_action(as.list(model$call), model$data, model$env)
  check_members_given(model$varied, model$kind, action)
  members <- if (model$kind == "by") group_members(model) else column_members(model)
  has_likelihood <- model$estimator != "firth" || has_penalised_likelihood(
    list(family = task$family$object)
  )
  plan <- member_plan(
    task, model$control, model$estimator, model$auxiliary, member_robust(model),
    tests = is_scan && is.null(model$vcov) && has_likelihood,
    # That sweep would be a tenth of the work for groups, which are each swept only a few times.
    aliased = if (model$kind != "by") shared_aliasing(task, model$control)
  )
  progress <- new_progress(model$control$progress)
  on.exit(close_progress(progress))
  found <- fit_members(task, members, plan, member_reporter(progress, members$count))
  close_progress(progress)
  warn_of_statuses(found$status)
  if (is_scan) {
    # As in a formula, the candidate comes before the interactions.
    is_later <- c(0L, attr(model$terms, "order"))[task$design$assign + 1L] > 1L
    columns <- order(c(is_later, FALSE))
    found$coefficients <- found$coefficients[, columns, drop = FALSE]
    found$errors <- found$errors[, columns, drop = FALSE]
  }
  fits <- new_many(model, members, found, plan$tests, action)
  fits$engine <- with_present_values(fits$engine, model$call)
  fits$engine$levels <- frame_level_counts(model$frame)
  fits
}

frame_level_counts <- function(frame) {
  vapply(Filter(function(x) is.factor(x) || is.character(x), as.list(frame)), function(x) {
    if (is.factor(x)) nlevels(x) else length(unique(x))
  }, 0L)
}

# The variables that are not in a data frame are kept too, since they may change, or not be saved.
with_present_values <- function(engine, call) {
  data <- engine$data
  kept <- function(expressions, env) {
    names <- setdiff(names_in(expressions), c(if (is.list(data)) names(data), "", "..."))
    values <- lapply(setNames(nm = names), function(name) try_on(as.name(name), env, env))
    list2env(Filter(Negate(is.null), values), parent = env)
  }
  env <- environment(engine$formula)
  vcov <- engine$arguments$vcov
  if (inherits(vcov, "formula")) {
    own <- if (is.environment(data) && !identical(data, env)) data else environment(vcov) %||% env
    environment(engine$arguments$vcov) <- kept(list(vcov), own)
  }
  used <- c(engine$formula, as.list(call)[c("weights", "subset", "offset")])
  if (is.environment(data)) {
    engine$data <- kept(used, data)
  } else {
    environment(engine$formula) <- kept(used, env)
  }
  engine
}

member_robust <- function(model) {
  if (!is.null(model$vcov)) {
    list(type = model$vcov, is_small = isTRUE(model$small_sample), add = function(fit, task, rows) {
      model$clusters <- lapply(model$clusters, used_rows, rows)
      model$robust <- robust_estimator(model$vcov, model, task)
      with_robust_errors(fit, model, task)
    })
  }
}

# CONTRIBUTING.md describes the format.
new_many <- function(model, members, found, has_tests, action) {
  facts <- as.data.frame(found$facts)
  fits <- data.frame(
    fit = members$names, status = found$status, facts[c("nobs", "deviance", "dispersion", "df")]
  )
  auxiliary <- model$auxiliary
  if (!is.null(auxiliary)) fits[[tolower(auxiliary$name)]] <- facts$auxiliary
  if (has_tests) {
    scale <- if (is.null(auxiliary)) facts$dispersion else 1
    fits$lr.statistic <- pmax(facts$null_misfit - facts$misfit, 0) / scale
    fits$lr.p.value <- pchisq(fits$lr.statistic, 1, lower.tail = FALSE)
  }
  fits$message <- found$message
  formula <- formula(model$terms)
  environment(formula) <- model$original$env
  engine <- list(
    format = fit_format, home = package_home, control = model$control, varies = model$kind,
    kind = auxiliary$kind %||% if (model$estimator == "firth") "firth" else "glm",
    formula = formula, family = if (is.null(auxiliary)) model$family$object,
    data = model$original$data, values = members$values,
    arguments = c(model[c("contrasts", "vcov", "small_sample")], list(na.action = action))
  )
  structure(class = "fastirls_many", list(
    coefficients = `rownames<-`(found$coefficients, members$names),
    std.errors = `rownames<-`(found$errors, members$names), fits = fits, call = model$call,
    engine = engine
  ))
}
