d <- transform(mixed_data(), firm = rep(1:20, 15), year = rep(1:3, each = 100))

by_hand <- function(fit, pattern, estimates = coef(fit)) {
  own <- grep(pattern, rownames(vcov(fit)))
  drop(estimates[own] %*% solve(vcov(fit)[own, own], estimates[own]))
}

test_that("without `vcov`, a linear model's Wald tests are its F tests", {
  formula <- size ~ poly(x, 2) + g + I(z > 0) + g:z
  fit <- fastglm(formula, data = d)
  reference <- lm(formula, d)
  expect_close(anova(fit, test = "Wald")$`Pr(>F)`, anova(reference)$`Pr(>F)`[1:4], 1e-8)
  expect_close(drop1(fit, test = "Wald")$F, drop1(reference, test = "F")$`F value`[-1L], 1e-8)
  expect_close(
    anova(fit, update(fit, . ~ g), test = "Wald")$F[[2L]],
    anova(reference, update(reference, . ~ g))$F[[2L]], 1e-8
  )
})

test_that("the tests use the robust covariance, and need no rows", {
  need("MASS")
  fit <- fastglm(count ~ x + g, poisson, d, absorb = ~year, vcov = ~firm)
  for (m in list(
    fit, slim(fit), update(fit, data = chunks_of(d, 2)), update(fit, absorb = NULL, firth = TRUE),
    fastglm_nb(spread ~ x + g, d, vcov = "HC1")
  )) {
    expected <- c(by_hand(m, "^x"), by_hand(m, "^g"))
    expect_silent(table <- drop1(m, test = "Wald"))
    expect_close(table$Chisq, expected, 1e-8)
    expect_close(table$`Pr(>Chi)`, pchisq(expected, c(1, nlevels(d$g) - 1), lower.tail = FALSE))
    expect_close(anova(m, test = "Wald")$Chisq[[2L]], expected[[2L]], 1e-8)
  }
  fit <- update(fit, small_sample = TRUE)
  expect_close(drop1(fit, "x", test = "Wald")$`Pr(>F)`, coef(summary(fit))[["x", 4L]], 1e-8)
  table <- anova(update(fit, . ~ 1), update(fit, . ~ g), fit, test = "Wald")
  expected <- c(by_hand(update(fit, . ~ g), "^g"), by_hand(fit, "x"))
  expect_close(table$F[-1L] * table$Df[-1L], expected)
})

test_that("a sequential test is of the smaller model's estimate, by the whole fit's residuals", {
  fit <- fastglm(size ~ x + I(x + z), data = d, vcov = ~firm)
  centred <- d$x - mean(d$x)
  scores <- rowsum(centred * residuals(fit), d$firm)
  expected <- sum(centred * d$size)^2 / (20 / 19 * sum(scores^2))
  expect_close(anova(fit, test = "Wald")$Chisq[[1L]], expected, 1e-8)
})

test_that("models of several predictors test a term in all of them", {
  fits <- list(
    fastglm_multinom(g ~ x + poly(z, 2), d, vcov = ~firm),
    fastglm_ordinal(g ~ x + poly(z, 2), d, vcov = ~firm),
    fastglm_zeroinfl(spread ~ x + poly(z, 2) | x, d, vcov = ~firm),
    fastglm_hurdle(spread ~ x + poly(z, 2), d, dist = "negbin", vcov = ~firm)
  )
  for (fit in fits) {
    expected <- sapply(c("x$", "poly"), by_hand, fit = fit, estimates = flat_coefficients(fit))
    expect_close(drop1(slim(fit), test = "Wald")$Chisq, unname(expected), 1e-8)
    expect_close(anova(fit, test = "Wald")$Chisq[[2L]], expected[[2L]], 1e-8)
    smaller <- update(fit, . ~ . - x)
    expect_close(anova(smaller, fit, test = "Wald")$Chisq[[2L]], expected[[1L]], 1e-8)
  }
  expect_close(drop1(fit, "x", "Wald", model = "zero")$Chisq, by_hand(fit, "zero_x"), 1e-8)
})

test_that("a test that cannot be made is NA, with the reason", {
  no_test <- function(fit, reason, ...) {
    expect_warning(table <- drop1(fit, ..., test = "Wald"), reason)
    is.na(table$Chisq)
  }
  fit <- fastglm(count ~ x + poly(z, 3), poisson, d, vcov = ~year)
  expect_identical(no_test(fit, "too few clusters"), c(FALSE, TRUE))
  fit <- update(fit, . ~ x + z + I(2 * x), vcov = ~firm)
  expect_identical(no_test(fit, "aliased column"), c(TRUE, FALSE, TRUE))
  expect_identical(anova(fit, test = "Wald")$Df, c(1, 1, 0))
  expect_silent(table <- drop1(update(fit, . ~ year + x, absorb = ~year), test = "Wald"))
  expect_identical(is.na(table$Chisq), c(TRUE, FALSE))
  fit <- suppressWarnings(update(fit, binary ~ x + I(binary == 0 & z > 0)))
  expect_identical(no_test(fit, "not finite"), c(FALSE, TRUE))
})

test_that("fits that are not nested are refused", {
  fit <- fastglm(count ~ x + z, poisson, d, vcov = ~firm)
  others <- list(
    coefficients = update(fit, . ~ g), `absorbed terms` = update(fit, . ~ x, absorb = ~year),
    `numbers of rows` = update(fit, . ~ x, subset = -1), responses = update(fit, spread ~ x),
    offsets = update(fit, . ~ x + offset(z)), families = update(fit, . ~ x, family = gaussian)
  )
  for (name in names(others)) expect_input_error(anova(others[[name]], fit, test = "Wald"), name)
  expect_input_error(anova(fit, test = "Wald", dispersion = 2), "dispersion")
  middle <- update(fit, . ~ x, vcov = "HC0")
  expect_input_error(anova(update(fit, . ~ 1), middle, fit, test = "Wald"), "same `vcov`")
})
