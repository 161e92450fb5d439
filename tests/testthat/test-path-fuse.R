withr::with_seed(3, {
  n <- 1500
  d <- data.frame(
    age = runif(n, 18, 78), region = factor(sample(letters[1:6], n, TRUE, c(1, 2, 4, 8, 8, 8))),
    x = rnorm(n), t = runif(n, 0.2, 1), w = sample(0:2, n, TRUE), fold = rep_len(1:4, n)
  )
  d$band <- cut(d$age, seq(18, 78, 10), letters[21:26], ordered_result = TRUE)
  effects <- c(0.8, 0.8, 0.2, 0, 0, 0.4)[d$band] + rnorm(6, sd = 0.2)[d$region]
  d$y <- rpois(n, d$t * exp(effects + d$x / 5))
})
steps <- outer(as.integer(d$band), 2:6, ">=") + 0
lambda <- c(0.1, 0.03, 0.003)
fused <- function(..., data = d, model = y ~ band + x + offset(log(t))) {
  fastglm_path(
    model, poisson, data, weights = w, fuse = ~band, lambda = lambda, epsilon = 1e-14, ...
  )
}

test_that("a fused path is glmnet's on the steps, with limits, factors and folds", {
  need("glmnet")
  on_steps <- function(...) {
    tight_glmnet(
      cbind(steps, d$x), d$y, family = "poisson", weights = d$w, offset = log(d$t), lambda = lambda,
      ...
    )
  }
  expect_same_path <- function(path, reference) {
    expect_lt(max(abs(coef(path) - as.matrix(coef(reference)))), 1e-6)
  }
  expect_same_path(fused(), on_steps())
  expect_same_path(fused(data = chunks_of(d, 3)), on_steps())
  expect_same_path(
    fused(upper = c(band = 0), alpha = 0.5, standardize = FALSE),
    on_steps(upper.limits = c(rep(0, 5), Inf), alpha = 0.5, standardize = FALSE)
  )
  expect_same_path(
    fused(lower = c(band = 0), penalty_factor = c(`bandz vs y` = 0, x = 2)),
    on_steps(lower.limits = c(rep(0, 5), -Inf), penalty.factor = c(1, 1, 1, 1, 0, 2))
  )
  validated <- on_steps(f = glmnet::cv.glmnet, foldid = d$fold)
  expect_close(fused(folds = fold)$cv$deviance, validated$cvm, 1e-5)
})

test_that("merged bands have one relativity, and bounded ones are monotone", {
  path <- fused(upper = c(band = 0))
  expect_identical(rownames(coef(path))[2:3], c("bandv vs u", "bandw vs v"))
  table <- relativities(path, lambda = 0.03)
  expect_close(table$estimate, exp(cumsum(c(0, unname(coef(path, 0.03)[2:6])))))
  expect_false(is.unsorted(rev(table$estimate)))
  expect_identical(table$estimate[[4]], table$estimate[[6]])
  expect_true(is.unsorted(rev(relativities(fused(), lambda = 0.003)$estimate)))
  rows <- data.frame(band = c("z", "u"), x = 0, t = 1)
  means <- predict(path, rows, 0.03, "response")
  expect_close(means[[1]] / means[[2]], table$estimate[[6]])
})

test_that("fusing works with absorbed effects, interactions and a name for its cut()", {
  by_hand <- function(model, ...) {
    path <- fastglm_path(model, poisson, d, weights = w, lambda = lambda, epsilon = 1e-14, ...)
    unname(coef(path))
  }
  expect_close(
    unname(coef(fused(model = y ~ band * x, absorb = ~region))),
    by_hand(y ~ steps * x, absorb = ~region), 1e-5
  )
  cut <- fastglm_path(
    y ~ cut(age, seq(18, 78, 10)), poisson, d, weights = w, fuse = ~age, lambda = lambda,
    epsilon = 1e-14
  )
  expect_close(unname(coef(cut)), by_hand(y ~ steps), 1e-5)
})

