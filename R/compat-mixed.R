# Other packages' generics, for mixed models.

#' @exportS3Method lme4::ngrps
ngrps.fastirls_mixed <- function(object, ...) level_counts(object)

#' @exportS3Method lme4::isREML
isREML.fastirls_mixed <- function(x, ...) is_restricted(x)

#' @exportS3Method lme4::isLMM
isLMM.fastirls_mixed <- function(x, ...) is_linear(x$family)

#' @exportS3Method lme4::isGLMM
isGLMM.fastirls_mixed <- function(x, ...) !is_linear(x$family)

#' @exportS3Method lme4::isNLMM
isNLMM.fastirls_mixed <- function(x, ...) FALSE

# insight and performance ask for the design in this way.
#' @exportS3Method lme4::getME
getME.fastirls_mixed <- function(object, name, ...) {
  switch(paste(name, collapse = " "),
    X = model.matrix(object),
    beta = unname(fixef(object)),
    fixef = fixef(object),
    glmer.nb.theta = object[["theta"]] %||% NA,
    lme4::getME(as_mermod(object), name, ...)
  )
}

# The fixed effects as a model of their own, for code that reads coef().
as_fixed_model <- function(fit) {
  estimates <- fixef(fit)
  assign <- engine_of(fit)$codings[[1L]]$assign[!is.na(fit$coefficients)]
  x <- matrix(0, 0L, length(estimates), dimnames = list(NULL, names(estimates)))
  structure(class = "fastirls_fixed_model", list(
    coefficients = estimates, covariance = vcov(fit), x = structure(x, assign = assign),
    terms = fit$terms, formula = formula(fit), contrasts = fit$contrasts, nobs = nobs(fit),
    df.residual = df.residual(fit)
  ))
}

#' @export
vcov.fastirls_fixed_model <- function(object, ...) object$covariance

#' @export
nobs.fastirls_fixed_model <- function(object, ...) object$nobs

#' @export
model.matrix.fastirls_fixed_model <- function(object, ...) object$x

check_chi_squared <- function(test, name) {
  expected <- "\"Chisq\". For Kenward and Roger's F test, use as_mermod()"
  check_argument(identical(test, "Chisq"), name, expected)
}

