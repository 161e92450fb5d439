# Rows with a slope for each `g`, and an intercept for each of the crossed `h`.
crossed_rows <- function(n = 240) {
  withr::local_seed(31)
  d <- data.frame(
    x = rnorm(n), f = factor(sample(letters[1:3], n, TRUE)), g = factor(sample(15, n, TRUE)),
    h = sample(LETTERS[1:12], n, TRUE), o = runif(n), w = sample(3, n, TRUE)
  )
  eta <- 1 + 0.3 * d$x + d$o + rnorm(15, 0, 0.6)[d$g] + rnorm(15, 0, 0.4)[d$g] * d$x +
    rnorm(12, 0, 0.5)[factor(d$h)]
  cbind(
    d, z = rnorm(n, eta), count = rpois(n, exp(eta)), spread = rnbinom(n, 3, mu = exp(eta)),
    size = rgamma(n, 3, 3 / exp(eta)), wins = rbinom(n, 5, plogis(eta - 1.5)),
    amount = vapply(rpois(n, exp(eta / 2)), function(k) sum(rexp(k)), 0)
  )
}

# The peers stop at about this distance from the maximum.
expect_like_peer <- function(f, fit, peer, tolerance = 1e-3, ...) {
  expect_equal(f(fit), f(peer), tolerance = tolerance, label = deparse1(substitute(f)), ...)
}
