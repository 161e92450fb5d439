test_that("other packages make the t tests of `small_sample`", {
  need("lmtest", "car", "broom", "emmeans", "multcomp")
  d <- transform(mixed_data(), firm = rep(1:10, 30))
  pooled <- fastglm(count ~ x + h, poisson, d, vcov = ~firm, small_sample = TRUE)
  for (fit in list(pooled, update(pooled, absorb = ~k))) {
    error <- sqrt(vcov(fit)["hright", "hright"])
    p <- 2 * pt(-abs(coef(fit)[["hright"]]) / error, 9)
    limits <- coef(fit)[["hright"]] + error * qt(c(0.025, 0.975), 9)
    tidied <- utils::tail(broom::tidy(fit, conf.int = TRUE), 1L)
    found <- c(
      lmtest::coeftest(fit)["hright", 4L], tidied$p.value,
      lmtest::waldtest(update(fit, . ~ x), fit)[2L, "Pr(>F)"],
      car::linearHypothesis(fit, "hright")[2L, "Pr(>F)"],
      car::Anova(slim(fit), test.statistic = "Wald")["h", "Pr(>F)"],
      summary(multcomp::glht(fit, "hright = 0"))$test$pvalues,
      summary(pairs(emmeans::emmeans(fit, "h", data = d)))$p.value
    )
    expect_close(unname(found), rep(p, 7L), 1e-8)
    expect_close(unname(lmtest::coefci(fit)["hright", ]), limits, 1e-8)
    expect_close(unname(c(tidied$conf.low, tidied$conf.high)), limits, 1e-8)
  }
})

test_that("car's Wald tests take an absorbed fit", {
  need("car")
  d <- mixed_data()
  fit <- fastglm(count ~ x * g + h, poisson, d, absorb = ~k)
  reference <- glm(count ~ x * g + h + factor(k), poisson, d, epsilon = 1e-12)
  for (type in 2:3) {
    tests <- function(m) car::Anova(m, type, test.statistic = "Wald")[labels(terms(fit)), "Chisq"]
    expect_close(tests(fit), tests(reference), 1e-4)
  }
})
