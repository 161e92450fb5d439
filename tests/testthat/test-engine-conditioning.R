source(system.file("bench", "realistic-designs.R", package = "fastirls"), local = TRUE)

errors_of <- function(fit) sqrt(diag(vcov(fit)))

# qr() judges a column by a running norm, which with some BLAS misses that nothing is left of it.
independent_columns <- function(x) {
  plain <- qr(x, tol = 1e-11)
  kept <- plain$pivot[seq_len(plain$rank)]
  missed <- kept[abs(diag(plain$qr))[seq_along(kept)] < 1e-11 * sqrt(colSums(x^2))[kept]]
  if (length(missed) == 0L) {
    return(kept)
  }
  x[, missed[[1L]]] <- 0
  independent_columns(x)
}

test_that("realistic designs get QR's aliasing and estimates, and no worse a fit than glm's", {
  withr::local_preserve_seed()
  for (seed in 1:60) {
    p <- realistic_design(seed, 1500, 40)
    fit_by <- function(f, ...) suppressWarnings(f(p$formula, p$family, p$data, ...))
    fit <- fit_by(fastglm)
    by_qr <- fit_by(fastglm, solver = "qr")
    # glm itself can diverge on these, or drop a column whose working weights have vanished.
    independent <- independent_columns(model.matrix(p$formula, p$data))
    expect_identical(unname(which(!is.na(coef(fit)))), independent)
    expect_lt(deviance(fit), deviance(fit_by(glm)) * (1 + 1e-6))
    expect_identical(names(fit$engine$infinite), names(by_qr$engine$infinite))
    finite <- setdiff(names(which(!is.na(coef(fit)))), names(fit$engine$infinite))
    expect_lt(max(abs(coef(fit) - coef(by_qr))[finite] / errors_of(by_qr)[finite]), 1e-5)
  }
})

test_that("time stamps times a factor lose no digits, whatever its coding and its source", {
  withr::local_seed(70)
  n <- 4000
  d <- data.frame(g = factor(sample(40, n, TRUE)), s = sample(-3000:3000, n, TRUE))
  d$y <- rpois(n, exp(1 + d$s / 9000))
  d$t <- 1.7e9 + d$s
  d$o <- as.ordered(as.integer(d$g) %% 7)
  rows <- order(d$g)
  chunks <- split(d[rows, ], cut(seq_len(n), 3))
  for (terms in c("%s * g", "g / %s", "0 + g + g:%s", "%s * o")) {
    reference <- glm(reformulate(sprintf(terms, "s"), "y"), poisson, d)
    slopes <- grep("s", names(coef(reference)))
    formula <- reformulate(sprintf(terms, "t"), "y")
    fit <- fastglm(formula, poisson, d)
    streamed <- fastglm(formula, poisson, source_of(chunks))
    for (ours in list(fit, streamed)) {
      expect_close(unname(coef(ours)[slopes]), unname(coef(reference)[slopes]), 1e-7)
      expect_close(unname(errors_of(ours)[slopes]), unname(errors_of(reference)[slopes]), 1e-9)
    }
    expect_close(hatvalues(fit), hatvalues(reference), 1e-8)
  }
})

test_that("a number's products keep their meaning when a level is held or aliased", {
  withr::local_seed(71)
  n <- 3000
  d <- data.frame(zip = factor(sample(36, n, TRUE)), year = sample(2005:2024, n, TRUE))
  d$region <- factor(as.integer(d$zip) %% 5)
  d$y <- rpois(n, 3)
  expect_like_glm(glm(y ~ region + zip + zip:year, poisson, d))
  need("MASS")
  expect_close(
    confint(fastglm(y ~ region * year, poisson, d), "region2"),
    suppressMessages(confint(glm(y ~ region * year, poisson, d), "region2")), 1e-6
  )
})

test_that("a reference level without events is named, and nothing that is only ill conditioned", {
  withr::local_seed(72)
  n <- 3000
  d <- data.frame(g = gl(40, 1, n), h = gl(3, 7, n), year = sample(1995:2024, n, TRUE))
  d$y <- rbinom(n, 1, 0.4) * (d$g != "1")
  expect_warning(
    fit <- fastglm(y ~ g + poly(year, 3, raw = TRUE) * h, binomial, d),
    class = "fastirls_separation"
  )
  expect_named(fit$engine$infinite, c("(Intercept)", paste0("g", 2:40)))
  expect_identical(unname(fit$engine$infinite), c(-Inf, rep(Inf, 39)))
  rest <- glm(y ~ g + poly(year - 2010, 3, raw = TRUE) * h, binomial, d, subset = g != "1")
  cubic <- grep("3:h|)3$", names(coef(fit)))
  expect_close(unname(errors_of(fit)[cubic]), unname(errors_of(rest)[cubic - 1L]), 1e-4)
})

test_that("an optimum on the boundary meets the Kuhn-Tucker conditions", {
  withr::local_seed(73)
  n <- 20000
  d <- data.frame(x = rnorm(n), g = factor(sample(12, n, TRUE)))
  d$y <- rbinom(n, 1, plogis(d$x - 3)) * (d$g != "3")
  x <- model.matrix(~ x + g, d)
  for (family in list(binomial("identity"), poisson("identity"))) {
    expect_warning(fit <- fastglm(y ~ x + g, family, d), "boundary")
    mu <- fitted(fit)
    score <- crossprod(x, (d$y - mu) / family$variance(mu))
    multipliers <- lm.fit(t(x[mu < 1e-8, ]), -score)
    expect_true(fit$converged && all(mu > 0))
    expect_true(all(multipliers$coefficients > 0, na.rm = TRUE))
    expect_lt(max(abs(multipliers$residuals)), 1e-3)
  }
})

test_that("with time stamps in three-way terms, all that uses leverages is as for centred times", {
  withr::local_seed(74)
  for (case in 1:4) {
    d <- data.frame(f = gl(6, 1, 90), x = rnorm(90), s = round(600 * rnorm(90)))
    d <- transform(d, t = 1.7e9 + s, y = rbinom(90, 1, 0.4), size = rgamma(90, 3))
    both <- function(response, ...) {
      lapply(c("t", "s"), function(time) {
        fastglm(reformulate(paste("f * x *", time), response), data = d, ...)
      })
    }
    firth <- both("y", binomial, firth = TRUE)
    expect_true(firth[[1L]]$converged)
    expect_close(fitted(firth[[1L]]), fitted(firth[[2L]]), 1e-6)
    for (solver in c("auto", "qr")) {
      gamma <- both("size", Gamma("log"), solver = solver)
      expect_close(hatvalues(gamma[[1L]]), hatvalues(gamma[[2L]]), 1e-6)
      slopes <- function(fit) unname(tail(diag(vcov(fit, information = "observed")), 5L))
      expect_close(slopes(gamma[[1L]]), slopes(gamma[[2L]]), 1e-6)
    }
  }
})

test_that("polynomial contrasts with lone rows, times a time stamp, lose no more columns than QR", {
  withr::local_seed(75)
  for (case in 1:12) {
    d <- data.frame(f = ordered(sample(50L, 200L, TRUE, rexp(50L))), y = rnorm(200L))
    d$t <- 1.7e9 + round(sample(c(100, 3600), 1L) * rnorm(200L))
    fit <- fastglm(y ~ f * t, data = d)
    by_qr <- fastglm(y ~ f * t, data = d, solver = "qr")
    # Some columns here are within rounding of the threshold, so the compiler can decide one.
    expect_true((fit$rank - by_qr$rank) %in% 0:1)
    expect_close(deviance(fit), deviance(by_qr), 1e-4)
  }
})
