# Some levels have one row, and so no slope of their own.
ordered_by_time <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(110, 150, 250, 600), 1)
  span <- sample(c(600, 3600, 86400, 3e7), 1)
  count <- sample(c(20, 35, 50, 50, 80), 1)
  shares <- if (seed %% 2 == 1) rep(1, count) else rexp(count)
  d <- data.frame(o = ordered(sample(count, n, TRUE, shares)))
  d$t <- as.POSIXct("2024-01-01", tz = "UTC") + runif(n) * span
  transform(d, y = rnorm(n))
}

lines_by_level <- function(d) {
  lm(y ~ 0 + factor(o, ordered = FALSE) / I(as.numeric(t) - 1704067200), d)
}

test_that("an ordered factor times a time stamp has the rank and the fit of a line in each level", {
  for (seed in c(1:4, 13, 16, 19, 31, 32, 38, 135, 165, 168)) {
    d <- ordered_by_time(seed)
    reference <- lines_by_level(d)
    fits <- expect_silent(list(
      fastglm(y ~ o * t, data = d), fastglm(y ~ o * t, data = d, solver = "qr"),
      fastglm(y ~ o * I(t - min(t)), data = d),
      fastglm(y ~ o * t, data = chunks_of(d, 2)), fastglm_fit(model.matrix(~ o * t, d), d$y)
    ))
    for (fit in fits) {
      expect_identical(fit$rank, reference$rank, label = seed)
      expect_close(deviance(fit), deviance(reference), 1e-5, seed)
    }
    predicted <- suppressWarnings(predict(slim(fits[[1L]]), d))
    expect_null(attr(predicted, "non-estim"))
    expect_lt(max(abs(predicted - fitted(reference))), 1e-3, label = seed)
  }
})

test_that("it has that rank in a model of categories, and with `absorb` that or a warning", {
  for (seed in c(16, 31, 113, 135, 168)) {
    d <- transform(ordered_by_time(seed), all = 1)
    rank <- lines_by_level(d)$rank
    fit <- suppressWarnings(fastglm_multinom(y > 0 ~ o * t, d, maxit = 1))
    expect_equal(attr(logLik(fit), "df"), rank, label = seed)
    for (formula in c(y ~ o * t, y ~ o * I(t - min(t)))) {
      run <- with_conditions(fastglm(formula, data = d, absorb = ~all))
      expect_true(run$value$rank == rank || any(grepl("rounding", run$messages)), label = seed)
    }
  }
})

test_that("a rank that is too costly to confirm is warned of", {
  need("Matrix")
  d <- ordered_by_time(31)
  others <- Matrix::sparseMatrix(1:2e5, rep(1:400, 500), x = 1)
  x <- Matrix::bdiag(model.matrix(~ o * t, d), others)
  expect_warning(
    fastglm_fit(x, c(d$y, 1:2e5)), "rounding may have decided", class = "fastirls_limit"
  )
})

test_that("the product of two time stamps, which rounding aliases, is warned of", {
  d <- transform(mixed_data(), start = 1.7e9 + 600 * x, end = 1.7e9 + 600 * z)
  expect_warning(fastglm(count ~ start * end, poisson, d), "4 if centred", class = "fastirls_limit")
  expect_warning(fastglm(count ~ start * end, poisson, chunks_of(d, 2)), "rounding may")
  for (fitter in c(fastglm_multinom, fastglm_ordinal)) {
    expect_match(with_conditions(fitter(g ~ start * end, d))$messages, "4 if centred", all = FALSE)
  }
  run <- with_conditions(fastglm_hurdle(count ~ x | start * end, d))
  expect_match(run$messages, "4 if centred", all = FALSE)
  expect_silent(fastglm(count ~ g * start + I(2 * start), poisson, chunks_of(d, 2)))
  expect_silent(fastglm(count ~ g * start + I(2 * start), poisson, d))
})
