panel <- withr::with_seed(1, {
  d <- data.frame(
    firm = sample(24, 300, TRUE), year = sample(7, 300, TRUE), x = rnorm(300), z = rnorm(300),
    w = runif(300)
  )
  transform(d, state = letters[(firm + 2) %/% 3], y = rpois(300, exp(1 + x / 3 + sin(firm) / 3)))
})

# The covariance of `x` and `z` in a glm with dummies, with no correction.
plain_sandwich <- function(formula, cluster = NULL, data = panel) {
  environment(formula) <- environment()
  fit <- glm(formula, poisson, data, weights = w, epsilon = 1e-14)
  sandwich::vcovCL(fit, data[cluster %||% "x"], type = "HC0", cadjust = FALSE)[2:3, 2:3]
}

small <- function(..., data = panel) {
  suppressMessages(fastglm(
    y ~ x + z, poisson, data,
    weights = w, epsilon = 1e-14, small_sample = TRUE, ...
  ))
}

test_that("the corrections count the effects that are not nested in the clusters", {
  need("sandwich")
  both <- y ~ x + z + factor(firm) + factor(year)
  for (case in list(
    list(y ~ x + z, NULL, "state", g = 8, k = 3),
    list(both, ~ firm + year, "firm", g = 24, k = 9),
    list(both, ~ firm + year, "state", g = 8, k = 9),
    # fixest counts the firms if the states are absorbed too.
    list(y ~ x + z + factor(firm), ~ firm + state, "state", g = 8, k = 26),
    list(y ~ x + z + factor(firm), ~firm, "year", g = 7, k = 26),
    list(both, ~ firm + year, c("firm", "year"), g = 7, k = 3)
  )) {
    fit <- small(absorb = case[[2L]], vcov = reformulate(case[[3L]]))
    factor <- case$g / (case$g - 1) * 299 / (300 - case$k)
    own <- c("x", "z")
    expect_close(vcov(fit)[own, own], factor * plain_sandwich(case[[1L]], case[[3L]]), 1e-6)
    expect_equal(small_sample_df(fit), case$g - 1)
  }
  for (type in c("HC0", "HC1")) {
    fit <- small(absorb = ~ firm + year, vcov = type)
    expect_close(vcov(fit), 300 / 268 * plain_sandwich(both), 1e-6)
    expect_equal(small_sample_df(fit), 268)
  }
  fit <- small(absorb = ~firm, vcov = "HC3")
  plain <- fastglm(y ~ x + z, poisson, panel, w, epsilon = 1e-14, absorb = ~firm, vcov = "HC3")
  expect_identical(vcov(fit), vcov(plain))
})

test_that("singletons, perfect groups and rows of zero weight are not counted", {
  extra <- transform(
    panel[1:8, ],
    firm = c(31, 32, 32, 33, 33, 34, 34, 1), year = c(1, 9, 2, 1, 2, 1, 2, 3), state = "new",
    y = c(2, 3, 1, 0, 0, 4, 4, 9), w = c(1, 1, 1, 1, 1, 0, 1, 0)
  )
  for (vcov in list("HC1", ~firm, ~state, ~year, ~ state + year)) {
    # Year 9 is a singleton, and without it so is firm 32.
    fits <- lapply(list(panel, rbind(extra, panel)), function(data) {
      small(absorb = ~ firm + year, vcov = vcov, data = data)
    })
    expect_close(vcov(fits[[2L]]), vcov(fits[[1L]]), 1e-6)
    more <- rbind(extra[-3L, ], panel)
    fit <- small(absorb = ~firm, vcov = vcov)
    for (data in list(more, chunks_of(more, 3), chunks_of(more[order(more$year), ], 7))) {
      found <- small(absorb = ~firm, vcov = vcov, data = data)
      expect_close(coef(summary(found)), coef(summary(fit)), 1e-5)
    }
    for (absorb in list(NULL, ~year)) {
      found <- small(absorb = absorb, vcov = vcov, data = chunks_of(panel, 3))
      expect_close(vcov(found), vcov(small(absorb = absorb, vcov = vcov)), 1e-5)
    }
  }
})

test_that("summaries, intervals and predictions follow the corrections", {
  fit <- small(absorb = ~year, vcov = ~state)
  errors <- sqrt(diag(vcov(fit)))
  for (m in list(fit, slim(fit))) {
    expect_close(coef(summary(m))[, "Pr(>|t|)"], 2 * pt(-abs(coef(fit) / errors), 7), 1e-12)
    expect_close(c(confint(m, "z", 0.9)), coef(fit)[[2L]] + errors[[2L]] * qt(c(0.05, 0.95), 7))
  }
  plain <- fastglm(y ~ x + z, poisson, panel, w, epsilon = 1e-14, absorb = ~year, vcov = ~state)
  errors_of <- function(m) predict(m, panel[1:3, ], se.fit = TRUE)$se.fit
  expect_close(errors_of(fit), errors_of(plain) * sqrt(299 / 291), 1e-8)
  expect_output(print(summary(fit)), "t tests have 7 degrees of freedom\\.$")
  expect_output(print(summary(plain)), "only 8 clusters.*small_sample = TRUE")
  expect_output(print(summary(update(plain, vcov = ~x))), "clusters\\)\\.$")
})

test_that("`small_sample` needs `vcov`, rows to spare and two clusters", {
  expect_input_error(small(), "needs `vcov`")
  expect_input_error(fastglm(y ~ x, data = panel, vcov = "HC1", small_sample = NA), "TRUE or FALSE")
  expect_input_error(small(vcov = "HC0", data = panel[1:3, ]), "more rows than parameters")
  expect_input_error(small(vcov = ~firm, absorb = ~x), "counts 0 rows")
  lone <- transform(panel, firm = replace(firm, 1L, 99))
  expect_input_error(small(vcov = ~ I(firm == 99), absorb = ~firm, data = lone), "in one cluster")
})
