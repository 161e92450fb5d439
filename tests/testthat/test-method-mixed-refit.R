chicks <- transform(as.data.frame(ChickWeight), Chick = factor(Chick, ordered = FALSE))
counts <- withr::with_seed(2, {
  d <- data.frame(g = gl(15, 12), x = rnorm(180), f = gl(3, 1, 180), w = 1:2, o = runif(180))
  d$y <- rnbinom(180, 3, mu = exp(d$x / 2 + d$o + rnorm(15, 0, 0.6)[d$g]))
  d
})

test_that("the tables of a linear model are lmer's", {
  need("lme4", "lmtest")
  small <- fastglm_mixed(weight ~ Time + (1 | Chick), chicks)
  large <- update(small, . ~ . + Diet + I(Time^2))
  ours <- list(
    suppressMessages(anova(large, small)), anova(large), drop1(large, test = "Chisq", k = 3),
    extractAIC(large), confint(large, "beta_", 0.9, "Wald")
  )
  expect_message(anova(large, small), "refitting model\\(s\\) with ML")
  expect_warning(anova(large, small, refit = FALSE), "same fixed effects")
  plain <- fastglm(weight ~ Time, gaussian, chicks)
  expect_match(capture_warnings(lmtest::lrtest(plain, small)), "REML", all = FALSE)
  expect_close(fixef(lme4::refitML(large)), fixef(update(large, REML = FALSE)))
  small <- lme4::lmer(formula(small), chicks)
  large <- lme4::lmer(formula(large), chicks)
  expect_equal(tolerance = 1e-5, ours, list(
    suppressMessages(anova(large, small)), anova(large), drop1(large, test = "Chisq", k = 3),
    extractAIC(large), confint(large, "beta_", 0.9, "Wald")
  ))
})

test_that("terms are dropped and added with theta, weights, offsets, NA and aliasing", {
  need("glmmTMB", "lmtest", "MASS")
  d <- transform(counts, x = replace(x, 3, NA), twin = 2 * x)
  fit <- fastglm_mixed(y ~ 0 + f + x + offset(o) + (1 | g), d, "negbin", weights = w)
  theirs <- vapply(c(y ~ 0 + f + x, y ~ 0 + x, y ~ 0 + f), FUN.VALUE = 0, function(formula) {
    formula <- update(formula, ~ . + offset(o) + (1 | g))
    AIC(glmmTMB::glmmTMB(formula, d[-3, ], glmmTMB::nbinom2, weights = w))
  })
  expect_close(drop1(fit)$AIC, theirs, 1e-6)
  smaller <- update(fit, . ~ . - x, subset = !is.na(x))
  expect_close(add1(smaller, ~ . + x + (1 | g))$AIC, theirs[c(3, 1)], 1e-6)
  expect_close(lmtest::lrtest(fit, smaller)$Chisq[[2]], theirs[[3]] - theirs[[1]] + 2, 1e-5)
  expect_close(anova(update(fit, ~ . + twin), test = "LRT")$AIC[2:4], theirs[c(3, 1, 1)], 1e-6)
  expect_identical(drop1(update(fit, ~ . + twin))$npar, c(NA, 3, 0, 0))
  wald <- drop1(slim(fit), test = "Wald")
  expect_close(wald["x", "Chisq"], fixef(fit)[["x"]]^2 / vcov(fit)[["x", "x"]])
  expect_input_error(drop1(slim(fit)), "Wald")
  expect_input_error(add1(fit, ~ . + (1 | f)), "use update")
})

test_that("a refit keeps the link of a family with an estimated shape", {
  need("glmmTMB", "MASS", "statmod")
  d <- transform(counts, y = y + 3, cost = y + 3 + o)
  fits <- suppressMessages(list(
    fastglm_mixed(y ~ f + (1 | g), d, glmmTMB::nbinom2("sqrt")),
    fastglm_mixed(cost * (o > 0.1) ~ f + (1 | g), d, glmmTMB::tweedie("sqrt"))
  ))
  for (fit in fits) {
    expect_identical(family(fit)$linkfun(4), 2)
    expect_close(drop1(fit)$AIC, c(AIC(fit), AIC(update(fit, ~ . - f))))
  }
})

