#' Confidence intervals of a mixed model
#'
#' Gives limits for the standard deviations and correlations of the random effects, for any `sigma`,
#' for the fixed effects, and for an estimated theta or power, in that order.
#'
#' A profile limit is where the likelihood-ratio test starts to reject, with all other parameters at
#' their best. As in lme4, a REML fit is profiled by maximum likelihood. If no value on one side is
#' rejected, the limit is the end of the range: 0 for a standard deviation, -1 or 1 for a
#' correlation, `Inf` for theta, 1.01 or 1.99 for the power, and infinite for a separated
#' coefficient. Each limit takes about five fits, so choose by `parm` in a large model. With
#' few groups the likelihood can have several maxima, so each limit is checked from other starts.
#' Rarely these all miss the highest, and the interval is too narrow.
#'
#' Wald limits need no rows and no fits. They are symmetric in the logarithm of a standard deviation
#' or theta, in Fisher's z of a correlation, and in the logit of the power less 1. They are `NA` for
#' an estimate at the end of its range, and are poor for variances from few groups.
#'
#' The bootstrap takes weights only in a linear model, or as numbers of trials.
#'
#' The rows `.sig01`, `.sig02` and so on are in the order of the installed lme4. From its version 2,
#' or without it, a term's standard deviations come before its correlations. `signames = FALSE`
#' gives names that leave no doubt.
#'
#' @param object A fit from [fastglm_mixed()].
#' @param parm The rows' names or positions; or `"beta_"` for the fixed effects, or `"theta_"` for
#'   the others.
#' @param level A number: the intervals' probability.
#' @param method A string: `"profile"`, `"Wald"`, or `"boot"` for the parametric bootstrap.
#' @param ... Not used.
#' @param nsim A whole number: how many responses the bootstrap simulates.
#' @param boot.type A string: `"perc"`, `"basic"` or `"norm"`, for limits from the bootstrap's
#'   percentiles, from those reflected in the estimate, or from its bias and standard deviation.
#' @param quiet A flag: whether to show no progress.
#' @param signames,oldNames A flag, by either name: whether rows are named as `.sig01` and `.sigma`,
#'   or else as `sd_(Intercept)|g` and `sigma`.
#' @return A matrix with a row for each parameter, and a column for each limit.
#' @examples
#' fit <- fastglm_mixed(weight ~ Time + (Time | Chick), ChickWeight)
#' confint(fit, signames = FALSE)
#' confint(fit, "Time", method = "Wald")
#' @export
confint.fastirls_mixed <- function(object, parm, level = 0.95,
                                   method = c("profile", "Wald", "boot"), ..., nsim = 500,
                                   boot.type = c("perc", "basic", "norm"), quiet = FALSE,
                                   oldNames = TRUE, signames = oldNames) {
  if ("FUN" %in% ...names()) abort_input("For `FUN`, use lme4::bootMer(as_mermod(fit), FUN).")
  warn_unused(...)("confint()")
  check_argument(is_number(level) && level > 0 && level < 1, "level", "one number between 0 and 1")
  if (is_string(method)) method <- switch(method, wald = "Wald", uniroot = "profile", method)
  method <- check_choice(method, c("profile", "Wald", "boot"), "method")
  quantities <- mixed_quantities(object)
  labels <- lapply(c("name", "short"), function(field) vapply(quantities, `[[`, "", field))
  if (check_flag(signames, "signames")) labels <- rev(labels)
  chosen <- if (missing(parm)) seq_along(quantities) else parm_rows(parm, quantities, labels)
  progress <- if (check_flag(quiet, "quiet")) FALSE else engine_of(object)$control$progress
  if (method != "Wald") check_refittable(object, "confint(), unless `method = \"Wald\"`,")
  limits <- switch(method,
    Wald = vapply(quantities[chosen], wald_quantity_limits, numeric(2), object, level),
    profile = mixed_profile_limits(object, quantities[chosen], level, progress),
    boot = bootstrap_limits(object, quantities[chosen], level, nsim, boot.type, progress)
  )
  tails <- colnames(wald_intervals(0, 0, level))
  matrix(limits, ncol = 2L, byrow = TRUE, dimnames = list(labels[[1L]][chosen], tails))
}

