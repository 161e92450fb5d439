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
