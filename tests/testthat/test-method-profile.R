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

test_that("a profile follows the exact likelihood past the limit of a link", {
  withr::local_seed(1)
  d <- data.frame(x = rnorm(2000))
  d$y <- c(0, rbinom(1999, 1, plogis(d$x[-1L])))
  log_tails <- list(
    logit = function(eta, y) plogis(ifelse(y == 1, eta, -eta), log.p = TRUE),
    probit = function(eta, y) pnorm(ifelse(y == 1, eta, -eta), log.p = TRUE),
    cloglog = function(eta, y) ifelse(y == 1, pexp(exp(eta), log.p = TRUE), -exp(eta))
  )
  for (case in list(c(logit = 34), c(logit = 60), c(probit = 17), c(cloglog = 6.5))) {
    d$x[[1L]] <- case[[1L]]
    fit <- suppressWarnings(fastglm(y ~ x, binomial(names(case)), d))
    loss <- function(a, b) -2 * sum(log_tails[[names(case)]](a + b * d$x, d$y))
    profiled <- vapply(confint(fit, "x"), function(b) optimize(loss, c(-2, 2), b)$objective, 0)
    rises <- unname(profiled) - loss(coef(fit)[[1L]], coef(fit)[[2L]])
    expect_close(rises, rep(qchisq(0.95, 1), 2L), 2e-3, names(case))
  }
  d <- transform(d, z = rnorm(2000), x = replace(x, 1L, 60))
  fit <- suppressWarnings(fastglm(y ~ x + z, binomial, d))
  expect_warning(drop1(fit, ~z, test = "Rao"), "score tests", class = "fastirls_limit")
})
