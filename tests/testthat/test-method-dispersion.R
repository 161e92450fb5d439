test_that("the Pearson and deviance estimates follow their definitions", {
  for (fits in model_pairs()) {
    reference <- fits$reference
    expect_close(
      dispersion(fits$fit),
      sum(residuals(reference, "pearson")^2, na.rm = TRUE) / reference$df.residual
    )
    expect_close(dispersion(fits$fit, "deviance"), deviance(reference) / reference$df.residual)
  }
})

test_that("the maximum likelihood estimate maximises the likelihood", {
  need("MASS", "statmod")
  d <- mixed_data()
  densities <- list(
    gaussian = function(y, mu, phi) dnorm(y, mu, sqrt(phi), log = TRUE),
    Gamma = function(y, mu, phi) dgamma(y, 1 / phi, scale = mu * phi, log = TRUE),
    inverse.gaussian = function(y, mu, phi) statmod::dinvgauss(y, mu, dispersion = phi, log = TRUE)
  )
  for (family in names(densities)) {
    for (weights in list(NULL, d$w - 1)) {
      fit <- fastglm(size ~ x, family, d, weights)
      used <- fit$prior.weights > 0
      likelihood <- function(phi) {
        sum(densities[[family]](d$size[used], fitted(fit)[used], phi / fit$prior.weights[used]))
      }
      expect_equal(
        dispersion(fit, "ml"),
        optimize(likelihood, c(1e-3, 1), maximum = TRUE, tol = 1e-12)$maximum,
        tolerance = 1e-6
      )
    }
  }
  fit <- fastglm(Ozone ~ Temp, Gamma("log"), airquality)
  expect_equal(
    dispersion(fit, "ml"), MASS::gamma.dispersion(fit, eps.max = 1e-10),
    tolerance = 1e-9
  )
  expect_input_error(dispersion(fastglm(count ~ x, poisson, d), "ml"), "not poisson")
})

test_that("goodness_of_fit() tests grouped data and counts", {
  fits <- fit_both(quote(glm(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial, esoph)))
  statistic <- c(deviance(fits$reference), sum(residuals(fits$reference, "pearson")^2))
  expected <- function(statistic) {
    data.frame(
      statistic,
      df = 79L, p.value = pchisq(statistic, 79, lower.tail = FALSE),
      row.names = c("deviance", "Pearson")
    )
  }
  expect_close(expect_silent(goodness_of_fit(fits$fit)), expected(statistic))
  expect_close(
    goodness_of_fit(update(fits$fit, family = quasibinomial), dispersion = 2),
    expected(statistic / 2)
  )
  expect_input_error(goodness_of_fit(fits$fit, dispersion = -1), "`dispersion`")
})

test_that("it says when the chi-squared reference does not hold", {
  d <- mixed_data()
  cases <- list(
    `ungrouped binary` = fastglm(binary ~ x, binomial, d),
    `ungrouped binary` = fastglm(binary ~ x, binomial, d, w),
    `ungrouped binary` = fastglm(cbind(binary, 1 - binary) ~ x, binomial, d),
    estimated = fastglm(size ~ x, Gamma, d),
    estimated = fastglm(count ~ x, quasipoisson, d),
    `no residual degrees` = fastglm(count ~ x, poisson, d[1:2, ])
  )
  for (k in seq_along(cases)) {
    expect_message(table <- goodness_of_fit(cases[[k]]), names(cases)[[k]])
    expect_identical(table$p.value, c(NA_real_, NA_real_))
    expect_identical(table$statistic[[1L]], deviance(cases[[k]]))
  }
})
