# The errors that the vector maths is held to, relative to R's own functions, on every instruction
# set: 1e-15 for exp and log; 2e-14 for the normal distribution, whose tail magnifies the rounding
# of eta^2 / 2; 5e-15 for the other probability links; 1e-13 for powers.

kernel_values <- function(family, eta = 0.5, y = 0.5, mu = 0.5) {
  n <- max(length(eta), length(y), length(mu))
  family_values(describe_family(family), rep_len(eta, n), rep_len(y, n), rep_len(mu, n))
}

relative_error <- function(actual, expected) max(abs(actual / expected - 1))

test_that("exp and log are accurate over the whole range of doubles", {
  withr::local_seed(1)
  eta <- c(runif(2e4, -36, 709.7), rnorm(2e4), 10^runif(1e3, -300, 0))
  mu <- c(10^runif(2e4, -322, 308), 1 + rnorm(2e4) / 10, 1 + 10^runif(1e3, -15, -1))
  for_each_target(function(target) {
    expect_lt(relative_error(kernel_values(poisson(), eta)$mean, exp(eta)), 1e-15)
    expect_lt(relative_error(kernel_values(poisson(), mu = mu)$link, log(mu)), 1e-15)
    edges <- c(-Inf, -800, -37, 710, Inf, NaN)
    expect_identical(kernel_values(poisson(), edges)$mean, poisson()$linkinv(edges))
    expect_identical(kernel_values(poisson(), mu = c(0, 1, Inf, -1))$link, c(-Inf, 0, Inf, NaN))
  })
})

test_that("the probability links match stats into the tails, limits included", {
  withr::local_seed(2)
  eta <- c(runif(4e4, -9, 9), runif(1e4, -40, 40), c(-1, 1) * 10^runif(2e3, -20, 20), 30, -30, 0)
  mu <- c(runif(1e4), 10^runif(1e4, -15.5, -1), 1 - 10^runif(1e3, -12, -1))
  mu <- mu[abs(mu - 0.5) > 0.02 & abs(mu - (1 - exp(-1))) > 0.02]
  bounds <- c(logit = 5e-15, probit = 2e-14, cloglog = 5e-15, cauchit = 5e-15)
  for_each_target(function(target) {
    for (link in names(bounds)) {
      family <- binomial(link)
      values <- kernel_values(family, eta)
      expect_lt(relative_error(values$mean, family$linkinv(eta)), bounds[[link]])
      # The slope of cloglog is exp(-exp(eta)), which magnifies the inner error up to 40 times.
      expect_lt(relative_error(values$slope, family$mu.eta(eta)), 2e-14)
      expected <- if (link == "cloglog") log(-log1p(-mu)) else family$linkfun(mu)
      expect_lt(relative_error(kernel_values(family, mu = mu)$link, expected), 1e-13)
    }
  })
})

test_that("every link and distribution matches its R functions and their finite differences", {
  need("MASS", "statmod")
  withr::local_seed(3)
  difference <- function(f, x) (f(x + 1e-6) - f(x - 1e-6)) / 2e-6
  for_each_target(function(target) {
    for (row in family_table()) {
      family <- row$family
      unit <- row$response %in% c("binary", "share")
      mu <- if (unit) runif(101, 0.05, 0.95) else runif(101, 1.2, 4)
      y <- if (unit) {
        c(0, 1, runif(99))
      } else {
        c(if (row$response == "size") 1 else 0, runif(100, 0.1, 9))
      }
      eta <- family$linkfun(mu)
      values <- kernel_values(family, eta, y, mu)
      label <- paste(target, family_label(family))
      expect_close(
        values[c("mean", "slope", "link", "variance")],
        list(mean = mu, slope = family$mu.eta(eta), link = eta, variance = family$variance(mu)),
        1e-13, label
      )
      expect_close(values$deviance, family$dev.resids(y, mu, 1), 1e-11, label)
      expect_equal(
        values$curvature, difference(family$mu.eta, eta) / family$mu.eta(eta),
        tolerance = 1e-6
      )
      expect_equal(
        values$growth, difference(family$variance, mu) / family$variance(mu),
        tolerance = 1e-6
      )
    }
  })
})

test_that("every instruction set gives glm's fit at any length of the last tile and any width", {
  withr::local_seed(4)
  for_each_target(function(target) {
    for (shape in list(c(9, 1), c(255, 3), c(257, 6), c(519, 13), c(700, 58))) {
      x <- matrix(rnorm(prod(shape)), shape[[1L]])
      g <- gl(5, 1, nrow(x))
      y <- rpois(nrow(x), exp(1 + x[, 1L] / 4))
      expect_like_glm(glm(y ~ x, poisson), label = paste(target, toString(shape)))
      if (nrow(x) > 9) {
        expect_like_glm(glm(y ~ x + g, poisson), label = paste(target, toString(shape)))
      }
    }
  })
})

test_that("an instruction set that the processor lacks is refused", {
  expect_identical(simd_targets()[[1L]], "baseline")
  expect_error(simd_use("no such"), "cannot run")
})
