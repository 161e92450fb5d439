table_fits <- function() {
  d <- mixed_data()
  d$twin <- 2 * d$x
  d$some <- replace(d$w, 1:9, 0)
  calls <- alist(
    glm(binary ~ x * g + h, binomial, d), glm(cbind(hits, 12 - hits) ~ x + g * h, binomial, d),
    glm(count ~ g * x + offset(o), poisson, d, w), glm(count ~ 0 + g + x, quasipoisson, d),
    glm(size ~ poly(x, 2) + g, Gamma("log"), d), glm(size ~ x + g + x:g, gaussian, d, w),
    glm(count ~ x + twin + g, poisson, d), glm(count ~ x + g, poisson, d, some),
    glm(count ~ x * g, poisson, d, contrasts = list(g = "contr.sum")), glm(count ~ g, poisson, d)
  )
  lapply(calls, fit_both, environment())
}

test_that("dropterm() and addterm() give MASS's tables, messages and order", {
  need("MASS")
  for (fits in table_fits()) {
    for (test in c("none", "Chisq", "F")) {
      for (scale in c(0, 1.7)) {
        expect_same_result(fits, function(m) {
          suppressWarnings(list(
            MASS::dropterm(m, scale = scale, test = test),
            MASS::dropterm(m, ~g, scale = scale, test = test, k = 3, sorted = TRUE),
            MASS::addterm(m, ~ . + z + g:z + h, scale = scale, test = test, sorted = TRUE)
          ))
        })
      }
    }
    said <- function(m) with_conditions(MASS::dropterm(m, trace = TRUE))$messages
    expect_identical(said(fits$fit), said(fits$reference))
  }
})

test_that("Anova() gives car's tables of types II and III", {
  need("car")
  for (fits in table_fits()) {
    expect_same_result(fits, function(m) {
      suppressWarnings(list(
        car::Anova(m), car::Anova(m, type = "III", singular.ok = TRUE), car::Anova(m, 2, "F")
      ))
    })
  }
})

test_that("stepAIC() and Anova() refit on the engine", {
  need("MASS", "car")
  d <- mixed_data()
  fit <- fastglm(count ~ x * g + z, poisson, d)
  stats <- asNamespace("stats")
  refusal <- quote(stop("glm.fit was called"))
  suppressMessages(trace("glm.fit", refusal, print = FALSE, where = stats))
  withr::defer(suppressMessages(untrace("glm.fit", where = stats)))
  expect_error(glm(count ~ x, poisson, d), "glm.fit was called")
  expect_s3_class(MASS::stepAIC(fit, ~ .^2, trace = 0), "fastirls")
  for (type in 2:3) expect_s3_class(car::Anova(fit, type), "anova")
})
