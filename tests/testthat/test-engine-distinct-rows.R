# Many rows of a few whole values, on whose distinct rows the engine iterates.
repeated_data <- function(n = 12000) {
  set.seed(1)
  d <- data.frame(
    f = factor(sample(letters[1:5], n, TRUE)), o = ordered(sample(3, n, TRUE)),
    b = runif(n) < 0.3, k = sample(-3:3, n, TRUE), year = 2000 + rbinom(n, 2, 0.5), one = 1
  )
  eta <- 0.2 * d$k + 0.3 * d$b - 0.1 * as.integer(d$f)
  transform(d, y = rbinom(n, 1, plogis(eta)), count = pmin(rpois(n, exp(eta)), 5L))
}

expect_glms_numbers <- function(formula, family, data, ...) {
  ours <- fastglm(formula, family, data, ...)
  right <- glm(formula, family, data, ...)
  parts <- c("iter", "deviance", "null.deviance", "aic", "df.residual", "weights", "fitted.values")
  expect_equal(ours[parts], right[parts], tolerance = 1e-9)
  expect_equal(coef(summary(ours)), coef(summary(right)), tolerance = 1e-7)
}

test_that("repeated rows give glm's steps and numbers", {
  d <- repeated_data()
  expect_glms_numbers(y ~ f * k + b + o + year, binomial, d)
  expect_glms_numbers(y ~ 0 + f:b + one + I(k^2) + k, binomial("cloglog"), d)
  expect_glms_numbers(b ~ f + o, binomial("probit"), d, contrasts = list(f = "contr.sum"))
  expect_glms_numbers(count ~ f * year + b + I(!b), poisson, d)
  expect_glms_numbers(count + 1 ~ o + k, Gamma("log"), d)
  expect_glms_numbers(k ~ f + count, gaussian, d)
  expect_glms_numbers(count ~ 1, poisson("sqrt"), d, start = 1)
})

test_that("a late row that is unlike the others is fitted too", {
  for (value in c(0.5, 4, -1e6, 1e12, NA)) {
    d <- repeated_data()
    d$k[11990] <- value
    expect_glms_numbers(count ~ f + k, gaussian, d)
    expect_glms_numbers(k ~ f + b, gaussian, d)
  }
  d$f[11000] <- NA
  expect_error(fastglm(y ~ f, binomial, d, na.action = na.pass), "`f`.*11000")
})

test_that("separation is named among repeated rows", {
  d <- repeated_data()
  d$y[d$f == "c"] <- 0
  expect_warning(fit <- fastglm(y ~ f + k, binomial, d), class = "fastirls_separation")
  expect_identical(fit$engine$infinite, c(fc = -Inf))
  expect_equal(coef(fit)[-3L], coef(glm(y ~ f + k, binomial, d[d$f != "c", ])), tolerance = 1e-6)
})

test_that("X'WX has one shape for the distinct rows and for chunks of any size", {
  set.seed(2)
  d <- data.frame(f = factor(sample(32, 20500, TRUE)), g = gl(5, 1, 20500), y = rpois(20500, 2))
  expect_glms_numbers(y ~ 0 + f + g, poisson, d)
  files <- withr::local_tempfile(fileext = c("a.rds", "b.rds"))
  Map(saveRDS, split(d, seq_len(20500) > 20000), files)
  ours <- fastglm(y ~ 0 + f + g, poisson, file_source(files, chunk_bytes = 1000))
  expect_equal(vcov(ours), vcov(glm(y ~ 0 + f + g, poisson, d)), tolerance = 1e-7)
})
