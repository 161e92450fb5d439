test_that("Anscombe residuals are the integral of V^(-1/3), for every kind of variance", {
  need("MASS", "statmod")
  d <- mixed_data(40)
  d$count[1:2] <- 0
  cases <- list(
    list(size ~ x, gaussian()), list(count ~ x, poisson()), list(size ~ x, Gamma()),
    list(size ~ x, inverse.gaussian()),
    list(binary ~ x, binomial()), list(share ~ x, quasibinomial()),
    list(count ~ x, statmod::tweedie(1.5, 0)),
    list(count ~ x, MASS::negative.binomial(0.7)), list(binary ~ x, disguised(binomial())),
    list(count ~ x, disguised(quasi("log", "mu^2")))
  )
  for (case in cases) {
    fit <- suppressWarnings(fastglm(case[[1L]], case[[2L]], d, weights = w))
    variance <- case[[2L]]$variance
    # The substitution u = y + (mu - y) t^3 removes the singularity at y.
    integral <- function(y, mu) {
      integrand <- function(t) {
        3 * t^2 * (y - mu) * pmax(variance(y + (mu - y) * t^3), 1e-300)^(-1 / 3)
      }
      integrate(integrand, 0, 1, rel.tol = 1e-10)$value
    }
    expected <- sqrt(d$w) * mapply(integral, fit$y, fitted(fit)) / variance(fitted(fit))^(1 / 6)
    expect_close(residuals(fit, "anscombe"), expected, 1e-8, family_label(case[[2L]]))
  }
})

test_that("they have the textbook's form, and are padded like the others", {
  d <- mixed_data()
  d$x[3] <- NA
  fit <- fastglm(count ~ x, poisson, d, na.action = na.exclude)
  expect_close(
    residuals(fit, "anscombe"), 1.5 * (d$count^(2 / 3) - fitted(fit)^(2 / 3)) / fitted(fit)^(1 / 6),
    1e-10
  )
  expect_input_error(residuals(fit, "studentised"), "`type`")
})

test_that("partial residuals are glm's", {
  for (fits in model_pairs()) expect_same_result(fits, function(m) residuals(m, "partial"))
})
