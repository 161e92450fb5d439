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

two_part_data <- withr::with_seed(11, {
  d <- data.frame(x = rnorm(400), z = rnorm(400), v = rnorm(400), g = gl(4, 100))
  transform(d, y = rpois(400, exp(1 + x / 2 + x * z / 4)) * rbinom(400, 1, plogis(1 + x * z + v)))
})

test_that("a term is one term in both parts, however it is spelled", {
  same <- fastglm_hurdle(y ~ x * z | x * z, two_part_data)
  turned <- fastglm_hurdle(y ~ x * z | z * x, two_part_data)
  ratio <- 2 * c(logLik(same) - logLik(fastglm_hurdle(y ~ x + z, two_part_data)))
  for (table in list(drop1(turned, test = "Chisq"), drop1(turned, "z:x", "Chisq"))) {
    expect_equal(c(table[-1L, c("Df", "LRT")]), list(Df = 2, LRT = ratio), tolerance = 1e-6)
  }
  expect_equal(c(anova(turned)), c(anova(same)), tolerance = 1e-6)
})

test_that("add1() takes a dot, and step() leaves both parts, in a model of two", {
  fit <- fastglm_zeroinfl(y ~ x | v, two_part_data)
  wider <- fastglm_zeroinfl(y ~ x + z | v + z, two_part_data)
  expect_close(add1(fit, ~ . + z)$AIC, c(AIC(fit), AIC(wider)))
  chosen <- step(fit, trace = 0)
  expect_identical(deparse1(formula(chosen)), "y ~ x | v")
  expect_close(coef(update(chosen, data = two_part_data)), coef(fit))
})

test_that("coefficients of one name each get their own interval", {
  d <- transform(two_part_data, q = factor(as.integer(z > 0)), q1 = x, grade = cut(x + v, 3))
  for (fitter in c(fastglm_ordinal, fastglm_multinom)) {
    limits <- lapply(c(grade ~ q + q1, grade ~ q + x), function(f) unname(confint(fitter(f, d))))
    expect_close(limits[[1L]], limits[[2L]], 1e-6)
  }
})

test_that("a theta that a zero part cannot identify is held, and is no degree of freedom", {
  for (formula in c(y ~ x | 1, y ~ x | g)) {
    expect_warning(
      fit <- fastglm_hurdle(formula, two_part_data, zero.dist = "negbin"), "not identified"
    )
    logistic <- fastglm_hurdle(formula, two_part_data)
    expect_equal(logLik(fit), logLik(logistic))
    expect_close(vcov(fit), vcov(logistic), 1e-6)
    expect_close(expect_silent(predict(fit, two_part_data)), fitted(logistic), 1e-6)
  }
})

test_that("a saved fit of any kind is updated where the package is not attached", {
  skip_on_cran()
  need("statmod")
  fits <- list(
    fastglm_ordinal(tension ~ breaks + wool, warpbreaks),
    fastglm_multinom(tension ~ breaks + wool, warpbreaks),
    fastglm_hurdle(I(breaks %/% 15) ~ wool, warpbreaks),
    fastglm_tweedie(breaks ~ wool, warpbreaks, power = 1.5)
  )
  updated <- in_new_process(function(fits) lapply(fits, function(fit) coef(update(fit))), fits)
  expect_close(updated, lapply(fits, coef))
})

test_that("drop1() takes a term whose label is a comparison", {
  fit <- fastglm_hurdle(y ~ x + (z > 0) | v, two_part_data)
  expected <- c(AIC(fit), AIC(fastglm_hurdle(y ~ x | v, two_part_data)))
  expect_close(drop1(fit, "z > 0")$AIC, expected)
  expect_close(drop1(fit, ~ (z > 0))$AIC, expected)
  expect_input_error(drop1(fit, "g"), "has no `g`")
})

test_that("a smaller model with an empty part is NA, and the others are tested", {
  fit <- fastglm_hurdle(y ~ x + z | 0 + v, two_part_data)
  expect_warning(table <- drop1(fit), "no coefficient")
  smaller <- vapply(c(y ~ z | 0 + v, y ~ x | 0 + v), function(f) AIC(update(fit, f)), 0)
  expect_close(table$AIC, c(AIC(fit), smaller, NA))
})
