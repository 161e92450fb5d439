test_that("fits and profile intervals are clm's for every link, on every instruction set", {
  need("ordinal")
  housing <- package_data("housing", "MASS")
  visits <- package_data("NMES1988", "AER")
  visits$health <- factor(visits$health, c("poor", "average", "excellent"))
  d <- graded_data()
  calls <- alist(
    f(Sat ~ Infl + Type + Cont, data = housing, weights = Freq, link = link),
    f(health ~ age + chronic + gender + log1p(visits), data = visits, link = link),
    f(grade ~ x * h + offset(z / 5), data = d, subset = k > 1, link = link)
  )
  for (link in c("logit", "probit", "cloglog", "loglog", "cauchit")) {
    for (call in calls) {
      f <- ordinal::clm
      reference <- eval(call)
      f <- fastglm_ordinal
      # clm cuts the Cauchy tails off.
      tolerance <- if (link == "cauchit") 1e-3 else 1e-6
      for_each_target(function(...) {
        fit <- eval(call)
        names <- rownames(vcov(fit))
        expect_equal(c(coef(fit), fit$zeta), coef(reference)[names], tolerance = tolerance)
        expect_equal(vcov(fit), vcov(reference)[names, names], tolerance = tolerance)
        expect_gt(c(logLik(fit)), c(logLik(reference)) - 1e-8)
      })
    }
    expect_equal(confint(eval(call)), confint(reference), tolerance = 1e-3)
  }
})

test_that("names and shapes are polr's", {
  housing <- package_data("housing", "MASS")
  fit <- fastglm_ordinal(Sat ~ Infl + Type + Cont, housing, Freq, method = "probit")
  reference <- MASS::polr(
    Sat ~ Infl + Type + Cont, housing, Freq,
    method = "probit", Hess = TRUE, control = list(reltol = 1e-16)
  )
  expect_like_reference(fit, reference)
  shared <- c(
    "zeta", "deviance", "fitted.values", "lev", "df.residual", "edf", "nobs", "method", "lp"
  )
  expect_equal(unclass(fit)[shared], unclass(reference)[shared], tolerance = 1e-6)
  expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-5)
  expect_equal(
    predict(fit, housing[1L, ], "p"), predict(reference, housing[1L, ], "p"), tolerance = 1e-6
  )
  expect_identical(predict(fit), predict(reference))
  expect_equal(
    fastglm_ordinal(Sat ~ 1, housing, Freq)$zeta,
    c(`Low|Medium` = qlogis(567 / 1681), `Medium|High` = qlogis(1013 / 1681))
  )
})

test_that("two categories are a binomial model, also with a row far in a tail", {
  d <- mixed_data(3000)
  d$y <- as.integer(3 * d$z + qnorm(d$x) > 0)
  d[1L, c("z", "y")] <- c(5, 0)
  fit <- fastglm_ordinal(factor(y) ~ z, d, method = "probit")
  likelihood <- function(p) sum(pnorm((2 * d$y - 1) * (p[[1L]] * d$z - p[[2L]]), log.p = TRUE))
  at <- c(coef(fit), fit$zeta)
  expect_close(c(logLik(fit)), likelihood(at), 1e-12)
  expect_close(unname(vcov(fit)), numerical_covariance(likelihood, at, sqrt(diag(vcov(fit)))), 1e-4)
})

test_that("empty categories, aliasing and separation get an answer", {
  d <- transform(graded_data(), twice = 2 * x, best = grade == "top" & k == 1)
  plain <- fastglm_ordinal(grade ~ x, d)
  d$y <- factor(d$grade, append(levels(d$grade), "none", 2L))
  expect_warning(fit <- fastglm_ordinal(y ~ x + twice, d), "'none' is empty")
  expect_close(c(coef(fit), fit$zeta), c(coef(plain), twice = NA, plain$zeta))
  expect_close(c(AIC(fit), vcov(fit, complete = FALSE)), c(AIC(plain), vcov(plain)))
  expect_warning(
    fit <- fastglm_ordinal(grade ~ x + best, d), "`bestTRUE` \\(\\+Inf\\) are",
    class = "fastirls_separation"
  )
  expect_close(coef(fit)[1L], coef(fastglm_ordinal(grade ~ x, d[!d$best, ])), 1e-6)
  limits <- confint(fit, "bestTRUE")
  expect_identical(limits[[2L]], Inf)
  fixed <- fastglm_ordinal(grade ~ x + offset(limits[[1L]] * best), d)
  expect_close(deviance(fixed) - deviance(fit), qchisq(0.95, 1), 1e-5)
  expect_warning(fastglm_ordinal(grade ~ 0 + x, d), "intercept is needed")
  expect_input_error(fastglm_ordinal(hits ~ x, d), "ordered\\(hits, levels")
  expect_input_error(fastglm_ordinal(grade ~ x, d, start = c(0, 3, 2, 1)), "rising thresholds")
})