test_that("what has no steps is refused by name", {
  path <- function(model, fuse, ...) fastglm_path(model, poisson, d, fuse = fuse, ...)
  expect_input_error(path(y ~ band + x, ~x), "`x` in `fuse` is not a factor of the model")
  expect_input_error(path(y ~ band + x, ~region), "`region` in `fuse` is not a factor")
  expect_input_error(path(y ~ band + x - band, ~band), "`band` in `fuse` is not a factor")
  expect_input_error(path(y ~ as.character(band), ~band), "is text")
  expect_input_error(path(y ~ 0 + band, ~band), "Keep the intercept")
  expect_input_error(path(y ~ band + band:x, ~band), "`band:x` has a column for every level")
  expect_input_error(path(y ~ band, "band"), "`fuse` must be a one-sided sum")
  expect_input_error(path(y ~ band, ~band, contrasts = list(band = "contr.sum")), "in both")
  expect_input_error(path(y ~ band, ~band, grouped = TRUE), "cannot take `fuse` with `grouped`")
  expect_input_error(fastglm_path(steps, d$y, fuse = ~band), "cannot take `fuse` with a matrix")
  expect_input_error(fastglm(y ~ band, poisson, d, fuse = ~band), "cannot take a penalty")
})

test_that("a ridge on all the indicators is credibility, whichever level comes first", {
  ridge <- function(data) {
    fastglm_path(
      x ~ region, gaussian(), data, alpha = 0, lambda = 0.1, standardize = FALSE,
      contrasts = list(region = "indicators")
    )
  }
  counts <- tabulate(d$region)
  means <- tapply(d$x, d$region, mean)
  credibility <- counts / (counts + 0.1 * n)
  expected <- credibility * means + (1 - credibility) * weighted.mean(means, credibility)
  rows <- data.frame(region = levels(d$region))
  for (data in list(d, transform(d, region = relevel(region, "d")), chunks_of(d, 2))) {
    expect_close(unname(predict(ridge(data), rows)), as.vector(expected), 1e-6)
  }
  expect_close(relativities(ridge(d))$estimate, as.vector(expected - expected[[1]]), 1e-6)
})

test_that("a multinomial path fuses too, and takes a new level", {
  path <- function(model, ...) fastglm_path(model, "multinomial", d, lambda = c(0.01, 0.002), ...)
  found <- path(factor(pmin(y, 2)) ~ band, fuse = ~band)
  expected <- predict(path(factor(pmin(y, 2)) ~ steps), list(steps = steps))
  expect_close(predict(found, d), expected, 1e-6)
  links <- suppressMessages(predict(found, data.frame(band = "new"), new_levels = "average"))
  expect_close(c(links), c(colMeans(predict(found, d))))
  links <- predict(found, data.frame(band = levels(d$band)), lambda = 0.01)
  odds <- unname(exp(links[, "2"] - links[, "0"]))
  expect_close(relativities(found, lambda = 0.01, model = "2")$estimate, odds / odds[[1]])
})

test_that("limits and factors name a fused term as `fuse` does", {
  expected <- unname(coef(fused(upper = c(band = 0), penalty_factor = c(band = 2))))
  d$`age band` <- d$band
  models <- list(
    age = y ~ cut(age, seq(18, 78, 10)) + x + offset(log(t)),
    `age band` = y ~ `age band` + x + offset(log(t))
  )
  for (name in names(models)) {
    path <- fastglm_path(
      models[[name]], poisson, d, weights = w, fuse = eval(call("~", as.name(name))),
      upper = setNames(0, name), penalty_factor = setNames(2, name), lambda = lambda,
      epsilon = 1e-14
    )
    expect_close(unname(coef(path)), expected)
  }
})

test_that("indicators without a penalty are refused", {
  coding <- list(region = "indicators")
  expect_input_error(fastglm(y ~ region, poisson, d, contrasts = coding), "need a penalty")
})
