pairs <- model_pairs()

test_that("drop1() is glm's, with every test", {
  for (fits in pairs) {
    for (test in c("none", "Chisq", "F")) {
      suppressWarnings(expect_same_result(fits, function(m) drop1(m, test = test)))
    }
    expect_same_result(fits, function(m) drop1(m, ~., scale = 2, k = 3, test = "LRT"))
  }
  for (fits in pairs[1:5]) expect_same_result(fits, function(m) drop1(m, test = "Rao"))
  expect_input_error(drop1(pairs$logit$fit, "height"), "no `height`")
})

test_that("add1() is glm's, with every test", {
  scopes <- list(
    logit = ~ .^2 + ht, probit = ~ . + tobgp, gaussian = ~ . + z + g:x,
    aliased = ~ . + h + I(3 * x), zeroed = ~ . + h
  )
  for (name in names(scopes)) {
    for (test in c("none", "Chisq", "F", "Rao")) {
      if (name == "aliased" && test != "none") scopes$aliased <- ~ . + h
      suppressWarnings(
        expect_same_result(pairs[[name]], function(m) add1(m, scopes[[name]], test = test))
      )
    }
  }
  expect_same_result(pairs$logit, function(m) {
    add1(m, "ht", x = model.matrix(~ age + lwt + race + smoke + ht, m$data))
  })
  expect_warning(add1(pairs$gamma$fit, ~ . + Solar.R), "rows from a combined fit")
  suppressWarnings(expect_same_result(pairs$gamma, function(m) add1(m, ~ . + Solar.R, test = "F")))
})

test_that("Rao's test for one term is anova's, also with an offset and without an intercept", {
  without <- pairs$zeroed
  smaller <- glm(count ~ 0 + x, poisson, without$fit$data, zeroed)
  expect_close(
    drop1(without$fit, "g", test = "Rao")$`Rao score`,
    anova(smaller, without$reference, test = "Rao")$Rao, 1e-6
  )
  fits <- pairs$rates
  larger <- glm(update(formula(fits$reference), ~ . + Group:Age), poisson, fits$reference$data)
  expect_close(
    add1(fits$fit, "Group:Age", test = "Rao")$`Rao score`,
    anova(fits$reference, larger, test = "Rao")$Rao, 1e-6
  )
})

test_that("step() takes glm's path", {
  d <- births()
  fits <- fit_both(quote(glm(low ~ age + lwt + race + smoke + ptl + ht + ui + ftv, binomial, d)))
  expect_same_result(fits, function(m) step(m, ~ .^2, trace = 0)[c("coefficients", "anova")])
  expect_s3_class(step(fits$fit, trace = 0), "fastirls")
})

test_that("add1() codes each model anew if one term changes the coding of another", {
  d <- mixed_data()
  for (formula in c(count ~ g:h, count ~ x:g, count ~ 0 + o)) {
    fit <- fastglm(formula, poisson, d)
    scope <- c("g", "h", "x", "z", "g:factor(k)")
    wider <- lapply(scope, function(term) glm(update(formula, paste("~ . +", term)), poisson, d))
    table <- add1(fit, scope, test = "Rao")
    expect_close(table$Deviance, c(deviance(fit), vapply(wider, deviance, 0)))
    expect_equal(table$Df[-1L], vapply(wider, `[[`, 0, "rank") - fit$rank)
  }
  cached <- fastglm(count ~ x:g, poisson, cache_source(chunks_of(d, 2), withr::local_tempdir()))
  expect_input_error(add1(cached, "x"), "how another is coded")
})
