#' A mixed model as an object of lme4
#'
#' Makes an `lmerMod` or a `glmerMod` at a fit's estimates, without a new search, for code that
#' knows no other class: lme4's own methods, [lme4::bootMer()], lmerTest and the like. Whatever
#' refits the result, as `update()` does, runs lme4's own search.
#'
#' The result has the fit's coefficients, variances and random effects. It has the fit's standard
#' errors too, unless the fit is singular or its predictors have very different scales; lme4 then
#' takes the variances as known. Its likelihood is lme4's own. That differs from ours under a link
#' that is not canonical, with a dispersion outside the linear model, and with quadrature, where
#' lme4 leaves out constants. A message of class `"fastirls_mermod"` tells of a difference of over
#' 0.01 in the log-likelihood, or of over 1% in a standard error. With such a dispersion, lme4
#' before version 2 simulates effects of the wrong size, so bootstrap the fit itself by
#' [confint.fastirls_mixed()]. Later versions give the effects other conditional variances.
#'
#' An estimated theta becomes a known one, as in [lme4::glmer.nb()]. lme4 cannot hold a Tweedie
#' model, quadrature over several effects, a linear model with weights of zero, or a fit without
#' its rows. Those are refused.
#'
#' @param fit A fit from [fastglm_mixed()] to data in memory.
#' @return An object of class `"lmerMod"` or `"glmerMod"`.
#' @examplesIf requireNamespace("lme4", quietly = TRUE)
#' fit <- fastglm_mixed(weight ~ Time + (Time | Chick), ChickWeight)
#' lme4::rePCA(as_mermod(fit))
#' @export
as_mermod <- function(fit) {
  check_argument(!missing(fit) && is_mixed(fit), "fit", "a fit from fastglm_mixed()")
  need_package("lme4", "as_mermod()")
  need_rows(fit, "as_mermod()")
  engine <- engine_of(fit)
  linear <- is_linear(fit$family)
  check_lme4_holds(fit, linear)
  call <- lme4_call(fit, linear)
  control <- if (linear) lme4::lmerControl() else lme4::glmerControl(tolPwrss = 1e-10)
  control$checkControl[paste0("check.", c("nobs.vs.nlev", "nobs.vs.nRE", "rankX", "scaleX"))] <-
    "ignore"
  model <- with_input_errors(lme4_model(fit, call, control), "lme4 cannot set up this model")
  has_scale <- !linear && has_dispersion(describe_family(fit$family))
  is_absolute <- has_scale && !is_lme4_before("2.0.0")
  theta_at <- lme4_theta(fit, model$reTrms, (linear || has_scale) && !is_absolute)
  theta <- theta_at(engine$parameters)
  model$reTrms$theta <- theta + 0
  at <- unname(c(theta, if (!linear) fixef(fit)))
  deviance <- with_input_errors(context = "lme4 cannot evaluate this model", {
    make <- if (linear) lme4::mkLmerDevfun else lme4::mkGlmerDevfun
    objective <- do.call(make, c(model, list(control = control)), envir = asNamespace("lme4"))
    if (!linear) objective <- lme4::updateGlmerDevfun(objective, model$reTrms, engine$options$nodes)
    objective(at)
  })
  state <- environment(objective)
  if (is_absolute) use_scaled_modes(objective, at, length(theta), sqrt(engine$dispersion))
  if (!linear) state$resp$setOffset(state$baseOffset)
  optimum <- structure(
    list(par = at, fval = deviance, conv = 0L, feval = 1L, message = "from fastglm_mixed()"),
    optimizer = if (linear) "nloptwrap" else "bobyqa", control = list(), warnings = list(),
    derivs = if (!linear) lme4_derivatives(fit, theta_at)
  )
  result <- lme4::mkMerMod(state, optimum, model$reTrms, model$fr, call, list())
  if (has_scale) result@devcomp$cmp[["sigmaML"]] <- sqrt(engine$dispersion)
  compare_with_lme4(fit, result, has_scale && !is_absolute)
  result
}

# glmer seeks the modes as if the dispersion were 1, so they are ours only at a theta that is
# relative to `sigma`. From version 2 it reports theta as it is, and must be given those modes.
use_scaled_modes <- function(objective, at, count, sigma) {
  state <- environment(objective)
  objective(at / ifelse(seq_along(at) <= count, sigma, 1))
  u <- state$pp$u(1) / sigma
  state$pp$setTheta(at[seq_len(count)])
  state$pp$setDelu(u - state$pp$u0)
}

