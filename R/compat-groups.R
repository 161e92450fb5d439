# Other packages' generics, for conditional fits and estimating equations.

# A stratum's whole score is in the row of its first event, since its rows are not independent.
#' @exportS3Method sandwich::estfun
estfun.fastirls_conditional <- function(x, ...) {
  need_rows(x, "estfun()")
  frame <- fit_frame(x)
  codes <- as.integer(stratum_codes(frame_strata(frame), nrow(frame)))
  multipliers <- stratum_multipliers(x$y, x$fitted.values, x$weights)
  columns <- model.matrix(x)[, has_variance(x), drop = FALSE]
  columns[multipliers == 0, ] <- 0
  events <- which(x$y == 1 & !is.na(x$fitted.values))
  events <- events[!duplicated(codes[events])]
  scores <- 0 * columns
  scores[events, ] <- rowsum(multipliers * columns, codes)[codes[events], ]
  scores
}

#' @exportS3Method sandwich::vcovBS
vcovBS.fastirls_conditional <- function(x, ...) {
  abort_input("vcovBS() would resample a stratum's rows. Fit with `vcov` for robust errors.")
}

# survival's own method would look for the strata in the terms, and ignore them.
#' @exportS3Method survival::concordance
concordance.fastirls_conditional <- function(object, ..., influence = 0, ranks = FALSE,
                                             keepstrata = 10) {
  if (...length() > 0L) {
    abort_input(
      "concordance() of a conditional fit takes one fit, and only `influence`, `ranks` and ",
      "`keepstrata`. For more, give it a formula, such as `case ~ prediction + strata(set)`."
    )
  }
  need_rows(object, "concordance()")
  frame <- fit_frame(object)
  used <- rows_with_weight(object$weights)
  y <- used_rows(object$y, used)
  codes <- used_rows(as.integer(stratum_codes(frame_strata(frame), nrow(frame))), used)
  found <- survival::concordancefit(
    survival::Surv(rep(1, length(y)), y), used_rows(object$linear.predictors, used), codes,
    used_rows(object$weights, used),
    influence = influence, ranks = ranks, reverse = TRUE, keepstrata = keepstrata
  )
  structure(c(found, call = match.call()), class = "concordance")
}

#' @exportS3Method generics::glance
glance.fastirls_conditional <- function(x, ...) {
  own <- summary(x)
  tests <- unlist(lapply(own[c("logtest", "sctest", "waldtest")], `[`, c("test", "pvalue")))
  names(tests) <- paste0(c("statistic.", "p.value."), rep(c("log", "sc", "wald"), each = 2L))
  as_table(data.frame(
    n = x$n, nevent = x$nevent, as.list(tests), r.squared = own$rsq[[1L]],
    r.squared.max = own$rsq[[2L]], logLik = x$loglik[[2L]], AIC = AIC(x), BIC = BIC(x),
    nobs = nobs(x)
  ))
}

#' @exportS3Method generics::tidy
tidy.fastirls_gee <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  tests <- matrix(NA_real_, length(x$coefficients), 4L)
  tests[!is.na(x$coefficients), ] <- as.matrix(coef(summary(x)))
  colnames(tests) <- c("estimate", "std.error", "statistic", "p.value")
  table <- data.frame(term = as.character(names(x$coefficients)), tests)
  if (check_flag(conf.int, "conf.int")) {
    table[c("conf.low", "conf.high")] <- as.data.frame(confint(x, level = conf.level))
  }
  scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
  if (check_flag(exponentiate, "exponentiate")) table[scaled] <- exp(table[scaled])
  as_table(table)
}

#' @exportS3Method generics::glance
glance.fastirls_gee <- function(x, ...) {
  geese <- x$geese
  as_table(data.frame(
    df.residual = x$df.residual, n.clusters = robust_part(x)$counts,
    max.cluster.size = engine_of(x)$largest,
    alpha = if (length(geese$alpha) == 1L) geese$alpha[[1L]] else NA_real_,
    gamma = geese$gamma[[1L]], QIC = x$QIC[["QIC"]], nobs = nobs(x)
  ))
}

# broom's methods for the peers' classes need what these fits lack.
#' @rawNamespace S3method(generics::augment,fastirls_conditional,augment_groups)
#' @rawNamespace S3method(generics::augment,fastirls_gee,augment_groups)
augment_groups <- function(x, data = model.frame(x), newdata = NULL, type.predict = "link",
                           se_fit = FALSE, ...) {
  found <- predict(x, newdata, type = type.predict, se.fit = se_fit)
  added <- if (se_fit) list(.fitted = found$fit, .se.fit = found$se.fit) else list(.fitted = found)
  if (is.null(newdata)) added$.resid <- residuals(x)
  with_added_columns(newdata %||% data, added, is.null(newdata))
}

# The fit's own rows are matched by name, since some may have been omitted.
with_added_columns <- function(rows, added, by_name) {
  rows <- as.data.frame(rows)
  if (by_name) {
    places <- match(rownames(rows), names(added$.resid))
    rows <- rows[!is.na(places), , drop = FALSE]
    added <- lapply(added, `[`, places[!is.na(places)])
  }
  rows[names(added)] <- lapply(added, unname)
  as_table(rows)
}

