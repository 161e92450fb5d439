# A survey fit has the methods of survey's svyglm. These are the exceptions.

# survey's methods would take what a slim fit lacks for data without rows.
#' @export
`$.fastirls_survey` <- function(x, name) {
  # A fit that was read from a file may be the first to need survey's methods.
  need_package("survey", "A survey fit")
  rows <- c(setdiff(row_components, c("qr", "na.action")), "survey.design")
  if (name %in% rows) need_rows(x, paste0("This uses the fit's ", ticked(name), ", and so"))
  `$.fastirls`(x, name)
}

#' @export
coef.fastirls_survey <- function(object, ...) {
  object$qr <- qr_summary(object)
  coef(as_svyglm(object), ...)
}

#' @export
vcov.fastirls_survey <- function(object, ...) {
  warn_unused(...)("vcov()", "complete")
  warn_of_infinite_variances(object, names(engine_of(object)$infinite))
  vcov(as_svyglm(object))
}

#' @export
print.fastirls_survey <- function(x, ...) {
  if (is_slim(x)) print(summary(x), ...) else print(as_svyglm(x), ...)
  writeLines(strwrap(separation_notes(engine_of(x))))
  invisible(x)
}

#' @export
summary.fastirls_survey <- function(object, ...) {
  warn_of_infinite_variances(object, names(engine_of(object)$infinite))
  if (...length() > 0L) need_rows(object, "summary() with further arguments")
  plain <- as_svyglm(object)
  if (is_slim(object)) {
    return(engine_of(object)$summary)
  }
  plain$qr <- compact_qr(object)
  summary(plain, ...)
}

#' @export
confint.fastirls_survey <- function(object, ...) {
  need_package("survey", "A survey fit")
  with_open_limits(NextMethod(), object, names(engine_of(object)$infinite))
}

#' @rawNamespace S3method(nobs,fastirls_survey,nobs.fastirls)
NULL

# survey's tests refit by update(), in ways that need help.
#' @export
update.fastirls_survey <- function(object, formula., ...) { # nolint: object_name_linter.
  if (is_evaluated_by(survey::regTermTest)) {
    return(nested_deviance(object, updated_formula(formula(object), formula.)))
  }
  call <- match.call()
  call[[1L]] <- update.fastirls
  call$object <- object
  # anova() would look for the design only among the global variables.
  is_from_survey <- identical(topenv(parent.frame()), asNamespace("survey"))
  eval(call, if (is_from_survey) environment(formula(object)) else parent.frame())
}

# Whether a call of eval() in the function `f` is under way.
is_evaluated_by <- function(f) {
  is_eval <- vapply(sys.calls(), is_call_to, NA, "eval")
  any(vapply(sys.parents()[is_eval], function(frame) identical(sys.function(frame), f), NA))
}

# What regTermTest() reads of the smaller model, on the fit's own rows and weights. A new call would
# take in the rows that lack only a tested variable, and refit every replicate.
nested_deviance <- function(fit, formula) {
  frame <- part_frame(with_fitted_text(fit_frame(fit), fit$xlevels), terms(formula))
  design <- term_design(frame, fit$contrasts[intersect(names(fit$contrasts), names(frame))])
  smaller <- refit(task_with(fit, design), engine_of(fit)$control)
  list(deviance = smaller$deviance, prior.weights = fit$prior.weights)
}

