# Ways in which a fit can differ from a glm, in other packages and in current R. Each function stops
# if it does.
list(
  # tidypredict's formula must include the inverse link.
  tidypredict_keeps_link = function() {
    fit <- fastglm(am ~ wt, binomial, mtcars)
    scores <- eval(tidypredict::tidypredict_fit(fit), mtcars)
    stopifnot(all.equal(scores, unname(fitted(fit)), tolerance = 1e-7))
  },

  # Predicted probabilities get glm's intervals, which stay inside (0, 1).
  marginaleffects_intervals = function() {
    limits <- function(fit) {
      found <- marginaleffects::predictions(fit, newdata = data.frame(wt = c(2, 4.5)))
      c(found$conf.low, found$conf.high)
    }
    ours <- limits(fastglm(am ~ wt, binomial, mtcars))
    stopifnot(all.equal(ours, limits(glm(am ~ wt, binomial, mtcars)), tolerance = 1e-5))
  },

  # insight must see z or t statistics as for glm, or p-values and intervals change.
  insight_statistic = function() {
    fit <- fastglm(am ~ wt, binomial, mtcars)
    stopifnot(
      all.equal(parameters::p_value(fit)$p, unname(coef(summary(fit))[, 4]), tolerance = 1e-7),
      identical(insight::find_statistic(fit), "z-statistic"),
      identical(insight::find_statistic(fastglm(mpg ~ wt, Gamma, mtcars)), "t-statistic"),
      length(insight::get_predicted(fit, ci = 0.95)) == 32
    )
  },

  # A saved fit predicts and summarises in a new R that has not called library(fastirls).
  saved_fit_in_new_process = function() {
    files <- tempfile(fileext = c(".rds", ".rds", ".R"))
    on.exit(unlink(files))
    fit <- fastglm(as.formula("am ~ wt", globalenv()), binomial, mtcars)
    saveRDS(fit, files[[1]])
    writeLines(c(
      sprintf(".libPaths(%s)", deparse1(.libPaths())),
      "fit <- readRDS(commandArgs(TRUE)[1])",
      "saveRDS(list(predict(fit, mtcars), coef(summary(fit))), commandArgs(TRUE)[2])"
    ), files[[3]])
    system2(file.path(R.home("bin"), "Rscript"), shQuote(files[c(3, 1, 2)]), FALSE, FALSE)
    stopifnot(file.exists(files[[2]]))
    stopifnot(all.equal(readRDS(files[[2]]), list(predict(fit, mtcars), coef(summary(fit)))))
  },

  # The largest model's family picks the default test: none for a negative binomial.
  anova_default_test_from_largest = function() {
    small <- fastglm(breaks ~ wool, poisson, warpbreaks)
    against_nb <- anova(small, fastglm_nb(breaks ~ wool + tension, warpbreaks))
    against_quasi <- anova(small, fastglm(breaks ~ wool + tension, quasipoisson, warpbreaks))
    stopifnot(ncol(against_nb) == 4, "Pr(>F)" %in% names(against_quasi))
  },

  # With a free-dispersion family, F keeps the residual df when `dispersion` is given.
  anova_f_with_given_dispersion = function() {
    p_values <- function(fitter) {
      fit <- fitter(mpg ~ wt + hp, Gamma("log"), mtcars)
      suppressWarnings(anova(fit, dispersion = 0.02, test = "F"))[["Pr(>F)"]]
    }
    stopifnot(all.equal(log(p_values(fastglm)), log(p_values(glm)), tolerance = 1e-6))
  },

  # Giving `dispersion` turns on the chi-squared test for any family.
  anova_dispersion_implies_test = function() {
    fit <- fastglm(breaks ~ wool + tension, MASS::negative.binomial(5), warpbreaks)
    stopifnot("Pr(>Chi)" %in% names(anova(fit, dispersion = 1)))
  },

  # With no residual df the table has no F columns.
  anova_saturated_has_no_f = function() {
    d <- data.frame(y = c(1, 4, 9), g = c("a", "b", "c"))
    stopifnot(ncol(suppressWarnings(anova(fastglm(y ~ g, gaussian, d)))) == 4)
  },

  # A profile records its test, so that asking it for LRT intervals does not give Rao's.
  profile_records_test = function() {
    limits <- function(fitter) {
      rao <- profile(fitter(am ~ wt, binomial, mtcars), test = "Rao")
      suppressMessages(suppressWarnings(confint(rao, test = "LRT")))
    }
    stopifnot(all.equal(limits(fastglm), limits(glm), tolerance = 1e-4))
  },

  # S4 methods for glm, as in arm and texreg, must apply to a fit.
  s4_methods_apply = function() {
    where <- new.env()
    suppressMessages({
      generic <- methods::setGeneric(
        "n_slopes", function(fit) standardGeneric("n_slopes"), where = where
      )
      methods::setMethod("n_slopes", "glm", function(fit) length(coef(fit)) - 1L, where = where)
    })
    on.exit(methods::removeGeneric(generic, where = where))
    stopifnot(
      where$n_slopes(glm(am ~ wt, binomial, mtcars)) == 1L,
      where$n_slopes(fastglm(am ~ wt, binomial, mtcars)) == 1L
    )
  },

  # The logLik method must work when fetched and called, as MuMIn::r.squaredLR() does.
  loglik_method_called_directly = function() {
    fit <- fastglm(am ~ wt, binomial, mtcars)
    method <- utils::getS3method("logLik", class(fit)[[1]])
    stopifnot(all.equal(do.call(method, list(fit)), logLik(fit)))
  },

  # stargazer must accept at least as_glm(fit); it wants the call to start with plain `glm`.
  stargazer_takes_as_glm = function() {
    plain <- as_glm(fastglm(am ~ wt, binomial, mtcars))
    text <- utils::capture.output(suppressWarnings(stargazer::stargazer(plain, type = "text")))
    stopifnot(any(grepl("-4.024", text, fixed = TRUE)))
  },

  # MASS::glm.convert() resets the class; its result must still have a summary.
  glm_convert = function() {
    table <- function(fitter) coef(summary(MASS::glm.convert(fitter(breaks ~ tension, warpbreaks))))
    stopifnot(all.equal(table(fastglm_nb), table(MASS::glm.nb), tolerance = 1e-5))
  },

  # fastglm_fit must work as the `method` of MASS::glm.nb(), which sets its own class.
  fitter_inside_glm_nb = function() {
    table <- function(...) coef(summary(MASS::glm.nb(breaks ~ tension, warpbreaks, ...)))
    stopifnot(all.equal(table(method = "fastglm_fit"), table(), tolerance = 1e-5))
  },

  # Predicting from a fit with an aliased column does not need the fitted data.
  aliased_predict_without_data = function() {
    d <- transform(mtcars, twice = 2 * wt)
    fit <- fastglm(mpg ~ wt + twice, gaussian, d, model = FALSE)
    rm(d)
    stopifnot(length(predict(fit, data.frame(wt = 1:2, twice = c(2, 4)))) == 2)
  },

  # "non-estim" goes on response-scale standard errors, and not on terms.
  non_estimable_attribute = function() {
    marks <- function(fitter) {
      fit <- fitter(mpg ~ wt + twice, Gamma("log"), transform(mtcars, twice = 2 * wt))
      new <- data.frame(wt = 1:2, twice = c(2, 5))
      suppressWarnings(lapply(
        list(predict(fit, new, "response", se.fit = TRUE)$se.fit, predict(fit, new, "terms")),
        attr, "non-estim"
      ))
    }
    stopifnot(identical(marks(fastglm), marks(glm)))
  },

  # A negative binomial summary has the class and the printed ending of glm.nb's.
  negbin_summary = function() {
    ours <- summary(fastglm_nb(breaks ~ tension, warpbreaks))
    ending <- function(x) utils::tail(utils::capture.output(print(x)), 5)
    stopifnot(
      inherits(ours, "summary.negbin"),
      identical(ending(ours), ending(summary(MASS::glm.nb(breaks ~ tension, warpbreaks))))
    )
  },

  # Comparing negative binomial fits warns that a requested F test is not made.
  negbin_anova_warns_of_test = function() {
    small <- fastglm_nb(breaks ~ wool, warpbreaks)
    large <- fastglm_nb(breaks ~ wool + tension, warpbreaks)
    expect_warning(anova(small, large, test = "F"), "only Chi-squared")
  }
)