test_that("a fit without random terms is compared at the mixed model's likelihood", {
  need("MASS", "statmod")
  # Groups that are copies of each other have no variance.
  d <- transform(counts[rep(1:30, 6), ], g = gl(6, 30), size = y + o)
  ratio <- function(plain, family, response = "y", ...) {
    formula <- reformulate(c("x", "(1 | g)"), response)
    mixed <- suppressMessages(fastglm_mixed(formula, d, family, ...))
    table <- suppressMessages(anova(mixed, plain))
    c(diff(table$logLik), table$Df[[2]] - 1)
  }
  found <- c(
    ratio(fastglm(y ~ x, poisson, d, w), poisson, weights = d$w),
    ratio(fastglm_nb(y ~ x, d, w), "negbin", weights = d$w),
    ratio(fastglm_tweedie(size * (y > 0) ~ x, d), "tweedie", "size * (y > 0)"),
    ratio(lm(y ~ x, d, weights = w), gaussian, weights = d$w),
    ratio(glm(size ~ x, Gamma("log"), d, w), Gamma("log"), "size", weights = d$w),
    ratio(fastglm(size ~ x, gaussian("log"), d, w), gaussian("log"), "size", weights = d$w),
    ratio(fastglm(y > 1 ~ x, binomial, d), binomial, "y > 1", nAGQ = 5)
  )
  expect_lt(max(abs(found)), 1e-5)
  mixed <- fastglm_mixed(y ~ x + (1 | g), counts, poisson)
  plain <- fastglm(y ~ x, poisson, counts)
  expect_identical(anova(plain, mixed), anova(mixed, plain))
  expect_input_error(anova(mixed, update(plain, family = quasipoisson)), "no likelihood")
})

test_that("fits to other rows, responses or weights are not compared", {
  fit <- fastglm_mixed(y ~ x + (1 | g), counts, poisson)
  expect_input_error(anova(fit, update(fit, subset = -1)), "same size of dataset")
  expect_input_error(anova(update(fit, subset = -1), update(fit, subset = -2)), "different resp")
  expect_input_error(anova(fit, update(fit, 2 * y ~ .)), "different responses")
  expect_input_error(anova(slim(fit), update(fit, weights = w)), "different responses")
  expect_input_error(anova(fit, "Chisq"), "fits of fastglm_mixed")
  expect_warning(anova(fit, update(fit, nAGQ = 3)), "different `nAGQ`")
  table <- do.call(anova, list(fit, update(fit, ~ . + f, data = counts[180:1, ])))
  expect_identical(rownames(table), c("MODEL1", "MODEL2"))
})

test_that("weights of two meanings, and slim fits to other rows, are not compared", {
  need("statmod")
  d <- transform(counts, v = w - 0.5, a = replace(x, 1, NA), b = replace(o, which.max(y), NA))
  mixed <- fastglm_mixed(y * o ~ x + (1 | g), d, "tweedie", weights = v)
  expect_input_error(anova(mixed, fastglm_tweedie(y * o ~ x, d, v)), "divide the variance")
  curved <- fastglm_mixed(y + 1 ~ x + (1 | g), d, gaussian("log"), weights = v)
  expect_input_error(anova(curved, update(curved, family = gaussian)), "divide the variance")
  expect_input_error(anova(curved, lm(y + 1 ~ x, d, weights = v)), "divide the variance")
  fit <- fastglm_mixed(y ~ a + (1 | g), d, poisson)
  expect_input_error(anova(slim(fit), slim(update(fit, ~ . - a + b))), "different responses")
  wider <- update(fit, ~ . + f)
  expect_close(anova(slim(fit), slim(wider))$Chisq[[2]], anova(fit, wider)$Chisq[[2]])
})