#' @export
predict.fastirls_survey <- function(object, newdata = NULL, total = NULL,
                                    type = c("link", "response", "terms"),
                                    se.fit = type != "terms", vcov = FALSE, ...) {
  type <- check_choice(type, c("link", "response", "terms"), "type")
  if (type == "terms") {
    check_argument(is.null(newdata), "newdata", "left out with `type = \"terms\"`")
    need_rows(object, "predict(type = \"terms\")")
    return(predict(as_svyglm(object), type = type, se.fit = se.fit, ...))
  }
  warn_unused(...)("predict()")
  newdata <- checked_data(newdata, "newdata") %||% model.frame(object$survey.design)
  check_argument(!is_source(newdata), "newdata", "in memory for a survey fit")
  frame <- new_frame(object, newdata, na.omit)
  design <- term_design(frame, object$contrasts)
  offset <- frame_offset(frame)
  x <- expand_design(design, row_names = frame_row_names(frame))
  if (!is.null(total)) {
    check_argument(is.null(offset), "total", "left out for a model with an offset")
    x[, design$assign == 0L] <- total
  }
  if (anyNA(object$coefficients)) non_estimable_rows(object, design, rownames(x))
  x <- x[, !is.na(object$coefficients), drop = FALSE]
  eta <- drop(x %*% coef(object)) + (offset %||% 0)
  values <- if (type == "link") eta else object$family$linkinv(eta)
  if (!check_flag(se.fit, "se.fit")) {
    return(values)
  }
  if (type == "response") x <- x * object$family$mu.eta(eta)
  half <- x %*% stats::vcov(object)
  variance <- if (check_flag(vcov, "vcov")) tcrossprod(half, x) else rowSums(half * x)
  structure(values, var = variance, statistic = type, class = "svystat")
}

#' @export
drop1.fastirls_survey <- function(object, scope = drop.scope(object), test = "Wald", ...) {
  # step() gives `k`.
  if (!identical(test, "Wald") || "k" %in% ...names()) {
    refuse_for_survey("drop1() with another test than Wald's, or step(),")
  }
  warn_unused(...)("drop1()")
  need_rows(object, "drop1()")
  if (!is.character(scope)) scope <- labels(terms(updated_formula(object, scope)))
  check_argument(all(scope %in% labels(object$terms)), "scope", "among the model's terms")
  assign <- fit_design(object)$assign[!is.na(object$coefficients)]
  tests <- vapply(scope, function(term) {
    if (!match(term, labels(object$terms)) %in% assign) {
      return(c(0, NA, NA, NA))
    }
    unlist(survey::regTermTest(object, term)[c("df", "ddf", "Ftest", "p")])
  }, c(Df = 0, `Den Df` = 0, F = 0, `Pr(>F)` = 0))
  heading <- c("Single term deletions: Wald tests by the design\n", deparse1(formula(object)))
  structure(as.data.frame(t(tests)), heading = heading, class = c("anova", "data.frame"))
}

refuse_for_survey <- function(what) {
  abort_input(
    what, " would treat a survey's rows as independent. For results by the design, use vcov(), ",
    "confint(), anova(), AIC() or survey::regTermTest()."
  )
}

#' @rawNamespace S3method(add1,fastirls_survey,model_based_method)
#' @rawNamespace S3method(profile,fastirls_survey,model_based_method)
#' @rawNamespace S3method(simulate,fastirls_survey,model_based_method)
#' @rawNamespace S3method(rstandard,fastirls_survey,model_based_method)
#' @rawNamespace S3method(rstudent,fastirls_survey,model_based_method)
#' @rawNamespace S3method(cooks.distance,fastirls_survey,model_based_method)
#' @rawNamespace S3method(dfbetas,fastirls_survey,model_based_method)
#' @rawNamespace S3method(MASS::addterm,fastirls_survey,model_based_method)
#' @rawNamespace S3method(MASS::dropterm,fastirls_survey,model_based_method)
#' @rawNamespace S3method(lmtest::lrtest,fastirls_survey,model_based_method)
#' @rawNamespace S3method(sandwich::bread,fastirls_survey,model_based_method)
#' @rawNamespace S3method(sandwich::estfun,fastirls_survey,model_based_method)
#' @rawNamespace S3method(sandwich::vcovBS,fastirls_survey,model_based_method)
#' @rawNamespace S3method(sandwich::vcovHC,fastirls_survey,model_based_method)
model_based_method <- function(...) refuse_for_survey(paste0(get(".Generic"), "()"))