#' @exportS3Method car::Anova
Anova.fastirls_mixed <- function(mod, type = "II", test.statistic = "Chisq", ...) {
  check_chi_squared(test.statistic, "test.statistic")
  # car has no row for a wholly aliased term, so that gets coefficients independent of the others.
  assign <- engine_of(mod)$codings[[1L]]$assign
  empty <- which(!assign %in% assign[!is.na(mod$coefficients)])
  mod$coefficients[empty] <- mod$engine$covariance[empty, ] <- mod$engine$covariance[, empty] <- 0
  mod$engine$covariance[cbind(empty, empty)] <- 1
  found <- car::Anova(as_fixed_model(mod), type = type, test.statistic = "Chisq", ...)
  table <- found[rownames(found) != "Residuals", c(2L, 1L, 3L)]
  table[rownames(table) %in% labels(mod$terms)[assign[empty]], ] <- list(NA_real_, 0, NA_real_)
  heading <- sub(" tests)", " Wald chisquare tests)", attr(found, "heading"), fixed = TRUE)
  structure(table, heading = heading)
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.fastirls_mixed <- function(model, ..., test = "Chisq") {
  check_chi_squared(test, "test")
  table <- car::linearHypothesis(as_fixed_model(model), ..., test = "Chisq")
  with_attributes_of(table[names(table) != "Res.Df"], table)
}

#' @exportS3Method car::deltaMethod
deltaMethod.fastirls_mixed <- function(object, g., ..., envir = parent.frame()) {
  car::deltaMethod(as_fixed_model(object), g., ..., envir = envir)
}

#' @exportS3Method car::vif
vif.fastirls_mixed <- function(mod, ...) car::vif(as_fixed_model(mod), ...)

#' @exportS3Method lmtest::coeftest
coeftest.fastirls_mixed <- function(x, vcov. = NULL, df = Inf, ...) {
  coeftest_gee(as_fixed_model(x), if (is.function(vcov.)) vcov.(x, ...) else vcov., df)
}

#' @exportS3Method multcomp::modelparm
modelparm.fastirls_mixed <- function(model, ...) {
  method_in("multcomp", "modelparm")(as_fixed_model(model), ...)
}

#' @exportS3Method emmeans::recover_data
recover_data.fastirls_mixed <- function(object, data = NULL, ...) {
  if (is.null(data %||% engine_of(object)[["stand_ins"]])) {
    need_rows(object, "emmeans without `data`")
    object$model <- fit_frame(object)
  }
  recover_data.fastirls(structure(with_effects_of(object, NA), class = "lm"), data, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls_mixed <- function(object, trms, xlev, grid, ...) {
  if (is_slim(object)) check_grid(replace(object, "coefficients", 0), grid)
  fixed <- as_fixed_model(object)
  basis <- linear_basis(fixed, trms, xlev, grid, engine_of(object)[["null_space"]], ...)
  basis$bhat <- unname(object$coefficients)
  c(basis, list(misc = emmeans::.std.link.labels(object$family, list())))
}

#' @exportS3Method marginaleffects::get_coef
get_coef.fastirls_mixed <- function(model, ...) fixef(model)

#' @exportS3Method marginaleffects::set_coef
set_coef.fastirls_mixed <- function(model, coefs, ...) {
  model$coefficients[!is.na(model$coefficients)] <- coefs
  model
}

#' @exportS3Method ggeffects::get_predictions
get_predictions.fastirls_mixed <- function(model, data_grid = NULL, ci_level = 0.95, type = "fixed",
                                           vcov = NULL, interval = "confidence",
                                           link_inverse = NULL, ...) {
  if (!type %in% c("fixed", "random") || identical(interval, "prediction") || !is.null(vcov)) {
    abort_input("For ggeffects' simulations, prediction intervals or `vcov`, use as_mermod(fit).")
  }
  re_form <- if (type == "fixed") NA
  found <- predict(model, data_grid, re_form, se.fit = TRUE, allow.new.levels = TRUE)
  errors <- if (isTRUE(ci_level > 0)) unname(found$se.fit)
  link_inverse <- link_inverse %||% model$family$linkinv
  ggeffects_table(model, data_grid, unname(found$fit), errors, ci_level, link_inverse)
}

#' @exportS3Method DHARMa::getFixedEffects
getFixedEffects.fastirls_mixed <- function(object, ...) fixef(object)

# These packages' methods for lme4's fits read them only through generics, so they serve ours too.
# Which of them exist depends on the package's version.
lent_methods <- list(
  insight = c(
    "find_formula", "find_parameters", "get_parameters", "get_data", "n_parameters", "null_model",
    "get_predicted", "get_modelmatrix"
  ),
  performance = c(
    "r2", "check_singularity", "check_overdispersion", "check_normality", "model_performance"
  ),
  parameters = c("model_parameters", "ci", "standard_error", "p_value"),
  marginaleffects = "sanitize_model_specific"
)

register_mixed_methods <- function(package) {
  home <- asNamespace(package)
  for (generic in lent_methods[[package]]) {
    method <- get0(paste0(generic, ".merMod"), home, inherits = FALSE)
    if (!is.null(method)) registerS3method(generic, "fastirls_mixed", method, home)
  }
  if (package == "marginaleffects") {
    known <- getOption("marginaleffects_model_classes")
    options(marginaleffects_model_classes = union(known, "fastirls_mixed"))
  }
}

# lme4's generic is newer than some of its versions.
register_singular_method <- function() {
  home <- asNamespace("lme4")
  if (exists("isSingular.merMod", home, inherits = FALSE) || isS4(home$isSingular)) {
    registerS3method("isSingular", "fastirls_mixed", function(object, ...) object$singular, home)
  }
}

#' @exportS3Method insight::find_statistic
find_statistic.fastirls_mixed <- function(x, ...) {
  if (is_linear(x$family)) "t-statistic" else "z-statistic"
}

# In an old insight find_statistic() is not generic, so these two must not reach it.
#' @exportS3Method insight::get_df
get_df.fastirls_mixed <- function(x, ...) {
  method_in("insight", "get_df")(x, ..., statistic = find_statistic.fastirls_mixed(x))
}

#' @exportS3Method insight::get_statistic
get_statistic.fastirls_mixed <- function(x, ...) {
  tests <- coef(summary(x))
  table <- data.frame(Parameter = gsub("`", "", rownames(tests)), Statistic = unname(tests[, 3L]))
  structure(table, statistic = find_statistic.fastirls_mixed(x))
}

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.fastirls_mixed <- function(x, estimator = fitted_estimator(x),
                                             REML = identical(estimator, "REML"), ...) {
  method_in("insight", "get_loglikelihood")(x, REML = REML, ...)
}

#' @exportS3Method insight::get_deviance
get_deviance.fastirls_mixed <- function(x, REML = FALSE, ...) -2 * c(logLik(x, REML))

#' @exportS3Method performance::performance_aic
performance_aic.fastirls_mixed <- function(x, estimator = fitted_estimator(x), ...) {
  method_in("performance", "performance_aic")(x, estimator = estimator, ...)
}

#' @exportS3Method performance::performance_aicc
performance_aicc.fastirls_mixed <- function(x, estimator = fitted_estimator(x), ...) {
  method_in("performance", "performance_aicc")(x, estimator = estimator, ...)
}

fitted_estimator <- function(fit) if (is_restricted(fit)) "REML" else "ML"

#' @exportS3Method insight::is_converged
is_converged.fastirls_mixed <- function(x, ...) x$converged

#' @exportS3Method performance::check_convergence
check_convergence.fastirls_mixed <- function(x, ...) x$converged

# insight reads theta from the fit. It finds a Tweedie power only in glmmTMB's, so that family's
# variance is the log-normal approximation at the mean of the model without predictors.
#' @exportS3Method insight::get_variance
get_variance.fastirls_mixed <- function(x, component = "all", verbose = TRUE, ...) {
  method <- method_in("insight", "get_variance", "merMod")
  family <- describe_family(x$family)
  if (family$name == "negative_binomial") x$theta <- family$parameter
  if (family$name != "tweedie" || !component %in% c("all", "residual", "distribution")) {
    return(method(x, component = component, verbose = verbose, ...))
  }
  check_argument(family$link == "log", "x", "a fit with the log link, for a Tweedie variance")
  found <- method(x, component = "all", verbose = FALSE, ...)
  null <- list(...)[["null_model"]] %||% insight::null_model(x)
  # Earlier versions of insight take the median.
  is_mean <- "null_model" %in% names(formals(method))
  between <- if (is_mean) method(null, component = "random", verbose = FALSE)$var.random
  mu <- exp(fixef(null)[[1L]] + (between %||% 0) / 2)
  found$var.distribution <- log1p(sigma(x) * mu^(family$variance_power - 2))
  found$var.residual <- found$var.distribution + found$var.dispersion
  if (component == "all") found else found[paste0("var.", component)]
}
