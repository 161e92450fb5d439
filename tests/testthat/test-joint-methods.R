test_that("anova(), drop1() and update() agree with refits", {
  need("statmod", "lmtest")
  fits <- outcome_fits(environment())
  for (fit in fits[1:4]) {
    smaller <- update(fit, . ~ . - h)
    ratio <- 2 * c(logLik(fit) - logLik(smaller))
    df <- attr(logLik(fit), "df") - attr(logLik(smaller), "df")
    expected <- c(df, ratio, pchisq(ratio, df, lower.tail = FALSE))
    expect_close(unlist(drop1(fit, test = "Chisq")["h", -2L], use.names = FALSE), expected, 1e-6)
    expect_close(unlist(anova(fit, smaller)[2L, 5:7], use.names = FALSE), expected, 1e-6)
    expect_close(unlist(anova(fit)[4L, 5:7], use.names = FALSE), expected, 1e-6)
    expect_close(lmtest::lrtest(smaller, fit)$Chisq[[2L]], ratio)
    expect_close(drop1(update(fit, model = FALSE), ~h)$AIC, c(AIC(fit), AIC(smaller)))
    expect_output(print(anova(fit)), "\\+ h")
    expect_input_error(anova(fit, update(fit, subset = k > 1)), "same size")
  }
  smaller <- update(fits$hurdle, . ~ . | . - h)
  expect_identical(deparse1(formula(smaller)), "zeros ~ x + z + h | z")
  expect_close(drop1(fits$hurdle, "h", model = "zero")$AIC[[2L]], AIC(smaller))
})

test_that("fits are plain data, which slim() makes small, and format 1 opens", {
  need("statmod")
  new <- graded_data(20)
  results <- function(fit) {
    type <- if (inherits(fit, c("multinom", "polr"))) "probs" else "response"
    list(coef(fit), vcov(fit), logLik(fit), predict(fit, new, type = type))
  }
  fits <- outcome_fits()
  saved <- readRDS(test_path("fixtures", "outcomes-1.rds"))
  for (name in names(fits)) {
    fit <- fits[[name]]
    expect_no_pointers(fit)
    small <- slim(fit)
    expect_identical(results(small), results(fit))
    expect_null(get0("d", environment(terms(small)), inherits = FALSE))
    expect_null(small$fitted.values)
    expect_output(print(summary(small)), "Call")
    expect_error(drop1(small), class = "fastirls_no_rows")
    expect_equal(results(saved[[name]]), results(fit), tolerance = 1e-6)
    expect_equal(drop1(saved[[name]]), drop1(fit), tolerance = 1e-6)
  }
})

test_that("a method stops if the data have changed, and threads change nothing", {
  d <- graded_data(20000)
  fit <- fastglm_ordinal(grade ~ x + g, d, model = FALSE, threads = 2)
  expect_close(vcov(update(fit, threads = 1)), vcov(fit), 1e-9)
  d$x[[1L]] <- 9
  expect_error(drop1(fit), "data have changed", class = "fastirls_no_rows")
})

test_that("the scale of the weights does not move the estimates", {
  need("statmod")
  for (fit in outcome_fits(environment())[-5L]) {
    for (scale in c(1e-10, 1e8)) {
      expect_silent(scaled <- update(fit, weights = scale * w))
      expect_close(coef(scaled), coef(update(fit, weights = w)), 1e-6)
    }
  }
})
