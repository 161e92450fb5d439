test_that("tidy() gives limits for every kind of fit, and says when they are Wald's", {
  need("broom", "MASS", "statmod")
  d <- transform(mixed_data(150), cost = size * binary)
  profiled <- list(
    fastglm(count ~ x + I(2 * x), poisson, d), fastglm(count ~ x + z, poisson, d, absorb = ~g),
    fastglm(am ~ wt, binomial, mtcars, firth = TRUE), fastglm_nb(spread ~ x, d),
    fastglm_tweedie(cost ~ x, d), fastglm_ordinal(g ~ x + z, d)
  )
  limits <- function(table, rows) unname(as.matrix(table[rows, c("conf.low", "conf.high")]))
  for (fit in profiled) {
    table <- expect_silent(broom::tidy(fit, conf.int = TRUE, conf.level = 0.9))
    expect_close(limits(table, seq_along(coef(fit))), unname(confint(fit, level = 0.9)))
  }
  others <- list(
    fastglm(am ~ wt, binomial("probit"), mtcars, firth = TRUE),
    fastglm(count ~ x, poisson, d, vcov = "HC1"), fastglm(count ~ 1, poisson, chunks_of(d, 2)),
    fastglm_multinom(g ~ x, d), fastglm_hurdle(count ~ x, d), fastglm_zeroinfl(spread ~ x, d)
  )
  for (fit in c(lapply(profiled, slim), others)) {
    expect_message(
      table <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.9, exponentiate = TRUE),
      "These are Wald limits", class = "fastirls_wald"
    )
    rows <- seq_along(coef(fit))
    expected <- table$estimate * exp(outer(table$std.error, qnorm(c(0.05, 0.95))))
    expect_close(limits(table, rows), unname(expected[rows, , drop = FALSE]))
  }
})

test_that("a path has NA limits, and a fit to a matrix Wald's", {
  need("broom")
  path <- fastglm_path(carb ~ wt + hp, poisson, mtcars, lambda = 0.1)
  expect_message(table <- broom::tidy(path, conf.int = TRUE), "limits are NA")
  expect_identical(table[1:5], broom::tidy(path))
  expect_identical(c(table$conf.low, table$conf.high), rep(NA_real_, 2 * nrow(table)))

  reference <- glm(carb ~ wt + I(2 * wt) + hp, quasipoisson, mtcars, epsilon = 1e-13)
  x <- model.matrix(reference)
  for (names in list(colnames(x), NULL, rep("x", 4))) {
    colnames(x) <- names
    fit <- fastglm_fit(x, mtcars$carb, family = quasipoisson(), control = list(epsilon = 1e-13))
    expect_message(table <- broom::tidy(fit, conf.int = TRUE), class = "fastirls_wald")
    expected <- cbind(as.matrix(broom::tidy(reference)[-1]), confint.default(reference))
    expect_close(unname(as.matrix(table[-1])), unname(expected), 1e-6)
  }
})

test_that("robust limits tell apart two coefficients of one name", {
  d <- transform(mtcars, a = factor(am, labels = c("a", "b")), ab = wt)
  limits <- function(model) unname(confint(fastglm(model, poisson, d, vcov = "HC1")))
  expect_close(limits(carb ~ a + ab), limits(carb ~ a + wt))
})
