test_that("marginaleffects agrees", {
  withr::local_options(marginaleffects_safe = FALSE)
  estimates <- function(x) as.data.frame(x)[c("estimate", "conf.low", "conf.high")]
  expect_same_reports(
    function(m) estimates(marginaleffects::predictions(m)),
    function(m) estimates(marginaleffects::predictions(m, newdata = "mean", vcov = "HC3")),
    function(m) estimates(marginaleffects::avg_predictions(m, by = first_term(m))),
    function(m) estimates(marginaleffects::avg_slopes(m)),
    function(m) estimates(marginaleffects::avg_comparisons(m, comparison = "ratio")),
    function(m) estimates(marginaleffects::hypotheses(m, "b2 = b3")),
    function(m) estimates(marginaleffects::plot_predictions(m, first_term(m), draw = FALSE))
  )
  slimmed <- slim(pairs$logit$fit)
  expect_equal(
    estimates(marginaleffects::predictions(
      slimmed, study[1:3, ],
      type = "link", transform = family(slimmed)$linkinv
    )),
    estimates(marginaleffects::predictions(pairs$logit$reference, study[1:3, ])),
    tolerance = 1e-5
  )
})

test_that("insight and parameters agree", {
  expect_same_reports(
    function(m) {
      list(insight::find_statistic(m), insight::get_df(m, "wald"), insight::model_info(m))
    },
    function(m) list(insight::get_statistic(m), insight::get_data(m), insight::get_sigma(m)),
    function(m) as.data.frame(insight::get_predicted(m, ci = 0.95)),
    function(m) list(insight::get_varcov(m, vcov = "HC1"), insight::get_loglikelihood(m)),
    function(m) parameters::model_parameters(m, exponentiate = TRUE),
    function(m) parameters::model_parameters(m, vcov = "HC3", ci_method = "wald"),
    function(m) list(parameters::p_value(m), parameters::ci(m), parameters::p_function(m)),
    function(m) parameters::standardize_parameters(m)
  )
})

test_that("performance and ggeffects agree", {
  expect_same_reports(
    function(m) list(performance::model_performance(m), performance::check_collinearity(m)),
    function(m) {
      list(
        "r2", performance::r2(m), performance::r2_coxsnell(m), performance::r2_nagelkerke(m),
        performance::r2_mcfadden(m)
      )
    },
    function(m) performance::compare_performance(m, update(m, ~ . - .))[-(1:2)],
    function(m) ggeffects::ggpredict(m, first_term(m)),
    function(m) ggeffects::ggemmeans(m, first_term(m)),
    function(m) ggeffects::ggeffect(m, first_term(m))
  )
})

test_that("tidypredict's formula gives the fitted means", {
  for (fits in pairs[names(pairs) != "grouped"]) {
    scores <- eval(tidypredict::tidypredict_fit(fits$fit), model.frame(fits$fit))
    expect_equal(scores, unname(fitted(fits$reference)), tolerance = 1e-6)
  }
  expect_same_reports(
    function(m) deparse(tidypredict::tidypredict_interval(m)) != "", among = "gaussian"
  )
})

test_that("MuMIn, arm and texreg agree", {
  expect_same_reports(
    function(m) list(MuMIn::AICc(m), MuMIn::r.squaredLR(m), MuMIn::dredge(m)),
    function(m) coef(summary(MuMIn::model.avg(MuMIn::dredge(m), fit = TRUE))),
    function(m) texreg::screenreg(m)
  )
  # Single draws depend on the arbitrary signs of the covariance's eigenvectors.
  draws <- withr::with_seed(1, coef(arm::sim(pairs$gamma$fit, 4000)))
  expect_close(apply(draws, 2L, sd), sqrt(diag(vcov(pairs$gamma$reference))), 0.05)
  # arm has no methods for the class of glm.nb.
  expect_same_reports(
    function(m) utils::capture.output(arm::display(m))[-(1:2)],
    function(m) arm::se.coef(m),
    among = setdiff(names(pairs), "negbin")
  )
  expect_equal(
    arm::se.coef(pairs$negbin$fit), sqrt(diag(vcov(pairs$negbin$reference))), tolerance = 1e-5
  )
})

test_that("MASS agrees on negative binomial fits too", {
  expect_same_reports(
    function(m) list(stepAIC(m, trace = 0), dropterm(m, test = "Chisq"), addterm(m, ~ .^2)),
    function(m) list(stdres(m), studres(m), confint(profile(m)))
  )
  expect_same_reports(function(m) list(gamma.shape(m), gamma.dispersion(m)), among = "gamma")
  expect_same_reports(among = "negbin", function(m) {
    plain <- glm.convert(m)
    list(
      theta.ml(m), coef(summary(plain)), hatvalues(plain), anova(plain), update(plain, ~ . - Age)
    )
  })
  expect_same_reports(function(m) rnegbin(m$fitted.values, theta = m$theta), among = "negbin")
})

test_that("as_glm() serves where a package knows a model only by name", {
  plain <- function(m) if (inherits(m, "fastirls")) as_glm(m) else m
  expect_same_reports(
    function(m) {
      model <- plain(m)
      utils::capture.output(stargazer::stargazer(model, type = "text"))
    },
    function(m) residuals(DHARMa::simulateResiduals(plain(m), 20)),
    function(m) ggeffects::ggaverage(plain(m), first_term(m))
  )
})

test_that("a fit works on a future's worker", {
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  cl <- parallel::makePSOCKcluster("localhost", master = "127.0.0.1")
  withr::defer(parallel::stopCluster(cl))
  future::plan(future::cluster, workers = cl)
  withr::defer(future::plan(future::sequential))
  fit <- pairs$counts$fit
  expect_identical(future::value(future::future(coef(summary(fit)))), coef(summary(fit)))
})

test_that("marginaleffects' slopes are right with absorbed effects and with clusters", {
  chicks <- transform(as.data.frame(ChickWeight), Chick = as.character(Chick), half = Time > 10)
  assign("chicks", chicks, globalenv())
  fits <- evalq(envir = globalenv(), list(
    absorbed = fastglm(weight ~ Time + half, quasipoisson, chicks, absorb = ~Chick),
    dummies = glm(weight ~ Time + half + Chick, quasipoisson, chicks),
    clustered = fastglm(weight ~ Time + half, quasipoisson, chicks, vcov = ~Chick),
    plain = glm(weight ~ Time + half, quasipoisson, chicks)
  ))
  slopes <- function(fit, ...) {
    found <- marginaleffects::avg_slopes(fit, variables = c("Time", "half"), ...)
    cbind(found$estimate, found$std.error)
  }
  expect_close(slopes(fits$absorbed, type = "link"), slopes(fits$dummies, type = "link"), 1e-3)
  expect_close(slopes(fits$absorbed), slopes(fits$dummies), 1e-3)
  expect_close(slopes(fits$absorbed)[, 1L], slopes(fits$dummies)[, 1L], 1e-5)
  expect_close(slopes(fits$clustered), slopes(fits$plain, vcov = vcov(fits$clustered)), 1e-3)
})
