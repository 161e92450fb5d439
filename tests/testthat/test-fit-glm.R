test_that("real data sets give glm's fit", {
  need("MASS", "AER", "ggplot2")
  expect_like_glm(glm(low ~ age + lwt + race + smoke + ptl + ht + ui + ftv, binomial, births()))
  expect_like_glm(
    glm(Claims ~ District + Group + Age + offset(log(Holders)), poisson, MASS::Insurance)
  )
  expect_like_glm(glm(cbind(ncases, ncontrols) ~ agegp + tobgp * alcgp, binomial, esoph))
  expect_like_glm(glm(breaks ~ wool * tension, quasipoisson, warpbreaks))
  fertility <- package_data("Fertility", "AER")
  expect_like_glm(
    glm(morekids ~ gender1 * gender2 + age + afam + hispanic + other + work, binomial, fertility)
  )
  expect_like_glm(
    glm(price ~ log(carat) + cut + color + clarity + depth + table, Gamma("log"), ggplot2::diamonds)
  )
})

test_that("the fit has glm's components, in glm's order", {
  for (fits in model_pairs()) {
    expect_s3_class(fits$fit, c("fastirls", "glm", "lm"), exact = TRUE)
    expect_named(fits$fit, c(names(fits$reference), "engine"))
    exact <- c(
      "model", "terms", "formula", "xlevels", "contrasts", "na.action", "offset", "y",
      "prior.weights", "boundary"
    )
    for (name in exact) {
      expect_identical(fits$fit[[name]], fits$reference[[name]], label = name)
    }
    expect_named(fits$fit$control, names(glm.control()))
  }
})

test_that("glm's arguments come in glm's order", {
  ours <- names(formals(fastglm))
  added <- c("absorb", "vcov", "small_sample")
  expect_identical(setdiff(ours, c("firth", added)), names(formals(glm)))
  expect_identical(utils::tail(ours, 5L), c("firth", "...", added))
  expect_identical(names(formals(fastglm_fit)), names(formals(glm.fit)))
})

test_that("weights, subsets, offsets and starts work as in glm", {
  d <- mixed_data()
  expect_like_glm(glm(count ~ x + g, poisson, d, w, g != "a" & z > -1))
  expect_like_glm(glm(count ~ x, poisson, d, subset = c(1:50, 3, 3)))
  expect_like_glm(glm(count ~ x + offset(o) + offset(log(w)), poisson, d, offset = z / 9))
  expect_like_glm(glm(count ~ x, poisson, d, start = c(1, 0.5)))
  expect_like_glm(glm(count ~ x + I(2 * x), poisson, d, start = c(1, 0.2, 0.2)))
  expect_like_glm(glm(count ~ x, poisson, d, start = c(9, 9), etastart = log(count + 1)))
  expect_like_glm(glm(count ~ x, poisson, d, mustart = count + 3))
  expect_like_glm(glm(low ~ age + smoke, binomial("log"), births(), start = c(-1, 0, 0)))
})

test_that("every kind of binomial response works", {
  d <- mixed_data()
  expect_like_glm(glm(g ~ x, binomial, d))
  expect_like_glm(glm(z > 0 ~ x, binomial, d))
  expect_like_glm(glm(cbind(hits, k) ~ x, binomial, d, weights = w))
  expect_like_glm(glm(hits / 12 ~ x, binomial, d, weights = rep(12, 300)))
  expect_like_glm(glm(binary ~ x, binomial, d, weights = w - 1))
  expect_close(coef(fastglm(cbind(binary) ~ x, binomial, d)), coef(glm(binary ~ x, binomial, d)))
})

test_that("empty and intercept-only models are glm's", {
  d <- mixed_data()
  for (formula in list(count ~ 0, count ~ 0 + offset(z), count ~ 1, count ~ offset(o))) {
    fits <- expect_like_glm(glm(formula, poisson, d))
    expect_identical(fits$fit$boundary, fits$reference$boundary)
    expect_same_result(fits, function(m) predict(m, d[1:3, ]))
    expect_same_result(fits, function(m) utils::capture.output(summary(m))[-(1:4)])
  }
})

test_that("aliased columns get NA, or an error on request", {
  d <- transform(mixed_data(), total = x + z, constant = 3, nothing = 0, copy = g)
  expect_like_glm(glm(count ~ x + z + total + constant + nothing + k, poisson, d))
  expect_like_glm(glm(count ~ g + copy + x, poisson, d))
  expect_like_glm(glm(count ~ g * h, poisson, d, subset = g != "b" | h != "left"))
  expect_like_glm(glm(count ~ x + g, poisson, d, weights = as.numeric(g != "c")))
  expect_input_error(
    fastglm(count ~ x + z + total, poisson, d, singular.ok = FALSE),
    "singular fit encountered: `total`"
  )
})

test_that("model, x, y and method behave as in glm", {
  d <- mixed_data()
  fits <- fit_both(quote(glm(binary ~ x + g, binomial, d, model = FALSE, x = TRUE, y = FALSE)))
  expect_named(fits$fit, c(names(fits$reference), "engine"))
  expect_identical(fits$fit$x, fits$reference$x)
  expect_same_result(fits, function(m) list(residuals(m), model.frame(m), hatvalues(m), drop1(m)))
  frames <- fit_both(
    quote(glm(count ~ poly(x, 2) + g, poisson, d, w, g != "a", method = "model.frame"))
  )
  expect_identical(frames$fit, frames$reference)

  expect_s3_class(fastglm(count ~ x, poisson, d, method = "glm.fit"), "fastirls")
  marked <- function(...) c(glm.fit(...), marked = TRUE)
  expect_true(fastglm(count ~ x, poisson, d, method = marked)$marked)
})

test_that("print, update and a formula as a string work", {
  fits <- fit_both(quote(glm(breaks ~ wool + tension, poisson, warpbreaks)))
  expect_same_result(fits, function(m) utils::tail(utils::capture.output(m), 7L))
  expect_same_fit(
    update(fits$fit, . ~ . - wool, subset = -1), update(fits$reference, . ~ . - wool, subset = -1)
  )
  expect_same_fit(fastglm("breaks ~ wool + tension", poisson, warpbreaks), fits$reference)
})

test_that("a fit neither calls glm.fit nor builds the model matrix, and leaves the data alone", {
  d <- mixed_data()
  d$x[3] <- NA
  before <- serialize(d, NULL)
  for (name in c("glm.fit", "model.matrix.default")) {
    suppressMessages(
      trace(name, quote(stop("called")), print = FALSE, where = asNamespace("stats"))
    )
  }
  withr::defer(
    suppressMessages(untrace(c("glm.fit", "model.matrix.default"), where = asNamespace("stats")))
  )
  expect_error(glm(binary ~ x, binomial, d), "called")
  fit <- fastglm(binary ~ x * g + h, binomial, d, weights = w - 1)
  results <- suppressWarnings(list(
    summary(fit), predict(fit, d, se.fit = TRUE), predict(fit, type = "terms"), cooks.distance(fit),
    dfbetas(fit), anova(fit, test = "Rao"), drop1(fit), add1(fit, ~ . + z), confint(fit, "x")
  ))
  expect_length(results, 9L)
  expect_identical(serialize(d, NULL), before)
})

test_that("a missing formula is named, whatever the method, and logLik() warns as glm's does", {
  expect_input_error(fastglm(data = mtcars), "`formula` must be given")
  expect_input_error(fastglm(data = mtcars, method = identity), "`formula` must be given")
  expect_warning(logLik(fastglm(mpg ~ wt, data = mtcars), REML = TRUE), "extra arguments discarded")
})
