# Rows of zero weight, filled with values that would wreck a fit that saw them. The first 300 fill
# whole tiles.
spoiled <- function(d, response, bad_y) {
  d$y <- d[[response]]
  idle <- c(1:300, seq(305, nrow(d), by = 7), nrow(d))
  d$w[idle] <- 0
  d$x[idle] <- rep_len(c(Inf, -1e300, 9999, -Inf, 0.5), length(idle))
  d$o[idle] <- rep_len(c(-Inf, 700, 0), length(idle))
  d$y[idle] <- rep_len(bad_y, length(idle))
  d
}

used_numbers <- function(fit) {
  used <- fit$prior.weights > 0
  list(
    suppressWarnings(coef(summary(fit))), deviance(fit), fit$null.deviance, fit$iter, nobs(fit),
    fitted(fit)[used], residuals(fit)[used], hatvalues(fit)
  )
}

test_that("a row of zero weight has no say, for any family, solver or source", {
  need("MASS", "statmod")
  d <- mixed_data(700)
  formula <- y ~ x * g + z + offset(o)
  for (case in family_table()) {
    all <- spoiled(d, case$response, c(-5, Inf, 0.37, 0))
    label <- family_label(case$family)
    expected <- suppressWarnings(fastglm(formula, case$family, all[all$w > 0, ], w))
    for (family in list(case$family, disguised(case$family))) {
      fit <- suppressWarnings(fastglm(formula, family, all, w))
      expect_close(used_numbers(fit), used_numbers(expected), 1e-6, label)
      expect_true(all(c(residuals(fit), residuals(fit, "pearson"))[all$w == 0] == 0), label = label)
    }
  }
  all <- spoiled(d, "count", c(-5, 0.5))
  expected <- glm(formula, poisson, all[all$w > 0, ], w)
  expect_close(
    used_numbers(expect_silent(fastglm(formula, poisson, all, w, solver = "qr"))),
    used_numbers(expected)
  )
  expect_close(AIC(fastglm(formula, poisson, all, w)), AIC(expected))
  for (family in list(poisson(), disguised(poisson()))) {
    expect_same_summary(fastglm(formula, family, chunks_of(all, 5), w), expected)
  }
})

test_that("nor has it any in the other fitters, at a boundary, or in the methods", {
  need("MASS", "Matrix", "sandwich")
  all <- spoiled(mixed_data(700), "spread", c(-1, 2.5))
  both <- function(f, tolerance = 1e-6) {
    expect_close(suppressWarnings(f(all)), suppressWarnings(f(all[all$w > 0, ])), tolerance)
  }
  both(function(d) fastglm_nb(y ~ x + g + offset(o), d, w)[c("coefficients", "theta", "twologlik")])
  both(function(d) coef(fastglm(y ~ x + g + offset(o), poisson, d, w, firth = TRUE)))
  both(function(d) coef(fastglm(I(y * (x > 0.3)) ~ x, poisson("identity"), d, w)))
  both(function(d) coef(fastglm(cbind(y, 90 - y) ~ x, binomial, d, w, mustart = y / 100 + 0.01)))
  both(function(d) {
    x <- Matrix::Matrix(cbind(1, d$x, d$z), sparse = TRUE)
    vcov(fastglm_fit(x, d$y, d$w, offset = d$o, family = poisson()))
  })
  both(function(d) {
    fit <- fastglm(y ~ x + g + offset(o), poisson, d, w)
    list(
      anova(fit, test = "Rao"), drop1(fit, test = "LRT")$LRT, confint(fit, "x"), dfbeta(fit),
      fit$R, vcov(fit, information = "observed"), colSums(sandwich::estfun(fit)^2),
      sandwich::vcovHC(fit, sandwich = FALSE) * nrow(d), sum(residuals(fit, "anscombe"))
    )
  })
})

test_that("such a row still gets its prediction, and a bad row that has weight is named", {
  d <- transform(mixed_data(), w = replace(w, 1:3, 0), x = replace(x, 1:2, c(-40, 9)))
  for (family in list(poisson("identity"), disguised(poisson("identity")))) {
    fit <- fastglm(count ~ x, family, d, w)
    expect_close(fitted(fit)[1:3], predict(fit, d[1:3, ], "response"))
    expect_close(fit$residuals[1:3], d$count[1:3] - fitted(fit)[1:3])
    expect_lt(fitted(fit)[[1L]], 0)
  }
  expect_input_error(
    fastglm(count ~ x, poisson, transform(d, x = replace(x, c(1, 9), Inf)), w),
    "`x` is Inf in row 9"
  )
  expect_input_error(
    fastglm(replace(count, c(2, 7), -1) ~ x, poisson, d, w), "is -1 in row 7"
  )
  no_trials <- data.frame(hit = c(0, 3, 5, 8), miss = c(0, 7, 4, 1), o = c(-Inf, 0, 0, 0), x = 1:4)
  expect_close(
    coef(fastglm(cbind(hit, miss) ~ x + offset(o), binomial, no_trials)),
    coef(glm(cbind(hit, miss) ~ x, binomial, no_trials[-1L, ]))
  )
})
