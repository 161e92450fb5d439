# These packages refit a model in the global environment, so its data have to be there.
local_global_data <- function(..., env = parent.frame()) {
  list2env(list(...), globalenv())
  names <- names(list(...))
  withr::defer(rm(list = names, envir = globalenv()), env)
}

local_global_data(study = births())
pairs <- lapply(env = globalenv(), FUN = fit_both, alist(
  logit = glm(low ~ age + lwt + race + smoke, binomial, study),
  grouped = glm(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial, esoph),
  counts = glm(breaks ~ wool + tension, poisson, warpbreaks),
  gamma = glm(bwt ~ lwt + race * smoke, Gamma("log"), study)
))

test_that("MASS and boot agree", {
  need("MASS", "boot")
  for (fits in pairs) {
    expect_same_result(fits, function(m) MASS::stepAIC(m, trace = 0)[c("coefficients", "anova")])
    expect_same_result(fits, function(m) {
      list(MASS::dropterm(m, test = "Chisq"), MASS::stdres(m), boot::glm.diag(m))
    })
    expect_same_result(fits, function(m) suppressWarnings(boot::cv.glm(m$data, m, K = 3))$delta)
  }
  expect_same_result(pairs$logit, function(m) MASS::dose.p(m, c(1, 3), c(0.25, 0.5)))
})

test_that("lmtest agrees, and compares our fit with a plain glm", {
  need("lmtest", "sandwich")
  for (fits in pairs) {
    smaller <- update(fits$reference, . ~ 1)
    expect_same_result(fits, function(m) {
      list(lmtest::coeftest(m), lmtest::coeftest(m, sandwich::vcovHC), lmtest::coefci(m))
    })
    expect_same_result(fits, function(m) {
      list(lmtest::lrtest(m), lmtest::waldtest(m), lmtest::lrtest(m, 2))
    })
    expect_silent(
      expect_same_result(fits, function(m) {
        list(lmtest::lrtest(m, smaller), lmtest::waldtest(m, smaller, test = "Chisq"))
      })
    )
  }
})

test_that("car agrees", {
  need("car")
  withr::local_pdf(NULL)
  for (fits in pairs) {
    expect_same_result(fits, function(m) {
      list(car::Anova(m), car::Anova(m, type = 3), car::Anova(m, test.statistic = "Wald"))
    })
    expect_same_result(fits, function(m) {
      # Every row is listed, since only rounding orders those whose leverages are equal.
      list(car::vif(m), car::outlierTest(m), car::influencePlot(m, id = list(n = nobs(m))))
    })
    expect_same_result(fits, function(m) {
      car::linearHypothesis(m, paste(names(coef(m))[[2L]], "= 0"))
    })
  }
  expect_same_result(pairs$logit, function(m) utils::capture.output(car::residualPlots(m)))
})

test_that("broom agrees, with no warning about a subclass", {
  need("broom")
  withr::local_options(rlib_warning_verbosity = "verbose")
  for (fits in pairs) {
    expect_silent(list(broom::tidy(fits$fit), broom::glance(fits$fit), broom::augment(fits$fit)))
    expect_same_result(fits, function(m) broom::tidy(m, conf.int = TRUE, exponentiate = TRUE))
    expect_same_result(fits, function(m) list(broom::glance(m), broom::augment(m, se_fit = TRUE)))
  }
})

test_that("emmeans, effects and multcomp agree", {
  need("emmeans", "effects", "multcomp")
  for (name in names(pairs)) {
    fits <- pairs[[name]]
    factor <- c(logit = "race", grouped = "alcgp", counts = "tension", gamma = "race")[[name]]
    expect_same_result(fits, function(m) {
      as.data.frame(summary(emmeans::emmeans(m, factor, type = "response")))
    })
    expect_same_result(fits, function(m) {
      lapply(effects::allEffects(m), `[`, c("fit", "se", "lower", "upper"))
    })
  }
  expect_same_result(
    pairs$counts,
    function(m) {
      summary(
        multcomp::glht(m, multcomp::mcp(tension = "Tukey"))
      )$test[c("coefficients", "sigma", "pvalues")]
    },
    1e-5
  )
  aliased <- fit_both(
    quote(glm(breaks ~ wool * tension, poisson, warpbreaks, subset = 10:54)), globalenv()
  )
  expect_same_result(aliased, function(m) {
    as.data.frame(summary(emmeans::emmeans(m, ~ wool * tension)))
  })
})

test_that("performance agrees", {
  need("performance")
  for (fits in pairs) {
    suppressWarnings({
      expect_same_result(fits, function(m) unlist(performance::r2(m)))
      expect_same_result(fits, function(m) {
        unlist(performance::model_performance(m, c("AIC", "BIC", "R2", "RMSE", "SIGMA")))
      })
      expect_same_result(fits, function(m) performance::check_collinearity(m)$VIF)
    })
  }
  expect_same_result(pairs$counts, function(m) unlist(performance::check_overdispersion(m)))
  expect_same_result(pairs$logit, function(m) attr(performance::check_outliers(m), "data"))
})