parm_rows <- function(parm, quantities, labels) {
  is_fixed <- vapply(quantities, `[[`, "", "kind") == "coefficient"
  if (is_string(parm) && parm %in% c("beta_", "theta_")) {
    return(which(is_fixed == (parm == "beta_")))
  }
  rows <- seq_along(quantities)
  chosen <- if (is.character(parm)) {
    c(rows, rows)[match(parm, unlist(labels))]
  } else if (is.numeric(parm) && isTRUE(all(parm > 0) || all(parm < 0))) {
    rows[parm]
  }
  expected <- paste("positions, or names among", toString(labels[[1L]], width = 300))
  check_argument(!is.null(chosen) && !anyNA(chosen), "parm", expected)
  chosen
}

# What has an interval. Each has a `kind`, a `name` and a `short` one, and its value() at some
# parameters. It has its `place` among those; or for a random term, the `places` of its root, the
# `loadings` of its effects, and its `factor` and `columns`.
mixed_quantities <- function(fit) {
  engine <- engine_of(fit)
  count <- length(engine$parameters)
  places <- factor_roots(engine$random, seq_len(count), length(fit$coefficients))
  random <- do.call(c, unname(map_random_terms(engine$random, function(term, factor, columns) {
    term_quantities(term, places[[factor$name]][columns, columns, drop = FALSE], factor, columns)
  })))
  for (k in seq_along(random)) random[[k]]$short <- sprintf(".sig%02d", k)
  single <- function(kind, place, report, name = kind, short = paste0(".", kind)) {
    list(list(
      kind = kind, name = name, short = short, place = place, report = report,
      value = function(x) report(x[[place]])
    ))
  }
  coefficients <- lapply(which(!is.na(fit$coefficients)), function(j) {
    single("coefficient", j, identity, names(fit$coefficients)[[j]], names(fit$coefficients)[[j]])
  })
  shape <- engine$options$shape
  family <- describe_family(fit$family)
  exponent <- if (family$name == "tweedie") 1 else 0.5
  powers <- engine$options$powers
  c(
    random,
    if (has_dispersion(family)) single("sigma", count - (shape != "none"), \(x) exp(exponent * x)),
    do.call(c, unname(coefficients)),
    if (shape == "theta") single(shape, count, function(a) 1 / a^2),
    if (shape == "power") single(shape, count, \(a) powers[[1L]] + diff(powers) * (1 + sin(a)) / 2)
  )
}

term_quantities <- function(term, places, factor, columns) {
  cells <- which(places > 0, arr.ind = TRUE)
  if (!is_lme4_before("2.0.0")) cells <- cells[order(cells[, 1L] != cells[, 2L]), , drop = FALSE]
  lapply(seq_len(nrow(cells)), function(k) {
    own <- unique(cells[k, ])
    loadings <- term_basis(term)[own, , drop = FALSE]
    kind <- if (length(own) == 1L) "sd" else "cor"
    name <- paste0(kind, "_", paste(term$names[own], collapse = "."), "|", factor$name)
    list(
      kind = kind, name = name, places = places, loadings = loadings, factor = factor$name,
      columns = columns,
      value = function(x) {
        v <- tcrossprod(loadings %*% replace(places, places > 0, x[places]))
        if (kind == "sd") sqrt(v[[1L]]) else max(-1, min(1, v[[2L]] / sqrt(v[[1L]] * v[[4L]])))
      }
    )
  })
}

