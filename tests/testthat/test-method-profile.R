test_that("profiles and their intervals are glm's", {
  need("MASS")
  for (fits in model_pairs()) {
    suppressWarnings({
      expect_same_result(fits, function(m) confint(m))
      expect_same_result(fits, function(m) confint(m, names(coef(m))[[2L]], level = 0.8))
    })
  }
  fits <- model_pairs()$logit
  expect_same_result(fits, function(m) {
    lapply(profile(m, 1:2), function(p) list(p$z, unname(p$par.vals)))
  })
  expect_same_result(fits, function(m) confint(profile(m), level = 0.9))
  expect_same_result(fit_both(quote(glm(am ~ 1, binomial, mtcars))), confint)
})

test_that("a profile by Rao's statistic gives Wilson's interval for a proportion", {
  fit <- fastglm(cbind(30, 70) ~ 1, binomial)
  expect_equal(
    unname(plogis(confint(fit, test = "Rao"))), prop.test(30, 100, correct = FALSE)$conf.int[1:2],
    tolerance = 1e-4
  )
  expect_input_error(confint(fit, "slope"), "`parm`")
})