check_lme4_holds <- function(fit, linear) {
  engine <- engine_of(fit)
  if (describe_family(fit$family)$name == "tweedie") {
    abort_input("lme4 has no Tweedie likelihood. Use the fit's own methods, or glmmTMB.")
  }
  if (engine$options$nodes > 1L && sum(engine$random$factors[[1L]]$widths) > 1L) {
    abort_input("lme4 has no quadrature for more than one effect a level. Refit with `nAGQ = 1`.")
  }
  if (linear && engine$rows_with_weight < engine$rows) {
    abort_input("lmer() cannot take weights of zero. Leave those rows out by `subset`.")
  }
}

# The call of lmer() or glmer() that asks for this model.
lme4_call <- function(fit, linear) {
  given <- as.list(fit$call)
  shared <- c("data", "subset", "weights", "na.action", "offset", "contrasts")
  theta <- fit[["theta"]]
  family <- if (is.null(theta)) {
    given[["family"]]
  } else if (is.finite(theta)) {
    as.call(list(quote(MASS::negative.binomial), theta = theta, link = fit$family$link))
  } else {
    call("poisson", fit$family$link)
  }
  nodes <- engine_of(fit)$options$nodes
  as.call(c(
    if (linear) quote(lme4::lmer) else quote(lme4::glmer), list(formula = written_formula(fit)),
    given[intersect(shared, names(given))],
    if (linear) list(REML = is_restricted(fit)) else list(family = family, nAGQ = nodes)
  ))
}

# The result of lFormula() or glFormula(), from the fit's data, or else from its frame if the
# formula computes nothing. The response, the weights and the fixed columns are the fit's own.
lme4_model <- function(fit, call, control) {
  frame <- fit_frame(fit)
  data <- fitted_data(fit)$data
  if (is.null(data)) {
    if (!all(vapply(term_variables(whole_terms(fit)), is.name, NA))) {
      abort_changed(NULL, "Restore them, or refit.")
    }
    data <- `attr<-`(frame, "terms", NULL)
    call$subset <- NULL
    call[c("weights", "offset")] <- list(NULL, frame[["(offset)"]])
  }
  call[[1L]] <- if (is.null(call[["nAGQ"]])) quote(lme4::lFormula) else quote(lme4::glFormula)
  call$nAGQ <- NULL
  if (!is_linear(fit$family)) call$family <- fit$family
  call$control <- control
  call$data <- if (!is.environment(data)) data
  model <- eval(call, if (is.environment(data)) data else environment(fit$formula))
  if (nrow(model$fr) != nrow(frame)) abort_input("lme4 would use other rows. Omit those with NA.")
  model$fr[[1L]] <- frame[[1L]]
  model$fr[["(weights)"]] <- frame[["(weights)"]]
  attr(model$fr, "na.action") <- attr(frame, "na.action") # nolint: object_name_linter.
  model$X <- model.matrix(fit)
  model[intersect(c("fr", "X", "reTrms", "REML", "family"), names(model))]
}

# A function from our parameters to lme4's theta: the triangular roots of its terms' covariances,
# which if it `is_relative` are over the root of the dispersion.
lme4_theta <- function(fit, terms, is_relative) {
  engine <- engine_of(fit)
  random <- engine$random
  written <- parse_mixed(fit$formula)$random
  key <- function(name, columns) paste(c(gsub("[()`]", "", name), columns), collapse = "\r")
  own <- unlist(map_random_terms(random, function(term, ...) {
    key(written[[term$position]]$name, term$names)
  }))
  theirs <- unlist(Map(key, names(terms$cnms), terms$cnms))
  order <- match(make.unique(theirs), make.unique(own))
  if (anyNA(order) || length(order) != length(own)) {
    abort_input(
      "lme4 makes other columns of the random terms. Set any contrasts on the factors themselves, ",
      "and write each term with a single bar."
    )
  }
  place <- length(engine$parameters) - (engine$options$shape != "none")
  function(x) {
    roots <- factor_roots(random, x, length(fit$coefficients))
    triangles <- map_random_terms(random, function(term, factor, columns) {
      root <- lower_root(term_basis(term) %*% roots[[factor$name]][columns, columns])
      (root * ifelse(diag(root) < 0, -1, 1)[col(root)])[lower.tri(root, diag = TRUE)]
    })
    unlist(triangles[order], use.names = FALSE) / if (is_relative) exp(x[[place]] / 2) else 1
  }
}

