# Methods for packages that test the class of a glm exactly, or refit it by stats::glm.fit.

# broom warns about any subclass of glm that has no tidier of its own, which these are.
without_subclass_warning <- function(code) {
  need_package("broom", "Tidying a fit")
  withCallingHandlers(code, warning = function(w) {
    if (grepl("maintained\\s+by\\s+the\\s+broom\\s+team", conditionMessage(w))) {
      invokeRestart("muffleWarning")
    }
  })
}

#' @exportS3Method generics::tidy
tidy.fastirls <- function(x, ...) without_subclass_warning(NextMethod())

#' @exportS3Method generics::glance
glance.fastirls <- function(x, ...) without_subclass_warning(NextMethod())

#' @exportS3Method generics::augment
augment.fastirls <- function(x, ...) without_subclass_warning(NextMethod())

# lmtest compares only models of one class.
as_common_class <- function(generic, object, others, env) {
  is_plain <- function(x) inherits(x, "glm") && !inherits(x, "fastirls")
  if (any(vapply(others, is_plain, NA))) {
    models <- lapply(c(list(object), others), function(x) {
      if (inherits(x, "fastirls")) plain_glm(x) else x
    })
    do.call(generic, models, quote = TRUE, envir = env)
  }
}

#' @exportS3Method lmtest::lrtest
lrtest.fastirls <- function(object, ...) {
  for (model in list(object, ...)) refuse_firth(model, "lrtest()")
  as_common_class(lmtest::lrtest, object, list(...), parent.frame()) %||% NextMethod()
}

#' @exportS3Method lmtest::waldtest
waldtest.fastirls <- function(object, ...) {
  as_common_class(lmtest::waldtest, object, list(...), parent.frame()) %||% NextMethod()
}

#' @exportS3Method car::outlierTest
outlierTest.fastirls <- function(model, ...) car::outlierTest(plain_glm(model), ...)

#' @exportS3Method car::Anova
Anova.fastirls <- function(mod, type, test.statistic = "LR", ...) {
  if (!identical(pmatch(test.statistic, "Wald"), 1L)) {
    check_refittable(mod, "Anova(), but for its Wald test,")
  }
  NextMethod()
}

#' @exportS3Method car::residualPlots
residualPlots.fastirls <- function(model, ..., tests = TRUE) {
  if (tests) check_refittable(model, "residualPlots(), unless `tests = FALSE`,")
  NextMethod()
}

#' @exportS3Method performance::r2
r2.fastirls <- function(model, ...) performance::r2(plain_glm(model), ...)

#' @exportS3Method MASS::dropterm
dropterm.fastirls <- function(object, ...) {
  check_refittable(object, "dropterm()")
  NextMethod()
}

#' @exportS3Method MASS::addterm
addterm.fastirls <- function(object, ...) {
  check_refittable(object, "addterm()")
  NextMethod()
}