# By the delta method, on a scale that has no bounds.
wald_quantity_limits <- function(quantity, fit, level) {
  engine <- engine_of(fit)
  x <- engine$parameters
  own <- quantity[["place"]] %||% quantity$places[quantity$places > 0]
  covariance <- engine$covariance[own, own, drop = FALSE]
  if (quantity$kind == "coefficient") {
    limits <- wald_intervals(fit$coefficients[own], sqrt(covariance[[1L]]), level)
    return(c(with_open_limits(limits, fit, names(engine$infinite))))
  }
  scale <- switch(quantity$kind,
    cor = c(atanh, tanh), power = c(\(p) qlogis(p - 1), \(z) 1 + plogis(z)), c(log, exp)
  )
  unbounded <- function(x) scale[[1L]](quantity$value(x))
  ends <- switch(quantity$kind, cor = c(-1, 1), power = engine$options$powers)
  if (!is.finite(unbounded(x)) || any(abs(quantity$value(x) - ends) < 1e-13)) {
    return(c(NA_real_, NA_real_))
  }
  slopes <- mapply(own, 1e-4 * sqrt(diag(covariance)), FUN = function(j, h) {
    step <- replace(numeric(length(x)), j, h)
    if (h > 0) (unbounded(x + step) - unbounded(x - step)) / (2 * h) else 0
  })
  error <- sqrt(drop(slopes %*% covariance %*% slopes))
  scale[[2L]](c(wald_intervals(unbounded(x), if (isTRUE(error > 0)) error else NA, level)))
}

mixed_profile_limits <- function(fit, quantities, level, progress) {
  fit <- suppressMessages(unrestricted_fit(fit, "confint()"))
  if (!fit$converged) {
    abort_input("The fit did not converge, so it has no profile. See the warning that it gave.")
  }
  engine <- engine_of(fit)
  task <- fit_task(fit)
  pooled <- pooled_fit(task, engine$control, diagnose = FALSE)$coefficients
  height <- qnorm((1 + level) / 2)
  doubtful <- character()
  is_beaten <- FALSE
  profile_of <- function(quantity) {
    coordinate <- c(quantity_coordinate(quantity, fit, task), quantity)
    fresh <- function() {
      mixed_profile(task, pooled, engine$control, -2 * engine$likelihood, coordinate)
    }
    list(coordinate = coordinate, fresh = fresh)
  }
  # Every correlation goes with a standard deviation of zero.
  may_vanish <- function(row, quantity) {
    quantity$loadings <- quantity$loadings[row, , drop = FALSE]
    profile_of(quantity)$fresh()(0, afresh = TRUE)$root < height
  }
  limits <- lapply_with_progress(quantities, "Profiling parameter", progress, function(quantity) {
    if (quantity$kind == "cor" && (may_vanish(1L, quantity) || may_vanish(2L, quantity))) {
      return(c(-1, 1))
    }
    own <- profile_of(quantity)
    ends <- vapply(c(-1, 1), FUN.VALUE = 0, function(side) {
      if (side %in% own$coordinate[["open"]]) {
        return(side * Inf)
      }
      found <- profile_crossing(own$fresh(), own$coordinate, side, height)
      is_beaten <<- is_beaten || found$is_better
      if (!found$is_sure) doubtful <<- union(doubtful, quantity$name)
      own$coordinate$report(found$value)
    })
    # These fall as their coordinates rise.
    if (quantity$kind %in% c("cor", "theta")) rev(ends) else ends
  })
  warn_about_profiles(doubtful, is_beaten)
  as.double(unlist(limits))
}

warn_about_profiles <- function(doubtful, is_beaten) {
  if (is_beaten) {
    warn(
      "fastirls_convergence", "profiling has found a better solution, so the fit is not the ",
      "highest maximum and these limits may be wrong. Refit it from another `start`."
    )
  }
  if (length(doubtful) > 0L) {
    warn(
      "fastirls_convergence", "the profile of ", ticked(doubtful), " did not converge at a limit, ",
      "which is NA or may be too narrow. Simplify the model."
    )
  }
}