#' @exportS3Method insight::find_statistic
find_statistic.fastirls_gee <- function(x, ...) "chi-squared statistic"

#' @exportS3Method geepack::QIC
QIC.fastirls_gee <- function(object, ..., tol = NULL, env = NULL) {
  if (...length() == 0L) {
    return(object$QIC)
  }
  fits <- list(object, ...)
  if (length(unique(vapply(fits, nobs, 0))) > 1L) {
    warning("models are not all fitted to the same number of observations", call. = FALSE)
  }
  table <- as.data.frame(do.call(rbind, lapply(fits, geepack::QIC)))
  `row.names<-`(table, make.unique(vapply(substitute(c(object, ...)), deparse1, "")[-1L]))
}

#' @rawNamespace S3method(lmtest::coeftest,fastirls_gee,coeftest_gee)
coeftest_gee <- function(x, vcov. = NULL, df = Inf, ...) {
  # lmtest asks for the log-likelihood, and prints the error if there is none.
  plain <- structure(list(coefficients = coef(x), nobs = nobs(x)), class = "fastirls_estimates")
  lmtest::coeftest.default(plain, if (is.function(vcov.)) vcov.(x, ...) else vcov. %||% vcov(x), df)
}

# car's methods for the peers' classes would refit as glm() or coxph(). This one makes Wald tests.
#' @rawNamespace S3method(car::Anova,fastirls_conditional,wald_anova_of_car)
#' @rawNamespace S3method(car::Anova,fastirls_gee,wald_anova_of_car)
wald_anova_of_car <- function(mod, type = "II", test.statistic = "Wald", ...) {
  check_argument(
    test.statistic %in% c("Wald", "Chisq"), "test.statistic", "\"Wald\" here: see also drop1()"
  )
  method_in("car", "Anova")(mod, type = type, test.statistic = "Chisq", ...)
}

#' @rawNamespace S3method(lmtest::waldtest,fastirls_gee,waldtest.fastirls_joint)
#' @rawNamespace S3method(emmeans::recover_data,fastirls_gee,recover_data.fastirls)
#' @rawNamespace S3method(emmeans::recover_data,fastirls_conditional,recover_data.fastirls)
NULL

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls_gee <- function(object, trms, xlev, grid, ..., vcov.method = "robust") {
  if (is_slim(object)) check_grid(object, grid)
  if (anyNA(object$coefficients)) {
    task <- fit_task(object)
    scaling <- task$design$scaling <- engine_of(object)$scaling
    null_space <- engine_columns(task, engine_control(the$control))$null_space
    null_space <- unstandardise_columns(matrix(null_space, length(scaling$scale)), scaling)
  }
  chosen <- check_choice(vcov.method, c("robust", "naive", "vbeta", "vbeta.naiv"), "vcov.method")
  basis <- linear_basis(object, trms, xlev, grid, if (anyNA(object$coefficients)) null_space, ...)
  if (grepl("naiv", chosen)) basis$V <- object$geese$vbeta.naiv
  # As this version of emmeans does for geeglm.
  if (utils::packageVersion("emmeans") >= "1.10.4") basis$dfargs$df <- object$df.residual
  c(basis, list(misc = emmeans::.std.link.labels(object$family, list())))
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls_conditional <- function(object, trms, xlev, grid, ...) {
  basis <- linear_basis(object, trms, xlev, grid, engine_of(object)[["null_space"]], ...)
  basis$X <- basis$X[, -1L, drop = FALSE]
  c(basis, list(misc = list(tran = "log", inv.lbl = "odds")))
}

linear_basis <- function(fit, trms, xlev, grid, null_space, ...) {
  frame <- model.frame(trms, grid, na.action = na.pass, xlev = xlev)
  list(
    X = model.matrix(trms, frame, contrasts.arg = fit$contrasts), bhat = unname(coef(fit)),
    nbasis = if (is.null(null_space)) matrix(NA) else qr.Q(qr(null_space, tol = 0)),
    V = emmeans::.my.vcov(fit, ...), dffun = function(k, dfargs) dfargs$df, dfargs = list(df = Inf)
  )
}

# marginaleffects changes a variable in all of a stratum's rows, and stacks copies of them.
#' @exportS3Method marginaleffects::sanitize_model_specific
sanitize_model_specific.fastirls_conditional <- function(model, ...) {
  asked <- marginaleffects_frame(c("predictions", "comparisons"))
  changes_rows <- "comparison" %in% names(asked) || !is.null(asked[["variables"]])
  if (changes_rows && is.null(asked$type)) asked$type <- "lp"
  if (changes_rows && conditional_types[asked$type] %in% "probs") {
    abort_input(
      "Changing a variable in all of a stratum's rows changes no conditional probability. Use ",
      "`type = \"lp\"` or `type = \"risk\"`."
    )
  }
  model
}

# A prediction must depend only on its own row and the fit.
#' @exportS3Method marginaleffects::get_predict
get_predict.fastirls_conditional <- function(model, newdata = NULL, type = "lp", ...) {
  from_zero <- function(condition) predict(model, newdata, type, reference = "zero")
  found <- tryCatch(
    predict(model, newdata, type), fastirls_new_strata = from_zero, fastirls_input = from_zero
  )
  data.frame(rowid = newdata[["rowid"]] %||% seq_along(found), estimate = unname(found))
}
