d <- mixed_data(40)
d$binary[d$g == "c"] <- 0
d$count[d$g == "c"] <- 0

# Twice the highest penalised log-likelihood with some coefficients fixed, by a general optimiser.
brute_force <- function(fit, fixed, start = coef(fit)) {
  x <- model.matrix(fit)
  free <- is.na(fixed)
  twice <- function(b) {
    eta <- drop(x %*% replace(fixed, free, b)) + (fit$offset %||% 0)
    w <- fit$prior.weights
    determinant(crossprod(x * sqrt(w * fit$family$mu.eta(eta))))$modulus[[1]] -
      sum(fit$family$dev.resids(fit$y, fit$family$linkinv(eta), w))
  }
  if (!any(free)) {
    return(twice(numeric()))
  }
  -nlminb(start[free], function(b) -twice(b), control = list(rel.tol = 1e-14))$objective
}

ratio_at <- function(fit, fixed) brute_force(fit, NA * fixed) - brute_force(fit, fixed)

without <- function(fit, ids) ifelse(attr(model.matrix(fit), "assign") %in% ids, 0, NA_real_)

fits <- list(
  fastglm(binary ~ x + g + z, binomial, d, firth = TRUE),
  fastglm(cbind(hits, 12 - hits) ~ 0 + x + g + offset(o), binomial, d, w, firth = TRUE),
  fastglm(count ~ x + g + offset(o), poisson, d, w, firth = TRUE),
  fastglm(y ~ x, binomial, data.frame(x = 1:10, y = rep(0:1, each = 5)), firth = TRUE),
  fastglm(binary ~ 0 + x, binomial, d, firth = TRUE)
)

test_that("each limit is where the penalised profile crosses the chi-squared quantile", {
  for (fit in fits) {
    limits <- rbind(expect_silent(confint(fit, level = 0.9)))
    expect_true(all(limits[, 1] < coef(fit) & coef(fit) < limits[, 2]))
    ratios <- mapply(row(limits), limits, FUN = function(j, value) {
      ratio_at(fit, replace(NA * coef(fit), j, value))
    })
    expect_close(ratios, rep(qchisq(0.9, 1), length(limits)), 1e-5)
  }
  points <- profile(fits[[1]], "x")$x
  fixed <- lapply(points$par.vals[, "x"], function(x) replace(NA * coef(fits[[1]]), "x", x))
  expect_lt(max(abs(points$z^2 - vapply(fixed, ratio_at, 0, fit = fits[[1]]))), 1e-5)
})

test_that("a test fixes coefficients at zero, and keeps the larger model's penalty", {
  for (fit in fits) {
    ids <- seq_along(labels(terms(fit)))
    table <- drop1(fit, test = "LRT")[-1, ]
    expect_close(table$LRT, sapply(ids, function(id) ratio_at(fit, without(fit, id))), 1e-6)
    expect_equal(table$Df, sapply(ids, function(id) sum(!is.na(without(fit, id)))))
    expect_close(table$`Pr(>Chi)`, pchisq(table$LRT, table$Df, lower.tail = FALSE))
    ratios <- sapply(ids, function(id) ratio_at(fit, without(fit, id:9)))
    expect_close(anova(fit)$LRT[-1], -diff(c(ratios, 0)), 1e-6)
  }
  whole <- fits[[1]]
  smaller <- update(whole, ~ . - g)
  expected <- unlist(drop1(whole)["g", ])
  expect_close(unlist(anova(slim(smaller), whole)[2, ]), expected)
  expect_close(unlist(anova(whole, smaller)[2, ]), expected)
  expect_close(unlist(add1(smaller, ~ . + g + h, test = "LRT")["g", ]), expected)
})

test_that("aliased columns, zero weights and a cache change nothing", {
  whole <- fits[[1]]
  twins <- update(whole, ~ . + I(2 * x))
  expect_close(confint(twins), rbind(confint(whole), `I(2 * x)` = NA), 1e-6)
  table <- drop1(twins)
  expect_identical(table$Df, c(NA, 0, drop1(whole)$Df[3:4], 0))
  expect_lt(max(abs(table$LRT - c(0, 0, drop1(whole)$LRT[3:4], 0)), na.rm = TRUE), 1e-7)
  padded <- update(whole, data = rbind(d, d), weights = rep(1:0, each = 40))
  expect_close(confint(padded, "x"), confint(whole, "x"), 1e-6)
  expect_close(drop1(padded)$LRT, drop1(whole)$LRT, 1e-6)
  cache <- cache_source(chunks_of(d, 1), withr::local_tempdir())
  cached <- fastglm(count ~ x, poisson, cache, firth = TRUE)
  expect_close(drop1(cached)$LRT, drop1(update(cached, data = d))$LRT, 1e-6)
})

test_that("a limit is that of the highest maximum, where the restricted fit has several", {
  fit <- fastglm(am ~ factor(gear) + wt, binomial, mtcars, firth = TRUE)
  withr::local_seed(1)
  for (limit in confint(fit, "wt")) {
    highest <- max(vapply(seq(0.25, 4, 0.25), FUN.VALUE = 0, function(size) {
      brute_force(fit, c(NA, NA, NA, limit), coef(fit) * size + rnorm(4))
    }))
    expect_close(brute_force(fit, NA * coef(fit)) - highest, qchisq(0.95, 1), 1e-5)
  }
})

test_that("what has no penalised likelihood is refused", {
  whole <- fits[[1]]
  probit <- update(whole, family = binomial("probit"))
  for (f in list(confint, profile, drop1, anova, function(fit) add1(fit, ~ . + h))) {
    expect_input_error(f(probit), "under the probit link Firth's estimates maximise none")
    expect_input_error(f(slim(whole)), "needs the rows")
  }
  expect_input_error(drop1(whole, test = "Rao"), "`test` must be")
  expect_input_error(anova(update(whole, ~h), whole), "each column of the smaller")
  expect_input_error(anova(update(whole, ~ x + offset(o)), whole), "differ in more than")
  expect_input_error(anova(update(probit, ~x), whole), "differ in more than")
})