# See R/task-mixed-profile.R. A coefficient has no limit on its `open` sides.
quantity_coordinate <- function(quantity, fit, task) {
  engine <- engine_of(fit)
  x <- replace(engine$parameters, is.na(engine$parameters), 0)
  if (!is.null(quantity[["loadings"]])) {
    factors <- engine$random$factors
    count <- factors[[quantity$factor]]$count
    least <- count^0.25 / sqrt(sum(abs(engine$random$information[seq_len(factors[[1L]]$count)])))
    return(effect_coordinate(x, quantity$places, quantity$loadings, count, least))
  }
  j <- quantity$place
  error <- sqrt(engine$covariance[j, j])
  if (quantity$kind != "coefficient") {
    x[[j]] <- switch(quantity$kind, theta = abs(x[[j]]), power = asin(sin(x[[j]])), x[[j]])
    # A dispersion of exp(-20) times the estimate is as good as none.
    range <- switch(quantity$kind, theta = c(0, Inf), power = c(-pi, pi) / 2, x[[j]] + c(-20, 20))
    return(parameter_coordinate(x, j, if (isTRUE(error > 0)) min(error, 0.5) else 0.1, range))
  }
  is_infinite <- names(fit$coefficients) %in% names(engine$infinite)
  follows <- which(!is.na(fit$coefficients) & !is_infinite)
  own <- if (is_infinite[[j]]) {
    sign <- sign(engine$infinite[[quantity$name]])
    c(parameter_coordinate(x, j, task$design$scaling$scale[[j]]), list(
      open = c(sign, if (quantity$name %in% engine$either_sign) -sign),
      origin = sign * min(0, sign * x[[j]])
    ))
  } else {
    direction <- replace(0 * x, follows, engine$covariance[follows, j] / error^2)
    parameter_coordinate(x, j, error, direction = direction)
  }
  own$afresh <- function(value) {
    fixed <- replace(ifelse(is.na(fit$coefficients), 0, NA_real_), j, value)
    plain <- without_likelihood(with_fixed_coefficient(replace(task, "random", list(NULL)), j))
    settings <- engine_control(the$control, diagnose = FALSE)
    found <- if_any_valid(run_engine(plain, settings, fixed = fixed))
    if (!is.null(found)) list(pooled = replace(restart_from(found), is.na(fit$coefficients), NA))
  }
  own
}

bootstrap_limits <- function(fit, quantities, level, nsim, type, progress) {
  check_argument(is_count(nsim) && nsim > 1, "nsim", "a whole number above 1")
  type <- check_choice(type, c("perc", "basic", "norm"), "boot.type")
  need_rows(fit, "The bootstrap")
  y <- fit_frame(fit)[[1L]]
  are_trials <- fit$family$family == "binomial" && !is.factor(y) && !is.matrix(y)
  if (!is_linear(fit$family) && !are_trials && is_weighted_fit(fit)) {
    abort_input(
      "The bootstrap cannot simulate weights that multiply the log-likelihood. Repeat the rows ",
      "instead, or use `method = \"profile\"`."
    )
  }
  values <- function(fit) {
    engine <- engine_of(fit)
    x <- engine$parameters
    x[match(names(engine$infinite), names(fit$coefficients))] <- engine$infinite
    vapply(quantities, function(own) own$value(x), 0)
  }
  draws <- lapply_with_progress(seq_len(nsim), "Refitting", progress, function(k) {
    response <- suppressWarnings(simulate(fit))[[1L]]
    again <- tryCatch(
      suppressMessages(suppressWarnings(refit_to(fit, response))), fastirls_input = function(e) NULL
    )
    if (isTRUE(again$converged)) values(again)
  })
  failed <- sum(vapply(draws, is.null, NA))
  if (failed > 0L) warn("fastirls_convergence", failed, " refits failed, and are left out.")
  draws <- matrix(as.double(unlist(draws)), length(quantities))
  estimates <- values(fit)
  vapply(seq_along(quantities), FUN.VALUE = numeric(2), function(k) {
    if (quantities[[k]]$kind == "coefficient" && !is.finite(estimates[[k]])) {
      return(wald_quantity_limits(quantities[[k]], fit, level))
    }
    x <- draws[k, !is.na(draws[k, ])]
    ends <- quantile(x, (1 + c(-1, 1) * level) / 2, names = FALSE, type = 6L)
    switch(type,
      perc = ends, basic = 2 * estimates[[k]] - rev(ends),
      norm = c(wald_intervals(2 * estimates[[k]] - mean(x), sd(x), level))
    )
  })
}

#' @export
profile.fastirls_mixed <- function(fitted, ...) {
  abort_input(
    "A mixed model has no profile() here. Use confint() for its limits, or ",
    "profile(as_mermod(fit)) for lme4's curves."
  )
}
