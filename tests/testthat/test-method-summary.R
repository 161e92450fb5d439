pairs <- model_pairs()

test_that("summaries, covariances and likelihoods are glm's", {
  for (fits in pairs) {
    suppressWarnings({
      expect_same_result(fits, function(m) unclass(summary(m, correlation = TRUE))[-1L], 1e-7)
      expect_same_result(fits, function(m) coef(summary(m, dispersion = 2)), 1e-7)
      expect_same_result(
        fits,
        function(m) list(vcov(m), vcov(m, FALSE), vcov(m, dispersion = 3), confint.default(m)), 1e-7
      )
      expect_same_result(fits, function(m) utils::tail(utils::capture.output(summary(m)), 16L))
    })
    expect_same_result(fits, function(m) {
      list(BIC(m), extractAIC(m, k = 3), sigma(m), formula(m), weights(m), weights(m, "working"))
    })
    expect_same_result(fits, function(m) {
      list(variable.names(m), variable.names(m, TRUE), case.names(m), labels(m))
    })
  }
  expect_warning(summary(fastglm(size ~ x, Gamma, mixed_data(), w - 1)), "zero weight not used")
  saturated <- suppressWarnings(fit_both(quote(glm(mpg ~ wt, gaussian, mtcars[1:2 * 3, ]))))
  expect_same_result(saturated, function(m) list(coef(summary(m)), residuals(m)))
})

test_that("the observed information is minus the Hessian of the log-likelihood", {
  d <- transform(mixed_data(), twice = 2 * x)
  cases <- list(
    list(binary ~ x + z, binomial("probit")), list(binary ~ x + z, binomial("cauchit")),
    list(size ~ x + z, Gamma("identity")),
    list(size ~ x + z, inverse.gaussian("log")), list(size ~ x + z, gaussian(box_cox(0.5)))
  )
  for (case in cases) {
    for (solver in c("cholesky", "qr")) {
      family <- case[[2L]]
      fit <- fastglm(case[[1L]], family, d, weights = w, offset = o, solver = solver)
      x <- model.matrix(fit)
      half_deviance <- function(b) {
        sum(family$dev.resids(fit$y, family$linkinv(drop(x %*% b) + d$o), d$w)) / 2
      }
      hessian <- optimHess(coef(fit), half_deviance, control = list(ndeps = rep(1e-4, 3)))
      expect_equal(
        vcov(fit, information = "observed"), summary(fit)$dispersion * solve(hessian),
        tolerance = 1e-6
      )
      expect_gt(largest_error(vcov(fit, information = "observed"), vcov(fit)), 1e-3)
    }
  }
  canonical <- fastglm(count ~ x + twice + g, poisson, d, epsilon = 1e-14)
  expect_close(vcov(canonical, information = "observed"), vcov(canonical), 1e-6)
})

test_that("a fit on the boundary says so when it is printed, and in its summary", {
  d <- data.frame(x = 1:40, y = c(rep(0:1, 10), rep(1, 20)))
  fit <- suppressWarnings(fastglm(y ~ x, binomial("log"), d))
  for (shown in list(fit, summary(fit), summary(slim(fit)))) {
    expect_output(print(shown), "at the end of their range")
  }
  empty <- utils::capture.output(summary(fastglm(y ~ 0, binomial, d)))
  expect_false(any(grepl("their range", empty)))
})
