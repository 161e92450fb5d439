# Coefficients and standard errors from a well-conditioned design Z, for the design X = Z A.
transformed_fit <- function(fit, a) {
  inverse <- backsolve(a, diag(ncol(a)))
  cbind(inverse %*% coef(fit), sqrt(diag(inverse %*% vcov(fit) %*% t(inverse))))
}

# The powers of t = centre + unit s, in terms of the powers of s.
power_map <- function(centre, unit, degree) {
  outer(0:degree, 0:degree, function(i, j) choose(j, i) * centre^pmax(j - i, 0) * unit^i)
}

estimates <- function(fit) unname(coef(summary(fit))[, 1:2])

test_that("longley gives the certified values of NIST", {
  d <- with(longley, data.frame(
    y = round(Employed * 1000), GNP.deflator, gnp = round(GNP * 1000),
    unemployed = round(Unemployed * 10),
    forces = round(Armed.Forces * 10), population = round(Population * 1000), Year
  ))
  certified <- cbind(
    c(
      -3482258.63459582, 15.0618722713733, -0.0358191792925910, -2.02022980381683,
      -1.03322686717359, -0.0511041056535807, 1829.15146461355
    ),
    c(
      890420.383607373, 84.9149257747669, 0.0334910077722432, 0.488399681651699, 0.214274163161675,
      0.226073200069370, 455.478499142212
    )
  )
  expect_lt(max(abs(estimates(fastglm(y ~ ., data = d)) / certified - 1)), 1e-12)
})

test_that("raw polynomials in years and in date-times are as accurate as QR's", {
  withr::local_seed(40)
  cases <- list(
    years = list(centre = 2005, unit = 1, range = 15, degree = 3),
    one_year = list(centre = 1.6e9, unit = 2^14, range = 960, degree = 2),
    one_day = list(centre = 1.6e9, unit = 2^6, range = 675, degree = 2)
  )
  for (case in cases) {
    for (n in c(1000, 2e5)) {
      s <- sample(-case$range:case$range, n, TRUE)
      y <- rpois(n, exp(1 + s / case$range / 3 - (s / case$range)^2 / 2 + (s / case$range)^3 / 4))
      x <- poly(case$centre + case$unit * s, case$degree, raw = TRUE)
      shifted <- glm(y ~ poly(s, case$degree, raw = TRUE), poisson)
      exact <- transformed_fit(shifted, power_map(case$centre, case$unit, case$degree))
      error_of <- function(fit) max(abs(estimates(fit) / exact - 1))
      fit <- fastglm(y ~ x, poisson)
      expect_lt(error_of(fit), max(3 * error_of(glm(y ~ x, poisson)), 1e-11))
      expect_close(hatvalues(fit), hatvalues(shifted), 1e-6)
    }
  }
})

test_that("an exact polynomial is recovered as well as by QR", {
  for (x in list(0:20, 100:120, 1000 + 0:20)) {
    powers <- poly(x, if (x[[1L]] < 1000) 5 else 3, raw = TRUE)
    y <- 1 + rowSums(powers)
    error_of <- function(fit) max(abs(coef(fit) - 1))
    fit <- fastglm(y ~ powers)
    expect_lt(error_of(fit), max(10 * error_of(glm(y ~ powers)), 1e-9))
    expect_true(fit$converged)
  }
})

test_that("a large mean and extreme units cost nothing", {
  d <- mixed_data(1000)
  d$far <- 1e9 + d$z
  d$near <- d$far - 1e9
  reference <- glm(binary ~ near, binomial, d)
  fit <- fastglm(binary ~ far, binomial, d)
  expect_close(estimates(fit), transformed_fit(reference, power_map(1e9, 1, 1)), 1e-11)
  expect_close(predict(fit, se.fit = TRUE)$se.fit, predict(reference, se.fit = TRUE)$se.fit, 1e-11)
  expect_close(
    fitted(fastglm(binary ~ 0 + g + far, binomial, d)),
    fitted(glm(binary ~ 0 + g + near, binomial, d)), 1e-6
  )

  reference <- estimates(glm(count ~ x + z:g, poisson, d))
  for (unit in c(1e-150, 1e150)) {
    fit <- fastglm(count ~ I(x * unit) + I(z / unit):g, poisson, d)
    expect_close(estimates(fit) * c(1, unit, rep(1 / unit, 5)), reference, 1e-11)
    expect_close(
      estimates(fastglm(I(size * unit) ~ x, gaussian, d)) / unit,
      estimates(glm(size ~ x, gaussian, d)), 1e-11
    )
  }
})

