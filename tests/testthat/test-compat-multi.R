# Each fit beside its reference's, both tightly converged.
outcome_pairs <- function(env = parent.frame()) {
  need("statmod", "nnet", "MASS", "pscl")
  fits <- outcome_fits(env)[1:4]
  references <- lapply(alist(
    nnet::multinom(grade ~ x + z + h, d, w, reltol = 1e-16, trace = FALSE, model = TRUE),
    MASS::polr(grade ~ x + z + h, d, w, Hess = TRUE, control = list(reltol = 1e-16)),
    pscl::hurdle(zeros ~ x + z + h | z + h, d, weights = w, dist = "negbin", reltol = 1e-16),
    pscl::zeroinfl(zeros ~ x + z + h | z + h, d, dist = "negbin", reltol = 1e-16)
  ), eval, env)
  Map(list, fits, references)
}

test_that("emmeans and broom give what they give for the references", {
  need("emmeans", "broom")
  pairs <- outcome_pairs()
  for (pair in pairs) {
    means <- lapply(pair, function(fit) {
      mode <- if (inherits(fit, c("multinom", "polr"))) "prob" else "response"
      summary(emmeans::emmeans(fit, if (mode == "prob") ~ grade | h else ~h, mode = mode))
    })
    expect_equal(means[[1L]], means[[2L]], tolerance = 1e-4)
  }
  for (pair in pairs[1:2]) {
    tables <- lapply(
      pair, function(fit) suppressMessages(broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE))
    )
    expect_equal(tables[[1L]], tables[[2L]], tolerance = 1e-3, ignore_attr = "names")
    expect_close(broom::glance(pair[[1L]])$AIC, AIC(pair[[2L]]))
  }
  fit <- pairs$hurdle[[1L]]
  expect_identical(broom::tidy(fit)$estimate, unname(coef(fit)))
  aliased <- fastglm_ordinal(grade ~ x + I(2 * x) + h, d)
  expect_input_error(emmeans::emmeans(aliased, ~h), "without aliased")
  limit <- suppressMessages(fastglm_zeroinfl(I(hits + 1) ~ h, d))
  expect_close(
    summary(emmeans::emmeans(limit, ~h))$emmean, c(unname(tapply(d$hits + 1, d$h, mean)))
  )
})

test_that("sandwich and lmtest have the right scores", {
  need("sandwich", "lmtest")
  pairs <- outcome_pairs()
  for (pair in pairs[-1L]) {
    expect_equal(
      unname(sandwich::estfun(pair[[1L]])), unname(sandwich::estfun(pair[[2L]])), tolerance = 1e-4,
      ignore_attr = TRUE
    )
  }
  for (pair in pairs[3:4]) {
    covariances <- lapply(pair, sandwich::vcovCL, cluster = d$k)
    expect_equal(covariances[[1L]], covariances[[2L]], tolerance = 1e-3)
    expect_equal(
      lmtest::coeftest(pair[[1L]])[, 1:4], lmtest::coeftest(pair[[2L]])[, 1:4], tolerance = 1e-3
    )
  }
  for (f in c(fastglm_hurdle, fastglm_ordinal, fastglm_multinom)) {
    d$y <- if (identical(f, fastglm_hurdle)) d$zeros else d$grade
    aliased <- lmtest::waldtest(f(y ~ x + I(2 * x) + z + h, d), "z")
    expect_close(aliased$Chisq, lmtest::waldtest(f(y ~ x + z + h, d), "z")$Chisq, 1e-6)
  }
  logistic <- glm(binary ~ x + h, binomial, d, w, epsilon = 1e-14)
  fit <- fastglm_multinom(binary ~ x + h, d, w)
  expect_close(sandwich::vcovCL(fit, ~k), sandwich::vcovCL(logistic, ~k), 1e-6)
  ordered <- fastglm_ordinal(factor(binary) ~ x + h, d, w)
  expect_close(sandwich::sandwich(ordered)[1:2, 1:2], sandwich::sandwich(logistic)[-1L, -1L], 1e-6)
  fit <- pairs$multinom[[1L]]
  table <- lmtest::coeftest(fit, sandwich::sandwich)
  expect_close(table[, 2L], sqrt(diag(sandwich::sandwich(fit))))
  b <- coef(fit)[, "hright"]
  own <- endsWith(rownames(table), "hright")
  expect_close(lmtest::waldtest(fit, "h")$Chisq[[2L]], drop(b %*% solve(vcov(fit)[own, own], b)))
})

test_that("emmeans gives a fit to a source the means of the fit in memory", {
  need("emmeans", "nnet", "MASS", "pscl")
  for (fit in outcome_fits()[1:4]) {
    own <- update(fit, data = chunks_of(graded_data(), 2))
    by <- if (inherits(fit, "multinom")) ~ grade | h else ~h
    means <- function(fit, ...) as.data.frame(emmeans::emmeans(fit, by, ...))
    at <- list(x = 0.5, z = 0)
    expect_equal(means(own, at = at), means(fit, at = at), tolerance = 1e-6, ignore_attr = TRUE)
    expect_input_error(means(own), "does not keep the values of `x`, `z`")
  }
})
