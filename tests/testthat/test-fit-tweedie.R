claims <- function(n, shape, rate, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(x = runif(n), g = gl(3, 1, n), w = runif(n, 0.5, 2))
  d$y <- rgamma(n, shape * rpois(n, rate * d$w * exp(d$x)), 0.01) / d$w
  d
}

tweedie_likelihood <- function(y, mu, phi, power) {
  sum(log(mapply(tweedie::dtweedie, y = y, mu = mu, phi = phi, power = power)))
}

test_that("the fit maximises the tweedie package's likelihood, with glm's coefficients", {
  need("statmod", "tweedie")
  for (d in list(claims(150, 2, 0.3), claims(150, 0.3, 3), claims(150, 1, 300))) {
    fit <- fastglm_tweedie(y ~ x + g, d, w)
    means <- function(power) glm(y ~ x + g, statmod::tweedie(power, 0), d, w, epsilon = 1e-14)
    reference <- means(fit$power)
    expect_close(coef(summary(fit)), coef(summary(reference)), 1e-5)
    at <- function(p) tweedie_likelihood(d$y, fitted(reference), exp(p[[1L]]) / d$w, p[[2L]])
    best <- c(log(fit$phi), fit$power)
    expect_close(c(logLik(fit)), at(best), 1e-8)
    expect_close(AIC(fit), 2 * (6 - at(best)))
    covariance <- numerical_covariance(at, best, c(1, 0.1))
    expect_close(fit$SE.power, sqrt(covariance[2L, 2L]), 1e-2)
    slope <- vapply(
      list(c(1e-4, 0), c(0, 1e-4)), function(h) (at(best + h) - at(best - h)) / 2e-4, 0
    )
    expect_lt(max(abs(covariance %*% slope) / sqrt(diag(covariance))), 1e-3)
  }
})

test_that("a held power has its own dispersion, and any link works", {
  need("statmod", "tweedie")
  d <- claims(100, 2, 1)
  fit <- fastglm_tweedie(y ~ x, d, power = 1.7, link = "sqrt")
  expect_close(coef(fit), coef(glm(y ~ x, statmod::tweedie(1.7, 0.5), d, epsilon = 1e-14)), 1e-6)
  best <- optimize(
    function(phi) tweedie_likelihood(d$y, fitted(fit), phi, 1.7), c(1, 100), maximum = TRUE,
    tol = 1e-8
  )
  expect_close(c(dispersion(fit, "ml"), logLik(fit)), unname(unlist(best)), 1e-5)
  expect_identical(attr(logLik(fit), "df"), 3L)
  free <- fastglm_tweedie(y ~ x, d, link = 0.5)
  expect_close(anova(fit, free)$LRT[[2L]], 2 * c(logLik(free) - logLik(fit)))
  expect_output(print(summary(free)), "Tweedie power: 1.3")
})

test_that("a power at the end of its range is named", {
  need("statmod")
  d <- claims(300, 1, 1)
  d$skewed <- withr::with_seed(1, exp(2 * d$x + rnorm(300)))
  expect_warning(
    fit <- fastglm_tweedie(skewed ~ x, d), "range, 1.99", class = "fastirls_convergence"
  )
  expect_close(c(logLik(fit)), c(logLik(fastglm_tweedie(skewed ~ x, d, power = 1.99))))
  expect_warning(
    fastglm_tweedie(I(100 * (y > 0)) ~ x, d), "range, 1.01", class = "fastirls_convergence"
  )
  expect_input_error(fastglm_tweedie(I(0 * y) ~ x, d), "zero in all the rows")
  expect_input_error(fastglm_tweedie(I(y - 1) ~ x, d), "negative values not allowed")
  expect_input_error(fastglm_tweedie(I(exp(x)) ~ x, d), "exactly")
  expect_input_error(fastglm_tweedie(y ~ x, d, power = 2), "`power`")
})

test_that("sources, clusters and absorbed factors give the same fit", {
  need("statmod")
  d <- claims(300, 2, 1)
  numbers <- function(fit) c(coef(fit)[["x"]], fit$power, fit$phi, AIC(fit))
  expected <- numbers(fastglm_tweedie(y ~ x + g, d, w))
  shards <- cluster_source(local_cluster(2), 1:2, shard_reader(split(d, 1:2)))
  for (source in list(chunks_of(d, 3), shards)) {
    expect_close(numbers(fastglm_tweedie(y ~ x + g, source, w)), expected, 1e-6)
  }
  expect_close(numbers(fastglm_tweedie(y ~ x, d, w, absorb = ~g)), expected, 1e-6)
})

test_that("drop1(), add1() and step() have the AIC and the tests of the refitted models", {
  need("statmod", "MASS")
  withr::local_seed(1)
  d <- data.frame(x = runif(1500), z = rnorm(1500), g = gl(3, 1, 1500), e = runif(1500, 0.002, 1))
  claims <- rpois(1500, 0.4 * d$e * exp(d$x + 0.2 * as.integer(d$g)))
  d$y <- vapply(claims, function(k) sum(rlnorm(k, 6, 1.3)), 0)
  for (power in list(NULL, 1.4)) {
    fit <- fastglm_tweedie(y ~ x + z + g + offset(log(e)), d, power = power)
    smaller <- lapply(c(~ . - x, ~ . - z, ~ . - g), function(change) update(fit, change))
    aic <- vapply(smaller, AIC, 0)
    tests <- vapply(smaller, function(m) unlist(anova(m, fit)[2L, c("LRT", "Pr(>Chi)")]), c(0, 0))
    table <- drop1(fit, test = "LRT")
    expect_close(table$AIC, c(AIC(fit), aic))
    expect_close(unname(t(table[-1L, c("LRT", "Pr(>Chi)")])), unname(tests), 1e-5)
    expect_close(MASS::dropterm(fit)$AIC, table$AIC)
    expect_close(add1(smaller[[3L]], ~ . + g, test = "LRT")$AIC, c(aic[[3L]], AIC(fit)))
    chosen <- step(fit, trace = 0)
    expect_lte(AIC(chosen), min(aic))
    expect_close(chosen$anova$AIC[[nrow(chosen$anova)]], AIC(chosen))
  }
})

test_that("as_glm() gives the glm at that power, which has no likelihood and refits", {
  need("statmod")
  d <- transform(mixed_data(), y = size * (count > 3))
  for (link in c(0, 0.5, 1)) {
    fit <- fastglm_tweedie(y ~ x + z, d, link = link, power = 1.3)
    plain <- as_glm(fit)
    expect_identical(AIC(plain), NA_real_)
    expect_close(coef(update(plain, . ~ x)), coef(update(fit, . ~ x)), 1e-4)
  }
})

test_that("drop1() with the penalty of the BIC gives the BIC of each refit", {
  need("statmod")
  d <- transform(mixed_data(), cost = size * binary, w = replace(w, 1:30, 0))
  fit <- fastglm_tweedie(cost ~ x + h, d, weights = w)
  refits <- list(fit, update(fit, ~ . - x), update(fit, ~ . - h))
  expect_close(drop1(fit, k = log(300))$AIC, vapply(refits, BIC, 0), 1e-6)
})