# The derivatives of the deviance in theta and the coefficients, from which glmer's standard errors
# come; or NULL if lme4 could not invert them.
lme4_derivatives <- function(fit, theta_at) {
  engine <- engine_of(fit)
  x <- engine$parameters
  kept <- which(!is.na(x))
  covariance <- engine$covariance[kept, kept, drop = FALSE]
  both <- function(x) c(theta_at(x), x[which(!is.na(fit$coefficients))])
  slopes <- matrix(ncol = length(kept), mapply(kept, 1e-4 * sqrt(diag(covariance)), FUN = \(j, h) {
    step <- replace(numeric(length(x)), j, h)
    (both(x + step) - both(x - step)) / (2 * max(h, .Machine$double.xmin))
  }))
  covariance <- slopes %*% covariance %*% t(slopes)
  if (!fit$singular && all(is.finite(covariance)) && rcond(covariance) > 1e-14) {
    list(gradient = numeric(nrow(covariance)), Hessian = 2 * solve(covariance))
  }
}

compare_with_lme4 <- function(fit, result, simulates_wrongly) {
  moved <- abs(lme4::getME(result, "mu") - row_part(fit, "fitted.values"))
  variances <- lapply(list(fit, result), function(x) sort(unlist(lapply(VarCorr(x), diag))))
  is_same <- max(moved[mixed_weights(fit) > 0]) <= 0.01 * sd(fit$y) &&
    isTRUE(all.equal(variances[[1L]], variances[[2L]], 1e-4, check.attributes = FALSE))
  if (!isTRUE(is_same)) {
    warning("lme4 gives these estimates other variances or fitted values.", call. = FALSE)
  }
  gap <- as.double(logLik(result)) - engine_of(fit)$likelihood
  ratios <- if (length(fixef(fit)) > 0L) sqrt(diag(as.matrix(vcov(result))) / diag(vcov(fit)))
  notes <- c(
    if (!isTRUE(abs(gap) <= 0.01)) {
      paste0(
        "lme4 defines this likelihood otherwise: its logLik() differs by ", signif(gap, 3), ". ",
        "Compare it only with lme4's."
      )
    },
    if (!isTRUE(all(abs(ratios - 1) <= 0.01))) {
      paste0("lme4's standard errors differ by up to ", signif(100 * max(abs(ratios - 1)), 2), "%.")
    },
    if (simulates_wrongly) {
      paste(
        "With this family, lme4's simulate() and bootMer() divide the random effects by sigma().",
        "Use simulate() and confint() on the fit itself."
      )
    }
  )
  if (length(notes) > 0L) {
    message(new_condition(c("fastirls_mermod", "message"), paste0(notes, "\n", collapse = "")))
  }
}

#' @exportS3Method lme4::refit
refit.fastirls_mixed <- function(object, newresp = NULL, newweights = NULL, ...) {
  warn_unused(...)("refit()")
  if (is.list(newresp) && length(newresp) == 1L) newresp <- newresp[[1L]]
  refit_to(object, newresp, newweights)
}

#' @exportS3Method lme4::refitML
refitML.fastirls_mixed <- function(x, ...) unrestricted_fit(x, "refitML()")

#' @exportS3Method lmtest::lrtest
lrtest.fastirls_mixed <- function(object, ...) {
  others <- list(...)
  # Any other argument says what to change, and by default that is a fixed term.
  is_fit <- vapply(others, is.list, NA)
  changes <- vapply(others[!is_fit], function(x) !grepl("|", deparse1(x), fixed = TRUE), NA)
  smaller <- if (any(changes)) list(replace(object, "coefficients", list(c(` ` = 0))))
  warn_of_other_criteria(c(list(object), Filter(Negate(isS4), others[is_fit]), smaller))
  NextMethod()
}

#' @rawNamespace S3method(sandwich::bread,fastirls_mixed,refuse_sandwich_for_mixed)
#' @rawNamespace S3method(sandwich::estfun,fastirls_mixed,refuse_sandwich_for_mixed)
#' @rawNamespace S3method(sandwich::vcovBS,fastirls_mixed,refuse_sandwich_for_mixed)
#' @rawNamespace S3method(sandwich::vcovHC,fastirls_mixed,refuse_sandwich_for_mixed)
refuse_sandwich_for_mixed <- function(...) {
  abort_input(
    "sandwich cannot take a mixed model, whose rows have no scores of their own. For robust ",
    "errors, use fastglm_gee(), or fastglm() with `vcov`."
  )
}
