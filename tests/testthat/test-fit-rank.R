test_that("an ordered factor times a time stamp has its whole rank, or a warning", {
  warned <- vapply(c(1:4, 14, 27, 31, 34, 46, 72), FUN.VALUE = NA, function(seed) {
    withr::local_seed(seed)
    n <- sample(c(110, 150, 250, 600), 1)
    span <- sample(c(600, 3600, 86400, 3e7), 1)
    d <- data.frame(o = ordered(sample(50, n, TRUE, prob = rep(1, 50))))
    d$t <- as.POSIXct("2024-01-01", tz = "UTC") + runif(n) * span
    d$y <- rnorm(n)
    by_level <- lm(y ~ 0 + factor(o, ordered = FALSE) / I(as.numeric(t) - 1704067200), d)
    run <- with_conditions(fastglm(y ~ o * t, data = d))
    is_warned <- any(grepl(paste0("has rank ", by_level$rank, ".*`t` varies"), run$messages))
    expect_identical(is_warned, run$value$rank != by_level$rank, label = seed)
    remedied <- if (is_warned) fastglm(y ~ o * I(t - mean(t)), data = d) else run$value
    expect_close(deviance(remedied), deviance(by_level), 1e-5, seed)
    is_warned
  })
  expect_true(any(warned) && !all(warned))
})

test_that("so has the product of two time stamps", {
  d <- transform(mixed_data(), start = 1.7e9 + 600 * x, end = 1.7e9 + 600 * z)
  expect_warning(fastglm(count ~ start * end, poisson, d), "rank 4", class = "fastirls_limit")
  expect_warning(fastglm(count ~ start * end, poisson, pieces_of(d, 2)), "rounding may")
  expect_silent(fastglm(count ~ g * start + I(2 * start), poisson, pieces_of(d, 2)))
  expect_silent(fastglm(count ~ g * start + I(2 * start), poisson, d))
})
