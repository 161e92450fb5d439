# Ordinary rows, and after them a few with a code for "missing" in `x`. These have the response that
# the slope predicts for them, so at the ordinary rows' estimate they are fitted perfectly.
coded_data <- function(family, code, count, separated = FALSE) {
  d <- data.frame(x = rnorm(400L), z = rnorm(400L), g = gl(3L, 1L, 400L))
  eta <- -0.8 * d$x + 0.4 * d$z
  d$y <- if (family$family == "poisson") rpois(400L, exp(eta)) else rbinom(400L, 1L, plogis(eta))
  if (separated) d$y[d$g == "3"] <- 0
  coded <- data.frame(x = code, z = rnorm(count), g = "1", y = 0)
  list(ordinary = d, all = rbind(d, coded))
}

for_each_coding <- function(codes, f) {
  withr::local_seed(17)
  for (family in list(binomial(), binomial("probit"), binomial("cloglog"), poisson())) {
    for (code in codes) {
      for (count in c(1L, 3L, 40L)) {
        for (separated in c(FALSE, TRUE)) {
          label <- paste(family$link, code, count, separated)
          f(family, coded_data(family, code, count, separated), separated, label)
        }
      }
    }
  }
}

test_that("rows with a far outlying predictor do not hold its coefficient near zero", {
  glm_stopped <- 0
  for_each_coding(c(99999, 999999999), function(family, data, separated, label) {
    fit_with <- function(fitter, rows, ...) suppressWarnings(fitter(y ~ ., family, rows, ...))
    expected <- fit_with(glm, data$ordinary, control = list(epsilon = 1e-12, maxit = 50))
    fit <- fit_with(fastglm, data$all)
    expect_true(fit$converged, label = label)
    expect_close(coef(fit)[c("x", "z")], coef(expected)[c("x", "z")], 1e-3, label)
    expect_close(deviance(fit), deviance(expected), 1e-7, label)
    expect_identical(names(summary(fit)$infinite), if (separated) "g3", label = label)
    glm_stopped <<- glm_stopped + (deviance(fit_with(glm, data$all)) > deviance(expected) + 1)
  })
  expect_gt(glm_stopped, 15)
})

test_that("nor do they hold Firth's, where the likelihood gains more than the penalty loses", {
  for_each_coding(c(999, 99999), function(family, data, separated, label) {
    fit <- fastglm(y ~ ., family, data$all, firth = TRUE)
    expect_true(fit$converged, label = label)
    expect_close(coef(fit), coef(fastglm(y ~ ., family, data$ordinary, firth = TRUE)), 1e-5, label)
  })
})

test_that("a fit says when such rows can shrink its standard errors, and only then", {
  need("statmod")
  withr::local_seed(18)
  warns <- function(code, ...) {
    data <- coded_data(binomial(), code, 3L)
    run <- with_conditions(fastglm(y ~ x, data = data$all, ...))
    warned <- any(grepl("standard errors too small", run$messages))
    expected <- fastglm(y ~ x, data = data$ordinary, ...)
    if (!warned) expect_close(summary(run$value)$cov.unscaled, summary(expected)$cov.unscaled, 1e-3)
    warned
  }
  expect_false(warns(99999, family = binomial))
  expect_true(warns(999999999, family = binomial))
  expect_true(warns(999999999, family = quasibinomial))
  expect_true(warns(9999999, family = binomial, firth = TRUE))
  expect_false(warns(99, family = statmod::tweedie(1.2, 0)))
  expect_true(warns(99999, family = statmod::tweedie(1.5, 0)))
})
