# Defaults, attributes and printed text that differ between versions of R. Each is compared with
# what the running R gives for a glm.

outcome <- function(fit, f) {
  run <- with_conditions(f(fit))
  list(run$value, sum(run$classes == "warning") > 0L)
}

test_that("anova() makes the running R's test, for every family and argument", {
  need("MASS")
  d <- mixed_data(60)
  families <- list(poisson(), quasipoisson(), gaussian(), MASS::negative.binomial(3))
  arguments <- list(
    list(), list(dispersion = 2), list(dispersion = 1), list(test = "F"), list(test = "Cp"),
    list(test = "F", dispersion = 2), list(test = "Rao"), list(test = "LRT")
  )
  for (family in families) {
    fits <- fit_both(quote(glm(spread ~ x + g, family, d)))
    others <- list(glm(spread ~ x, poisson, d), glm(spread ~ x * g, quasipoisson, d))
    for (given in arguments) {
      for (other in list(NULL, others[1L], others[2L])) {
        found <- lapply(fits, outcome, function(m) do.call(anova, c(list(m), other, given)))
        expect_close(found$fit, found$reference, 1e-6, paste(family$family, deparse1(given)))
      }
    }
  }
  # Without residual degrees of freedom there is no F test to make by default.
  expect_length(anova(fastglm(size ~ g, gaussian, d[!duplicated(d$g), ])), 4L)
})

test_that("fits, summaries and tables print as a glm's do", {
  after_call <- function(x) {
    lines <- utils::capture.output(print(x))
    lines[-seq_len(grep("^(Coefficients|Deviance Residuals)", lines)[[1L]] - 1L)]
  }
  for (fits in model_pairs()) {
    suppressWarnings({
      expect_same_result(fits, after_call)
      expect_same_result(fits, function(m) after_call(summary(m, correlation = TRUE)))
      expect_same_result(fits, function(m) utils::capture.output(anova(m), drop1(m, test = "F")))
      expect_same_result(fits, function(m) list(sigma(m), logLik(m), names(summary(m))))
    })
  }
})

test_that("profiles and rank-deficient predictions have the running R's attributes", {
  need("MASS")
  d <- transform(mixed_data(), twice = 2 * x)
  fits <- fit_both(quote(glm(size ~ x + twice, Gamma("log"), d)))
  expect_same_result(fits, function(m) attr(profile(m, 1), "test"))
  for (new in list(d[1:3, ], transform(d[1:3, ], twice = twice + c(0, 1, 0)))) {
    for (type in c("link", "response", "terms")) {
      found <- lapply(fits, outcome, function(m) predict(m, new, type, se.fit = TRUE))
      expect_close(found$fit, found$reference, 1e-6, type)
    }
  }
})
