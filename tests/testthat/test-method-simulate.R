withr::with_seed(1, {
  d <- data.frame(x = runif(400), w = rep(c(1, 4), 200))
  d$y <- rgamma(400, 2 * rpois(400, d$w * exp(d$x - 1)), scale = 100) / d$w
  d$count <- rnbinom(400, 2, mu = exp(1 + d$x)) * rbinom(400, 1, plogis(2 * d$x))
})

test_that("Tweedie draws have the closed-form zeros, mean and variance of their weight", {
  need("mgcv", "statmod")
  estimated <- fastglm_tweedie(y ~ x, d, w)
  families <- list(statmod::tweedie(1, 0), mgcv::Tweedie(1.3, "log"), statmod::tweedie(2, 0))
  given <- lapply(families, function(family) fastglm(y + 1 ~ x, family, d, w))
  for (k in 1:4) {
    fit <- c(given, list(estimated))[[k]]
    p <- c(1, 1.3, 2, estimated$power)[[k]]
    phi <- (if (k == 4) fit$phi else summary(fit)$dispersion) / d$w
    mu <- fitted(fit)
    draws <- as.matrix(simulate(fit, 200, seed = k))
    z <- (draws - mu) / sqrt(phi * mu^p)
    for (rows in split(seq_along(mu), d$w)) {
      expect_lt(abs(mean(z[rows, ])), 0.02)
      expect_lt(abs(mean(z[rows, ]^2) - 1), 0.06)
      expect_lt(abs(mean(draws[rows, ] == 0) - mean(exp(-mu^(2 - p) / phi / (2 - p))[rows])), 0.01)
    }
  }
  expect_input_error(simulate(fastglm(y + 1 ~ x, statmod::tweedie(2.5, 0), d)), "from 1 to 2")
})

test_that("counts of two parts have the probabilities that pscl gives them", {
  need("pscl")
  calls <- alist(
    hurdle(count ~ x, d), hurdle(count ~ x, d, dist = "negbin", zero.dist = "poisson"),
    zeroinfl(count ~ x + offset(x) | x, d), zeroinfl(count ~ x, d, dist = "geometric")
  )
  for (call in calls) {
    reference <- eval(call, list(hurdle = pscl::hurdle, zeroinfl = pscl::zeroinfl))
    call[[1]] <- as.name(paste0("fastglm_", call[[1]]))
    draws <- as.matrix(simulate(eval(call), 200, seed = 1))
    for (rows in split(seq_along(d$x), d$x > 0.5)) {
      expected <- colMeans(predict(reference, type = "prob")[rows, 1:10])
      expect_lt(max(abs(tabulate(draws[rows, ] + 1, 10) / length(draws[rows, ]) - expected)), 0.01)
    }
  }
})

test_that("the seed, missing rows and weights are treated as stats treats them", {
  need("statmod")
  d$x[[3]] <- NA
  fits <- list(
    fastglm_tweedie(y ~ x, d, na.action = na.exclude),
    fastglm_zeroinfl(count ~ x, d, na.action = na.exclude)
  )
  withr::local_seed(5)
  for (fit in fits) {
    state <- .Random.seed
    draws <- expect_silent(simulate(fit, 2, seed = 1))
    expect_identical(.Random.seed, state)
    expect_identical(simulate(fit, 2, seed = 1), draws)
    expect_identical(attr(simulate(fit), "seed"), state)
    expect_identical(dimnames(draws), list(rownames(d), c("sim_1", "sim_2")))
    expect_identical(which(is.na(draws$sim_2)), 3L)
    expect_identical(rownames(simulate(update(fit, na.action = na.omit))), rownames(d)[-3])
    expect_input_error(simulate(slim(fit)), "needs the rows")
    expect_input_error(simulate(fit, 0), "`nsim`")
  }
  expect_warning(simulate(fastglm_hurdle(count ~ x, d, weights = w)), "ignoring prior weights")
  expect_true(is.na(simulate(fastglm_tweedie(y ~ x, d, c(0, w[-1])))[1, 1]))
})