test_that("exact aliasing is found at a million rows, and the later column goes", {
  withr::local_seed(41)
  n <- 1e6
  d <- data.frame(
    start = 1.6e9 + runif(n, 0, 3e7), duration = rexp(n, 1 / 100), x = rnorm(n),
    y = rbinom(n, 1, 0.4)
  )
  d$end <- d$start + d$duration
  d$rare <- seq_len(n) <= 10
  d$a <- !d$rare & d$x > 0
  d$b <- !d$rare & !d$a
  d$y[1:10] <- 0:1
  aliased <- function(formula, ...) names(which(is.na(coef(fastglm(formula, binomial, d, ...)))))
  for (solver in c("auto", "qr")) {
    expect_identical(aliased(y ~ start + end + duration + x, solver = solver), "duration")
    expect_identical(aliased(y ~ duration + start + end + x, solver = solver), "end")
    expect_identical(aliased(y ~ a + b + rare + x, solver = solver), "rareTRUE")
  }
  expect_identical(aliased(y ~ a + b + rare + x, solver = "cholesky"), "rareTRUE")
  expect_close(
    deviance(fastglm(y ~ start + end + duration, binomial, d)),
    deviance(fastglm(y ~ start + duration, binomial, d)), 1e-12
  )
})

test_that("valid columns are kept, and columns that differ only by rounding are not", {
  d <- mixed_data(1000)
  expect_false(anyNA(coef(fastglm(count ~ x + I(x + 1e-8 * z), poisson, d))))
  expect_false(anyNA(coef(fastglm(count ~ I(1e12 + z), poisson, d))))
  expect_false(anyNA(coef(fastglm(count ~ poly(2000 + k * w, 4, raw = TRUE), poisson, d))))
  expect_like_glm(glm(count ~ ifelse(z > 0, 0.1 + 0.2, 0.3) + x, poisson, d))
  expect_like_glm(glm(count ~ x + I(x + 1e4) + I(x / 3) + z, poisson, d))
})

test_that("every solver gives glm's fit, and Cholesky's says when it cannot", {
  d <- transform(mixed_data(3000), twice = 2 * x)
  reference <- glm(count ~ x * g + twice + h, poisson, d, w - 1)
  for (solver in c("auto", "cholesky", "qr")) {
    fit <- fastglm(count ~ x * g + twice + h, poisson, d, w - 1, solver = solver)
    expect_same_fit(fit, reference)
    expect_close(hatvalues(fit), hatvalues(reference))
  }
  expect_warning(
    fastglm(count ~ poly(2000 + k * w, 3, raw = TRUE), poisson, d, solver = "cholesky"), "digits",
    class = "fastirls_limit"
  )
})

test_that("early steps in single precision leave glm's numbers and iterations", {
  withr::local_seed(91)
  n <- 10240L
  d <- as.data.frame(matrix(rnorm(n * 33L), n) + rnorm(n))
  d$g <- gl(5L, 1L, n)
  d$y <- rbinom(n, 1L, plogis(d$V1 - d$V2))
  fits <- expect_like_glm(glm(y ~ ., binomial("cloglog"), d))
  for_each_target(function(target) expect_same_fit(update(fits$fit), fits$reference, target))
  # Floats can hold neither these weights, nor this row, nor the difference of these columns.
  expect_like_glm(glm(y ~ ., quasipoisson, d, weights = rep(c(1e60, 1e30), n / 2L)))
  expect_like_glm(glm(y ~ ., poisson, transform(d, V3 = V4 + 1e-4 * V3, V5 = V6 - V7)))
  d$V8[[100L]] <- 1e25
  fits <- fit_both(quote(glm(y + 1 ~ ., poisson, d)))
  expect_same_result(fits, function(fit) c(coef(summary(fit))[, 1:2], fit$iter), 1e-7)
})