test_that("add1() refuses data that have changed", {
  d <- counts
  fits <- list(fastglm_mixed(y ~ x + (1 | g), d, poisson), fastglm_multinom(f ~ x, d))
  right <- anova(fits[[1]], update(fits[[1]], ~ . + o))$Chisq[[2]]
  expect_close(add1(fits[[1]], "o", test = "LRT")$LRT[[2]], right)
  d$x <- d$x^2
  for (fit in fits) expect_input_error(add1(fit, ~ . + o), "data have changed")
})

test_that("drop1() has the maxima of direct fits where there are several", {
  source(system.file("bench", "mixed-problems.R", package = "fastirls"), local = TRUE)
  problem <- withr::with_preserve_seed(mixed_problem(240))
  aic <- function(formula) {
    AIC(suppressMessages(fastglm_mixed(formula, problem$data, problem$family, REML = FALSE)))
  }
  fit <- suppressMessages(fastglm_mixed(problem$formula, problem$data, problem$family))
  direct <- vapply(c(~ . - x, ~ . - t, ~ . - w, ~ . - f), \(x) aic(update(problem$formula, x)), 0)
  expect_close(drop1(fit)$AIC[-1], direct)
})

test_that("refit() takes a binomial response in its other form", {
  need("lme4")
  d <- transform(counts, n = y + w + 1)
  pairs <- fastglm_mixed(cbind(y, n - y) ~ x + (1 | g), d, binomial)
  shares <- update(pairs, y / n ~ ., weights = n)
  expect_close(logLik(lme4::refit(pairs, d$y / d$n)), logLik(pairs))
  expect_close(logLik(lme4::refit(shares, cbind(d$y, d$n - d$y))), logLik(pairs))
})

test_that("update() keeps bars, brackets and a dot, and finds the fit's data", {
  fit <- local({
    own <- counts[c("y", "x", "o", "g")]
    fastglm_mixed(y ~ . + (x > 0) + (1 | g), own, poisson)
  })
  changed <- suppressMessages(update(fit, ~ . - o - (1 | g) + (x || g)))
  expect_identical(deparse1(formula(changed)), "y ~ x + (x > 0) + (x || g)")
  expect_close(drop1(fit)["x > 0", "AIC"], AIC(update(fit, ~ . - (x > 0))))
})

test_that("refit() takes another response or other weights", {
  need("lme4")
  d <- transform(counts, x = replace(x, 3, NA), other = y + (f == 1))
  fit <- fastglm_mixed(y ~ x + (1 | g), d, poisson)
  right <- update(fit, other ~ ., weights = w)
  again <- lme4::refit(fit, d["other"], newweights = d$w[-3])
  expect_close(list(coef(again), drop1(again)$AIC), list(coef(right), drop1(right)$AIC))
  expect_input_error(lme4::refit(fit, 1:3), "179 rows")
  expect_input_error(lme4::refit(fit, -d$y), "negative")
})

test_that("functions that are for other fits refuse a mixed one", {
  need("sandwich")
  fit <- fastglm_mixed(y ~ x + (1 | g), counts, poisson)
  calls <- alist(
    dispersion(fit), goodness_of_fit(fit), as_glm(fit), fixed_effects(fit), profile(fit),
    sandwich::vcovHC(fit), sandwich::vcovCL(fit, ~g), sandwich::sandwich(fit),
    sandwich::vcovBS(fit), step(fit, trace = 0)
  )
  for (call in calls) expect_input_error(eval(call), "mixed model")
})

test_that("mixed models that were saved in format 1 still open", {
  saved <- readRDS(test_path("fixtures", "mixed-1.rds"))
  expect_close(predict(saved$counts, warpbreaks[1:3, ], se.fit = TRUE), saved$means)
  expect_output(print(summary(saved$counts)), "wool:tension, 6")
  fresh <- suppressMessages(fastglm_mixed(circumference ~ age + (age || Tree), Orange))
  facts <- function(fit) list(ranef(fit), vcov(fit), confint(fit, 2:3), drop1(fit)$AIC)
  expect_equal(facts(saved$trees), facts(fresh), tolerance = 1e-4)
})
