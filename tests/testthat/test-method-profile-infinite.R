test_that("an infinite estimate has one finite profile limit, on the side away from it", {
  # No events in an exposure of 12: the profile deviance of the log rate b is 24 exp(b).
  d <- data.frame(g = gl(2, 3), y = c(0, 0, 0, 2, 5, 3), exposure = 4)
  fit <- suppressWarnings(fastglm(y ~ 0 + g + offset(log(exposure)), poisson, d))
  for (level in c(0.8, 0.95)) {
    limits <- confint(fit, level = level)
    expect_equal(unname(limits["g1", ]), c(-Inf, log(qchisq(level, 1) / 24)), tolerance = 1e-6)
    alone <- fastglm(y ~ offset(log(exposure)), poisson, d[4:6, ])
    expect_close(limits["g2", ], confint(alone, level = level), 1e-6)
  }
  expect_equal(confint(fit, 1, test = "Rao")[[2L]], log(qchisq(0.95, 1) / 12), tolerance = 1e-6)
  points <- profile(fit, 1)$g1
  expect_close(points$z[-1L], sqrt(24 * exp(points$par.vals[-1L, 1L])), 1e-5)
})

test_that("the limit is where the best fit at that value is just rejected, for every link", {
  endometrial <- package_data("endometrial", "brglm2")
  complete <- data.frame(HG = rep(0:1, each = 6), NV = c(1:6, 6.01, 8:12) * 100, PI = 1, EH = 0)
  for (link in c("logit", "probit", "cloglog")) {
    for (d in list(endometrial, complete, transform(endometrial, NV = -NV))) {
      fit <- suppressWarnings(fastglm(HG ~ NV + PI + EH, binomial(link), d))
      limits <- confint(fit, "NV")
      expect_identical(unname(limits[is.infinite(limits)]), summary(fit)$infinite[["NV"]])
      held <- limits[is.finite(limits)] * (d$NV - mean(d$NV))
      at_limit <- suppressWarnings(glm(HG ~ PI + EH, binomial(link), d, offset = held, maxit = 100))
      expect_equal(deviance(at_limit) - deviance(fit), qchisq(0.95, 1), tolerance = 1e-4)
    }
  }
})

test_that("a coefficient that can run either way has no finite limit", {
  d <- data.frame(g = gl(3, 6), x = 1:6, y = c(0, 1, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, rep(1, 6)))
  limits <- suppressWarnings(confint(fastglm(y ~ g * x, binomial, d)))
  expect_identical(unname(limits[c("g3", "g3:x"), ]), rbind(c(-Inf, Inf), c(-Inf, Inf)))
  expect_identical(
    unname(is.finite(limits[c("x", "g2:x"), ])), rbind(c(TRUE, TRUE), c(TRUE, FALSE))
  )
})

test_that("a finite estimate beside infinite ones gets true limits", {
  withr::local_seed(142)
  n <- sample(c(20, 40, 200), 1)
  d <- data.frame(
    g = factor(sample(letters[1:4], n, TRUE)),
    x = rnorm(n) * sample(c(1, 100), 1) + sample(c(0, 1000), 1), z = rnorm(n), y = rbinom(n, 1, 0.5)
  )
  d$y[d$g == sample(letters[1:2], 1)] <- 0
  fit <- suppressWarnings(fastglm(y ~ g + x + z, binomial("cloglog"), d))
  finite <- d[d$g != sub("g", "", names(summary(fit)$infinite)), ]
  basis <- qr.Q(qr(model.matrix(~ I(g == "d") + x + z, finite)))
  for (limit in confint(fit, "gc")) {
    held <- limit * (finite$g == "c")
    misfit <- function(b) {
      hazard <- exp(drop(basis %*% (b - crossprod(basis, held))) + held)
      -2 * sum(ifelse(finite$y == 1, log(-expm1(-hazard)), -hazard))
    }
    best <- nlminb(optim(numeric(4), misfit)$par, misfit)
    expect_equal(best$objective - deviance(fit), qchisq(0.95, 1), tolerance = 1e-3)
  }
})
